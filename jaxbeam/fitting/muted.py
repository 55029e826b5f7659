"""Plays a log's muted readings to the surrogate's interference model, as a radio would have."""

import logging
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxbeam.compiling import quick_jit
from jaxbeam.fitting.activity import activity_of, load_changes, quiet_level
from jaxbeam.fitting.evidence import Rows
from jaxbeam.fitting.sources import as_measured, as_noise, confirmed, shared_by_users
from jaxbeam.learners.surrogate import Surrogate
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.meter import are_few, excess
from jaxbeam.learners.surrogate.scheduled import masks_of
from jaxbeam.learners.surrogate.tuning import tuning_for
from jaxbeam.readings import NOBODY, Setup
from jaxbeam.search.levels import Settings

_EPOCH = 128  # settings with muted readings
_SETTLED = 12  # fits, after which the interference has converged
_CALIBRATED = 40  # and the table too
_PER_SOURCE = 3  # settings for each antenna
_LEAST_RANK = 4  # a source that is left out costs more than a column that is poorly known
_ENOUGH_TO_HOLD_BACK = 2  # sources' worth of settings. With fewer, true sources go unconfirmed
_SUSPECTS = 0.04  # of an epoch's muted readings, at most: more than may go as glitches
_LOW_PART = 10  # one in so many of a setting's readings is a low one
_COVERED = 0.9  # of the users' readings, on settings that have muted ones
LOWEST = 0.02  # the quantile of all readings that stands for the noise, without muted ones
_log = logging.getLogger("jaxbeam")
_logged = quick_jit(InterferenceModel.logged)
_refit = quick_jit(InterferenceModel.refit, static_argnames=("count", "setup"))


def epochs_of(settings: Int[np.ndarray, " R"], users: Int[np.ndarray, " R"]) -> np.ndarray:
    """An epoch ends before the muted reading that would give it too many settings."""
    starts, seen = np.zeros(len(users), int), set[int]()
    muted = np.flatnonzero(users == NOBODY)
    for row, setting in zip(muted.tolist(), settings[muted].tolist(), strict=True):
        if len(seen) == _EPOCH and setting not in seen:
            starts[row], seen = 1, set()
        seen.add(setting)
    return np.cumsum(starts)


class Replayed(NamedTuple):
    """The model at the end of the log, and what the model of its time says of each reading.

    Powers are in units of `noise`, which is in those of the readings.
    """

    noise: float
    factor: Complex[np.ndarray, "M r"]
    table: Complex[np.ndarray, "M L"]
    floors: Float[np.ndarray, " R"]
    doubts: Float[np.ndarray, " R"]
    heard: Float[np.ndarray, " R"]  # the mean interference
    activities: Float[np.ndarray, " R"]
    glitches: Bool[np.ndarray, " R"]  # muted readings that were left out


class _Played(NamedTuple):
    """Of a stretch of the log, with the model at its end."""

    model: InterferenceModel
    floors: Float[np.ndarray, " R"]
    doubts: Float[np.ndarray, " R"]
    means: Float[np.ndarray, " R"]  # of the noise and the interference, by the model alone
    glitches: Bool[np.ndarray, " R"]


def replay(key: Array, rows: Rows, beams: np.ndarray, setup: Setup) -> Replayed:
    """`beams` are level indices, or else weights.

    A first pass finds the neighbours' loads. Each stretch with one load is then played by itself.
    """
    muted = rows.users == NOBODY
    level = quiet_level(rows.powers[muted])

    def over_level(rows: Rows, played: _Played) -> tuple[np.ndarray, np.ndarray]:
        sound = (rows.users == NOBODY) & ~played.glitches
        return rows.powers[sound] / level, played.means[sound] / level - 1

    whole = _Player(rows, beams, 1.0, setup).play(key, None)
    starts = np.flatnonzero(muted & ~whole.glitches)[load_changes(*over_level(rows, whole))]
    parts, activities = list[_Played](), np.ones(len(muted))
    for start, end in pairwise([0, *starts, len(muted)]):
        span = rows.only(slice(start, end))
        played = _Played(whole.model, *(column[start:end] for column in whole[1:]))
        if (activity := activity_of(*over_level(span, played))) < 1 or len(starts):
            before = parts[-1].model if parts else None
            played = _Player(span, beams, activity, setup).play(key, before)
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
    _warn(model, float(activities[-1]), _distinct(span), int(glitches.sum()))
    return Replayed(
        noise,
        factor / np.float32(noise**0.5),
        np.array(model.shifters.table),
        floors / noise,
        doubts / noise,
        np.maximum(means / noise - 1, 0),
        activities,
        glitches,
    )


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
    if distinct < (wanted := _LEAST_RANK * _PER_SOURCE * len(model.factor)):
        _log.warning(
            "Only %d settings have muted readings, and %d would be needed to model %d sources. "
            "The codebook may hear other interference than is predicted: measure it.",
            *(distinct, wanted, _LEAST_RANK),
        )
    if glitches:
        _log.warning("Left out as far above the model: %d of the muted readings.", glitches)


