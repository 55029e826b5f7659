"""Plays a log's muted readings to the surrogate's interference model, as a radio would have."""

import logging
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxbeam.compiling import quick_jit
from jaxbeam.fitting.evidence import Rows
from jaxbeam.learners.surrogate import Surrogate
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.meter import are_few, excess
from jaxbeam.learners.surrogate.scheduled import masks_of
from jaxbeam.learners.surrogate.shifters import ShifterModel
from jaxbeam.learners.surrogate.tuning import tuning_for
from jaxbeam.readings import NOBODY, Setup
from jaxbeam.search.levels import Settings

_EPOCH = 128  # settings with muted readings
_SETTLED = 12  # fits, after which the interference has converged
_CALIBRATED = 40  # and the table too
_LEAST_RANK = 4  # a source that is left out costs more than a column that is poorly known
_FLAT_DB = 1.5  # spread of muted readings that a meter alone may cause
_log = logging.getLogger("jaxbeam")
_learn = quick_jit(InterferenceModel.learn, static_argnames="setup")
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
    """The model at the end of the log, and what the model of its time says of each reading."""

    model: InterferenceModel
    floors: Float[np.ndarray, " R"]
    doubts: Float[np.ndarray, " R"]
    heard: Float[np.ndarray, " R"]  # the mean interference
    glitches: Bool[np.ndarray, " R"]  # muted readings that were left out


def replay(key: Array, rows: Rows, beams: np.ndarray, setup: Setup) -> Replayed:
    """`beams` are level indices, or else weights."""
    muted = rows.users == NOBODY
    distinct, per_source = len(np.unique(rows.settings[muted])), 3 * setup.antennas
    rank = np.clip(distinct // per_source, _LEAST_RANK, Surrogate.interference_rank)
    memory = Surrogate.memory * tuning_for(setup).logs
    model = InterferenceModel.start(setup, int(rank), memory, _EPOCH)
    blank = np.zeros(model.log.phases.shape, beams.dtype)
    model = model.replace(log=model.log.replace(phases=blank))
    keys = np.array(jax.random.split(key, rows.epochs[-1] + 1 + _CALIBRATED))
    masks, glitches = np.full((3, len(muted)), np.nan, np.float32), np.zeros(len(muted), bool)
    own_means = np.full(len(muted), np.nan, np.float32)
    epochs = np.split(np.arange(len(muted)), np.flatnonzero(np.diff(rows.epochs)) + 1)
    for epoch_key, epoch in zip(keys, epochs, strict=False):
        quiet, judge = epoch[muted[epoch]], model
        if epoch[0] == 0:  # a trial fit stands in for the model that there is not yet
            judge = _learn(model, epoch_key, *_means(rows, quiet, beams)[1:], setup)
        glitches[quiet] = _glitches(judge, rows, epoch, beams, setup)
        settings, phases, powers = _means(rows, quiet[~glitches[quiet]], beams)
        model = _learn(model, epoch_key, phases, powers, setup)
        # A reading is explained by the model of its time only if that was told of its setting.
        beside = epoch[np.isin(rows.settings[epoch], settings)]
        places = np.searchsorted(settings, rows.settings[beside])
        own_means[beside] = powers[places]
        masks[:, beside] = np.array(_masks(model, phases, powers, setup))[:, places]
    for epoch_key in keys[len(epochs) : _CALIBRATED]:
        model = _refit(model, epoch_key, _EPOCH, setup)
    if _is_flat(model):
        _log.warning("The muted readings are flat, so they count as noise, and nothing is nulled.")
        model = _as_noise(model, setup)
    elif distinct < (wanted := _LEAST_RANK * per_source):
        _log.warning(
            "Only %d settings have muted readings, and %d would be needed to model %d sources. "
            "The codebook may hear far more interference than is predicted: measure it.",
            *(distinct, wanted, _LEAST_RANK),
        )
    late = np.isnan(masks[0]) | (len(epochs) < _SETTLED)
    if late.any():
        masks[:, late] = _masks(model, beams[rows.settings[late]], own_means[late], setup)
    if glitches.any():
        _log.warning("Left out as far above the model: %d of the muted readings.", glitches.sum())
    return Replayed(model, masks[0], masks[1], masks[2], glitches)


def _means(
    rows: Rows, quiet: Int[np.ndarray, " E"], beams: np.ndarray
) -> tuple[Int[np.ndarray, " S"], Any, Any]:
    """The settings of these rows, and, padded to an epoch, their beams and mean powers."""
    settings, place = np.unique(rows.settings[quiet], return_inverse=True)
    means = np.bincount(place, rows.powers[quiet]) / np.bincount(place)
    return settings, _padded(beams[settings], 0), _padded(means.astype(np.float32), np.nan)


@partial(quick_jit, static_argnames="setup")
def _masks(
    model: InterferenceModel, settings: Settings, muted: Float[Array, " S"], setup: Setup
) -> Float[Array, "3 S"]:
    return jnp.stack([*masks_of(model, settings, muted, setup), model.heard(settings)])


def _glitches(
    model: InterferenceModel,
    rows: Rows,
    epoch: Int[np.ndarray, " E"],
    beams: np.ndarray,
    setup: Setup,
) -> Bool[np.ndarray, " muted"]:
    """Of the epoch's muted readings, a few far above the model and the others on their setting."""
    quiet, quietest = epoch[rows.users[epoch] == NOBODY], np.full(len(beams), np.inf)
    np.minimum.at(quietest, rows.settings[epoch], rows.powers[epoch])
    settings, phases, means = _means(rows, quiet, beams)
    expected = np.array(_masks(model, phases, np.nan * means, setup))[0]
    floors = np.maximum(expected[: len(settings)], quietest[settings])
    powers, floors = rows.powers[quiet], floors[np.searchsorted(settings, rows.settings[quiet])]
    wild = np.asarray(excess(powers, floors) > 1)
    return wild & bool(are_few(wild, powers / floors))


def _is_flat(model: InterferenceModel) -> bool:
    """Whether the muted readings vary little, and the model follows them only as it would noise."""
    kept = np.asarray(model.log.weights) > 0
    read = 10 * np.log10(np.asarray(model.log.values)[kept])
    modelled = 10 * np.log10(np.asarray(model.floor + model.heard(model.log.phases))[kept])
    antennas, rank = model.factor.shape
    left_by_chance = 1 - rank * (2 * antennas - rank) / len(read)
    unexplained = np.var(read - modelled) >= left_by_chance / 2 * read.var()
    return bool(read.std() < _FLAT_DB and unexplained)


def _as_noise(model: InterferenceModel, setup: Setup) -> InterferenceModel:
    """Or the search would give up gain to null the meter's errors."""
    return model.replace(
        factor=jnp.zeros_like(model.factor),
        floor=jnp.average(model.log.values, weights=model.log.weights),
        shifters=ShifterModel.start(setup.antennas, setup.bits),
    )


def _padded(values: np.ndarray, blank: float) -> Any:
    widths = [(0, _EPOCH - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, widths, constant_values=blank)
