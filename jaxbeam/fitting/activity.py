"""What single muted readings say of the noise, and of how often the neighbours transmit."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import entr

from jaxbeam.learners.surrogate.bursts import BUSY, BUSY_PRIOR, LEAST_ACTIVITY, LOUD

QUIETEST = 0.1  # the quantile that is near the noise: over a meter's dropouts, and within pauses
_SHARPNESS, _CLIMBS = 4, 60  # of the search for a peak. The window is about 2 dB to each side
_SILENT = 3.0  # over the noise. A reading of one symbol stays under it 19 times in 20
_AUDIBLE = 4.0  # over the noise: enough to show a change of load, if not its size
_COUNTS = 4  # since which settings are loud depends on the activity
_MOST_PARTS, _SHORTEST_PART = 8, 512  # muted readings
_CHANGE_NATS, _CHANGE_FACTOR = 20.0, 2.0  # at least: the evidence of a new load, and its ratio


def quiet_level(muted: Float[np.ndarray, " R"]) -> float:
    """The lowest power at which the readings cluster: the noise, or more if it is never alone.

    Unlike a quantile, this peak is the noise's mean however few symbols a reading averages.
    """
    level = np.quantile(muted, QUIETEST, method="higher")
    for _ in range(_CLIMBS):
        ratios = muted / level
        level = np.average(muted, weights=(ratios * np.exp(-ratios)) ** _SHARPNESS)
    return float(level)


def activity_of(muted: Float[np.ndarray, " R"], heard: Float[np.ndarray, " R"]) -> float:
    """`heard` is the modelled mean of the interference. Both are over the quiet level."""
    if muted.max() < LOUD:  # without a burst, silence shows only that the model is wrong
        return 1.0
    silent = muted < _SILENT
    activity = max(1 - silent.mean(), LEAST_ACTIVITY)
    for _ in range(_COUNTS):
        telling = heard > LOUD * activity
        activity = max(1 - np.sum(silent & telling) / (telling.sum() + BUSY_PRIOR), LEAST_ACTIVITY)
    return float(activity) if activity < BUSY else 1.0


def load_changes(muted: Float[np.ndarray, " R"], heard: Float[np.ndarray, " R"]) -> list[int]:
    """The readings with which a new load begins. The arguments are those of `activity_of`."""
    audible, shortest = heard > _AUDIBLE, max(len(muted) // _MOST_PARTS, _SHORTEST_PART)
    busy = audible & (muted >= _SILENT)

    def changes(start: int, end: int) -> list[int]:
        if not (place := _likeliest_change(busy[start:end], audible[start:end], shortest)):
            return []
        return [*changes(start, start + place), start + place, *changes(start + place, end)]

    return changes(0, len(muted))


def _likeliest_change(
    busy: Bool[np.ndarray, " R"], audible: Bool[np.ndarray, " R"], shortest: int
) -> int:
    """Where the share of the audible readings that are busy changes, or 0."""
    places = np.arange(shortest, len(busy) - shortest + 1)
    if not len(places):
        return 0
    running = np.cumsum([busy, audible], axis=1)
    whole, before = running[:, -1:], running[:, places - 1]
    evidence = _surprise(whole) - _surprise(before) - _surprise(whole - before)
    best = evidence.argmax()
    low, high = sorted(part[0, best] / max(part[1, best], 1) for part in (before, whole - before))
    return int(places[best]) if evidence[best] > _CHANGE_NATS and high > _CHANGE_FACTOR * low else 0


def _surprise(counts: Int[np.ndarray, "2 P"]) -> Float[np.ndarray, " P"]:
    """In nats, of so many busy readings among so many, under their own share."""
    busy, total = counts
    return entr(busy) + entr(total - busy) - entr(total)