class _Player(NamedTuple):
    """Teaches a model a stretch of the log, in which neighbours are heard with one activity."""

    rows: Rows
    beams: np.ndarray
    activity: float
    setup: Setup

    def play(self, key: Array, before: InterferenceModel | None) -> _Played:
        rows, setup, muted = self.rows, self.setup, self.rows.users == NOBODY
        sources = _distinct(rows) // (_PER_SOURCE * setup.antennas)
        model = self._start(sources, before)
        starts = np.flatnonzero(np.diff(epochs_of(rows.settings, rows.users))) + 1
        epochs, lows = np.split(np.arange(len(muted)), starts), _low_on_setting(rows)
        keys = np.array(jax.random.split(key, len(epochs) + _CALIBRATED))
        masks, glitches = np.full((3, len(muted)), np.nan, np.float32), np.zeros(len(muted), bool)
        own_means = np.full(len(muted), np.nan, np.float32)
        for epoch_key, epoch in zip(keys[:, None], epochs, strict=False):
            quiet = epoch[muted[epoch]]
            glitches[quiet] = self._glitches(epoch_key, model, quiet, lows[quiet])
            settings, phases, powers = self._means(quiet[~glitches[quiet]])
            model = self._refit(epoch_key, _logged(model, phases, powers))
            # A reading is explained by the model of its time only if that was told of its setting.
            beside = epoch[np.isin(rows.settings[epoch], settings)]
            places = np.searchsorted(settings, rows.settings[beside])
            own_means[beside] = powers[places]
            masks[:, beside] = np.array(_masks(model, phases, powers, setup))[:, places]
        model = self._trusted(keys, self._refit(keys[len(epochs) : _CALIBRATED], model), sources)
        late = np.isnan(masks[0]) | (len(epochs) < _SETTLED)
        if late.any():
            masks[:, late] = _masks(model, self.beams[rows.settings[late]], own_means[late], setup)
        return _Played(model, masks[0], masks[1], masks[2], glitches)

    def _trusted(
        self, keys: np.ndarray, model: InterferenceModel, sources: int
    ) -> InterferenceModel:
        """The part of the model that readings outside its fit bear out."""
        rows, muted = self.rows, self.rows.users == NOBODY
        covered = ~muted & np.isin(rows.settings, rows.settings[muted])
        everywhere = covered.sum() > _COVERED * np.sum(~muted)
        if sources < _ENOUGH_TO_HOLD_BACK and everywhere and shared_by_users(rows):
            return as_measured(model)
        if sources:
            return confirmed(model, partial(self._refit, keys[:_SETTLED]))
        # A few readings' mean says little of other settings, where the users' bound it.
        return as_noise(model, np.inf if everywhere else float(np.quantile(rows.powers, LOWEST)))

    def _start(self, sources: int, before: InterferenceModel | None) -> InterferenceModel:
        rank = int(np.clip(sources, _LEAST_RANK, Surrogate.interference_rank))
        memory = Surrogate.memory * tuning_for(self.setup).logs
        model = InterferenceModel.start(self.setup, rank, memory, _EPOCH)
        blank = np.zeros(model.log.phases.shape, self.beams.dtype)
        model = model.replace(log=model.log.replace(phases=blank))
        if before is None:
            return model
        # The settings may by now lie in the nulls, from where the sources are hard to find.
        known = np.pad(before.factor, [(0, 0), (0, rank)])[:, : model.factor.shape[1]]
        return model.replace(factor=known + 0.01 * model.factor, shifters=before.shifters)

    def _refit(self, keys: np.ndarray, model: InterferenceModel) -> InterferenceModel:
        for key in keys:
            model = _refit(model, key, _EPOCH, self.setup, activity=self.activity)
        return model

    def _means(self, quiet: Int[np.ndarray, " E"]) -> tuple[Int[np.ndarray, " S"], Any, Any]:
        """The settings of these rows, and, padded to an epoch, their beams and mean powers."""
        settings, place = np.unique(self.rows.settings[quiet], return_inverse=True)
        means = np.bincount(place, self.rows.powers[quiet]) / np.bincount(place)
        return settings, _padded(self.beams[settings], 0), _padded(means.astype(np.float32), np.nan)

    def _glitches(
        self,
        keys: np.ndarray,
        model: InterferenceModel,
        quiet: Int[np.ndarray, " E"],
        lows: Float[np.ndarray, " E"],
    ) -> Bool[np.ndarray, " E"]:
        """Of an epoch's muted readings, a few far above the model and the `lows` beside them."""
        settings, phases, means = self._means(quiet)
        places = np.searchsorted(settings, self.rows.settings[quiet])
        powers = self.rows.powers[quiet]
        lows = np.maximum(lows, np.median(powers))  # a young model's nulls may not be there

        def in_burst(model: InterferenceModel) -> np.ndarray:
            floor, mean = float(model.floor), np.array(_masks(model, phases, means, self.setup))[2]
            return np.maximum(floor + (mean[places] - floor) / self.activity, lows)

        wildness = excess(powers, in_burst(model) if np.any(model.log.weights) else lows)
        suspect = np.asarray(wildness) > max(np.quantile(wildness, 1 - _SUSPECTS), 1)
        if not suspect.any():
            return suspect
        # The model so far may be outdated, and one that had seen a glitch would explain it.
        expected = in_burst(self._refit(keys, _logged(model, *self._means(quiet[~suspect])[1:])))
        wild = np.asarray(excess(powers, expected)) > 1
        return wild & bool(are_few(wild, powers / expected))


@partial(quick_jit, static_argnames="setup")
def _masks(
    model: InterferenceModel, settings: Settings, muted: Float[Array, " S"], setup: Setup
) -> Float[Array, "3 S"]:
    mean = model.floor + model.heard(settings)
    return jnp.stack([*masks_of(model, settings, muted, setup), mean])


def _distinct(rows: Rows) -> int:
    return len(np.unique(rows.settings[rows.users == NOBODY]))


def _low_on_setting(rows: Rows) -> Float[np.ndarray, " R"]:
    """For each reading, a low one on its setting. Users' count, as they hold the interference."""
    _, place, counts = np.unique(rows.settings, return_inverse=True, return_counts=True)
    ranked = rows.powers[np.lexsort((rows.powers, place))]
    return ranked[np.cumsum(counts) - counts + counts // _LOW_PART][place]


def _padded(values: np.ndarray, blank: float) -> Any:
    widths = [(0, _EPOCH - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths, constant_values=blank)
