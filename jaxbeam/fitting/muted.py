"""Plays a log's muted readings to the surrogate's interference model, as a radio would have."""

import logging
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from jaxbeam.fitting.activity import activity_of, load_changes, quiet_level
from jaxbeam.fitting.epochs import LEAST_RANK, PER_SOURCE, Played, Player, muted_settings
from jaxbeam.fitting.evidence import Rows
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.readings import NOBODY, Setup
from jaxbeam.search.levels import nominal_table

_UNMOVED = 0.005  # of a level, rms: an error 46 dB down
_log = logging.getLogger("jaxbeam")


class Replayed(NamedTuple):
    """The model at the end of the log, and what the model of its time says of each reading.

    Powers are in units of `noise`, which is in those of the readings.
    """

    noise: float
    factor: Complex[np.ndarray, "M r"]
    table: Complex[np.ndarray, "M L"] | None  # if the levels were learned
    floors: Float[np.ndarray, " R"]
    doubts: Float[np.ndarray, " R"]
    heard: Float[np.ndarray, " R"]  # the mean interference
    activities: Float[np.ndarray, " R"]
    glitches: Bool[np.ndarray, " R"]  # muted readings that were left out


def replay(key: Array, rows: Rows, beams: np.ndarray, setup: Setup, linear: bool) -> Replayed:
    """`beams` are level indices, or else weights.

    A first pass finds the neighbours' loads. Each stretch with one load is then played by itself.
    """
    muted = rows.users == NOBODY
    level = quiet_level(rows.powers[muted])

    def over_level(rows: Rows, played: Played) -> tuple[np.ndarray, np.ndarray]:
        sound = (rows.users == NOBODY) & ~played.glitches
        return rows.powers[sound] / level, played.means[sound] / level - 1

    whole = Player(rows, beams, 1.0, setup, linear).play(key, None)
    starts = np.flatnonzero(muted & ~whole.glitches)[load_changes(*over_level(rows, whole))]
    parts, activities = list[Played](), np.ones(len(muted))
    for start, end in pairwise([0, *starts, len(muted)]):
        span = rows.only(slice(start, end))
        played = Played(whole.model, *(column[start:end] for column in whole[1:]))
        if (activity := activity_of(*over_level(span, played))) < 1 or len(starts):
            before = next((part.model for part in parts[::-1] if np.any(part.model.factor)), None)
            played = Player(span, beams, activity, setup, linear).play(key, before)
        activities[start:end] = activity_of(*over_level(span, played))
        parts.append(played)

    floors, doubts, means, glitches = map(np.concatenate, list(zip(*parts, strict=True))[1:])
    model = played.model
    noise, factor = float(model.floor), np.array(model.factor)
    if activities[-1] < 1:  # the floor then also holds the bursts that have no known direction
        noise, factor = level, _with_even(factor, noise - level)
    if len(starts):
        _log.warning(
            "The neighbours' load last changed after %.0f%% of the log. The codebook is made for "
            "the time since then.",
            100 * starts[-1] / len(muted),
        )
    _warn(model, float(activities[-1]), muted_settings(span), int(glitches.sum()))
    return Replayed(
        noise,
        factor / np.float32(noise**0.5),
        _learned_table(model, setup),
        floors / noise,
        doubts / noise,
        np.maximum(means / noise - 1, 0),
        activities,
        glitches,
    )


def _learned_table(model: InterferenceModel, setup: Setup) -> Complex[np.ndarray, "M L"] | None:
    """Levels are learned from a source's nulls. Under a faint one they stay where they began."""
    table = np.array(model.shifters.table)
    moved = np.abs(table / np.array(nominal_table(setup.antennas, setup.bits)) - 1)
    return table if np.mean(moved**2) > _UNMOVED**2 else None


def _with_even(factor: Complex[np.ndarray, "M r"], even: float) -> Complex[np.ndarray, "M M"]:
    """The factor of the same interference, and as much more on every unit beam."""
    powers, directions = np.linalg.eigh(factor @ factor.conj().T.astype(complex))
    return (directions * np.sqrt(np.maximum(powers + even, 0))).astype(np.complex64)


def _warn(model: InterferenceModel, activity: float, distinct: int, glitches: int) -> None:
    placed = np.any(model.factor)
    if activity < 1 and placed:
        _log.warning(
            "Neighbours are heard %.0f%% of the time, and the codebook is made for that.",
            100 * activity,
        )
    elif activity < 1:
        _log.warning(
            "%.0f%% of the muted readings met a burst or a glitch. These show no direction, so "
            "nothing is nulled.",
            100 * activity,
        )
    elif not placed:
        _log.warning(
            "The muted readings show no source, so they count as noise, and nothing is nulled."
        )
    if distinct < (wanted := LEAST_RANK * PER_SOURCE * len(model.factor)):
        _log.warning(
            "Only %d settings have muted readings, and %d would be needed to model %d sources. "
            "The codebook may hear other interference than is predicted: measure it.",
            *(distinct, wanted, LEAST_RANK),
        )
    if glitches:
        _log.warning("Left out as far above the model: %d of the muted readings.", glitches)
