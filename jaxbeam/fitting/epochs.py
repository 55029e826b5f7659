"""Teaches the interference model a stretch of a log, an epoch of settings at a time."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxbeam.compiling import quick_jit
from jaxbeam.fitting.evidence import Rows
from jaxbeam.fitting.guesses import from_angles, from_free_fit, from_users
from jaxbeam.fitting.sources import as_measured, as_noise, confirmed, shared_by_users
from jaxbeam.learners.surrogate import Surrogate
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.meter import are_few, excess
from jaxbeam.learners.surrogate.scheduled import masks_of
from jaxbeam.learners.surrogate.tuning import tuning_for
from jaxbeam.readings import NOBODY, Setup
from jaxbeam.search.levels import Settings, weights_of

_EPOCH = 128  # settings with muted readings
_SETTLED = 12  # fits, after which the interference has converged
_CALIBRATED = 40  # and the table too
PER_SOURCE = 3  # settings for each antenna
LEAST_RANK = 4  # a source that is left out costs more than a column that is poorly known
_ENOUGH_TO_HOLD_BACK = 2  # sources' worth of settings. With fewer, true sources go unconfirmed
_SUSPECTS = 0.04  # of an epoch's muted readings, at most: more than may go as glitches
_LOW_PART = 10  # one in so many of a setting's readings is a low one
_COVERED = 0.9  # of the users' readings, on settings that have muted ones
LOWEST = 0.02  # the quantile of all readings that stands for the noise, without muted ones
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


class Played(NamedTuple):
    """Of a stretch of the log, with the model at its end."""

    model: InterferenceModel
    floors: Float[np.ndarray, " R"]
    doubts: Float[np.ndarray, " R"]
    means: Float[np.ndarray, " R"]  # of the noise and the interference, by the model alone
    glitches: Bool[np.ndarray, " R"]


@dataclass(frozen=True, eq=False)
class Player:
    """Teaches a model a stretch of the log, in which neighbours are heard with one activity."""

    rows: Rows
    beams: np.ndarray
    activity: float
    setup: Setup
    linear: bool

    @cached_property
    def _settings(self) -> int:
        return muted_settings(self.rows)

    def play(self, key: Array, before: InterferenceModel | None) -> Played:
        """`before` is the latest model of an earlier stretch that has a source."""
        rows, setup, muted = self.rows, self.setup, self.rows.users == NOBODY
        model = self._start(before)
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
        model, short = self._refit(keys[len(epochs) : _CALIBRATED], model), len(epochs) < _SETTLED
        model = self._trusted(keys, model, before, short)
        late = np.isnan(masks[0]) | short
        if late.any():
            masks[:, late] = _masks(model, self.beams[rows.settings[late]], own_means[late], setup)
        return Played(model, masks[0], masks[1], masks[2], glitches)

    def _trusted(
        self,
        keys: np.ndarray,
        model: InterferenceModel,
        before: InterferenceModel | None,
        short: bool,
    ) -> InterferenceModel:
        """The model, or another guess, as far as readings outside its fit bear it out."""
        rows, muted, sources = self.rows, self.rows.users == NOBODY, self._sources()
        covered = ~muted & np.isin(rows.settings, rows.settings[muted])
        everywhere = covered.sum() > _COVERED * np.sum(~muted)
        measured = sources < _ENOUGH_TO_HOLD_BACK and everywhere and shared_by_users(rows)
        # Levels are learned from the model's nulls, so where it follows errors, they do too.
        plain = model.replace(shifters=self._start(before).shifters)
        # A source fades in a pause, and is hard to find again from settings that null it.
        earlier = np.zeros_like(model.factor) if before is None else np.array(before.factor)
        sizes, guesses = np.linalg.norm(earlier, axis=0), []
        known = earlier[:, sizes > 0] / sizes[sizes > 0]
        if short and not muted.all():
            beams = np.array(weights_of(plain.shifters.table, jnp.asarray(self.beams)))
            if self.linear:
                guesses += from_angles(plain, rows, beams)
            if not measured:
                guesses.append(from_users(keys[0], plain, rows, beams, self.setup))
        if sources and not measured:
            guesses.append(from_free_fit(model, partial(self._refit, keys[:_SETTLED])))
        if guesses and (placed := confirmed(guesses, known, self.activity, measured)) is not None:
            return placed
        if measured:
            return as_measured(model)
        # A few readings' mean says little of other settings, where the users' bound it.
        bounded = not (sources or everywhere)
        return as_noise(plain, float(np.quantile(rows.powers, LOWEST)) if bounded else np.inf)

    def _sources(self) -> int:
        """As many as the settings could place."""
        return self._settings // (PER_SOURCE * self.setup.antennas)

    def _start(self, before: InterferenceModel | None) -> InterferenceModel:
        rank = int(np.clip(self._sources(), LEAST_RANK, Surrogate.interference_rank))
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
        # With fewer settings than the table has unknowns, its levels would only follow the errors.
        unknowns = 2 * self.setup.antennas * (2**self.setup.bits - 1)
        setup = replace(self.setup, nominal_levels=self._settings < unknowns)
        for key in keys:
            model = _refit(model, key, _EPOCH, setup, activity=self.activity)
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


def muted_settings(rows: Rows) -> int:
    return len(np.unique(rows.settings[rows.users == NOBODY]))


def _low_on_setting(rows: Rows) -> Float[np.ndarray, " R"]:
    """For each reading, a low one on its setting. Users' count, as they hold the interference."""
    _, place, counts = np.unique(rows.settings, return_inverse=True, return_counts=True)
    ranked = rows.powers[np.lexsort((rows.powers, place))]
    return ranked[np.cumsum(counts) - counts + counts // _LOW_PART][place]


def _padded(values: np.ndarray, blank: float) -> Any:
    widths = [(0, _EPOCH - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths, constant_values=blank)
