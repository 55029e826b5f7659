"""Keeps of an interference model what predicts muted readings that it was not fitted to.

The model has more unknowns than few or noisy readings settle. So it also follows the meter's
errors, and the search would give up gain to null those.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy.optimize import nnls

from jaxbeam.fitting.evidence import Rows
from jaxbeam.learners.surrogate.interference import LIFETIMES, InterferenceModel
from jaxbeam.learners.surrogate.shifters import ShifterModel
from jaxbeam.readings import NOBODY
from jaxbeam.search.levels import bits_of, weights_of

_FOLDS = 6
_EVIDENCE = 4.0  # nats that a direction must gain on the readings that were held back
_SIGMAS = 2.5  # of a correlation that is no chance
_SCORINGS = 12
_STATED = 0.5  # readings that the starting noise counts for, in case no null reaches the floor
_LEAST_FLOOR = 0.01


class _Powers(NamedTuple):
    """A floor and a power from each of some directions, and how well they fit the readings."""

    floor: float
    powers: Float[np.ndarray, " k"]
    loss: float  # in nats, if each reading were exponential
    misfit: float  # the relative variance of a reading


def confirmed(
    model: InterferenceModel, settle: Callable[[InterferenceModel], InterferenceModel]
) -> InterferenceModel:
    """With the rest in its floor. `settle` fits a model to its log."""
    logged, beams, values, weights = _readings(model)
    rank = model.factor.shape[1]
    # Each setting's gain towards the directions of a fit that never saw its reading.
    gains = np.zeros((len(logged), rank))
    for fold in range(_FOLDS):
        held, shown = np.arange(len(logged)) % _FOLDS == fold, np.array(model.log.weights)
        shown[logged[held]] = 0
        start = _first_guess(beams, ~held * weights / (values + float(model.floor)))[:, :rank]
        log = model.log.replace(weights=jnp.asarray(shown))
        blind = settle(model.replace(factor=jnp.asarray(start, jnp.complex64), log=log))
        gains[held] = np.abs(beams[held].conj() @ _directions(blind.factor)) ** 2

    fits = [_powers(gains[:, :count], values, weights) for count in range(rank + 1)]
    cost = _EVIDENCE * min(fit.misfit for fit in fits) * np.average(weights, weights=weights)
    best = min(fits, key=lambda fit: fit.loss + cost * len(fit.powers))
    if not best.powers.any():
        return as_noise(model)
    sizes = np.sqrt(np.pad(best.powers, (0, rank - len(best.powers))))
    factor = jnp.asarray(_directions(model.factor) * sizes, jnp.complex64)
    return model.replace(factor=factor, floor=jnp.float32(best.floor))


def shared_by_users(rows: Rows) -> bool:
    """Whether users read higher where the muted readings do, as they would not from noise."""
    muted = rows.users == NOBODY
    both = np.intersect1d(rows.settings[muted], rows.settings[~muted])

    def deviations(part: Rows) -> np.ndarray:
        sums, counts = np.bincount(part.settings, np.log(part.powers)), np.bincount(part.settings)
        means = sums[both] / counts[both]
        return means - means.mean()

    first, second = deviations(rows.only(muted)), deviations(rows.only(~muted))
    correlation = first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9)
    return bool(correlation * max(len(both) - 2, 0) ** 0.5 > _SIGMAS * (1 - correlation**2) ** 0.5)


def as_measured(model: InterferenceModel) -> InterferenceModel:
    """It hears nothing where none of its settings listened."""
    beams = _readings(model)[1]
    factor = np.linalg.pinv(beams.conj(), 1e-4) @ beams.conj() @ np.array(model.factor)
    return model.replace(factor=jnp.asarray(factor, jnp.complex64))


def as_noise(model: InterferenceModel, at_most: float = np.inf) -> InterferenceModel:
    """Levels are learned from a source's nulls, so without a source they too follow errors."""
    _, _, values, weights = _readings(model)
    table = model.shifters.table
    return model.replace(
        factor=jnp.zeros_like(model.factor),
        floor=jnp.float32(min(np.average(values, weights=weights), at_most)),
        shifters=ShifterModel.start(len(table), bits_of(table)),
    )


def _readings(model: InterferenceModel) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The places in the log that hold one, and their beams, powers and faded weights."""
    log = model.log
    logged = np.flatnonzero(log.weights)
    beams = np.array(weights_of(model.shifters.table, log.phases), complex)[logged]
    fading = np.exp(-LIFETIMES * logged / len(log.weights))
    return logged, beams, np.array(log.values, float)[logged], fading


def _first_guess(
    beams: Complex[np.ndarray, "T M"], quietness: Float[np.ndarray, " T"]
) -> Complex[np.ndarray, "M M"]:
    """Loud where quiet settings do not listen. From an even start, a fit within nulls stalls."""
    listened, directions = np.linalg.eigh(beams.T * quietness @ beams.conj())
    listened = (listened + 1e-6 * listened.mean()) * len(listened) / len(beams)
    return directions / np.sqrt(listened)


def _directions(factor: Complex[Array, "M r"]) -> Complex[np.ndarray, "M r"]:
    """The strongest first."""
    return np.linalg.svd(np.array(factor, complex), full_matrices=False)[0]


def _powers(
    gains: Float[np.ndarray, "T k"],
    values: Float[np.ndarray, " T"],
    weights: Float[np.ndarray, " T"],
) -> _Powers:
    """Fisher scoring, for values that are Gamma-distributed about floor + gains · powers."""
    terms = np.c_[np.ones(len(gains) + 1), np.pad(gains, [(0, 1), (0, 0)])]
    read, worth = np.r_[values, 1], np.r_[weights, _STATED]
    usual = np.full(len(read), np.average(read, weights=worth))
    for _ in range(_SCORINGS):
        trust = np.sqrt(worth) / usual
        scaled = terms * trust[:, None]
        sizes = np.linalg.norm(scaled, axis=0) + 1e-30
        found = nnls(scaled / sizes, read * trust, maxiter=100 * len(sizes))[0] / sizes
        found[0] = max(found[0], _LEAST_FLOOR)
        usual = usual**0.3 * (terms @ found) ** 0.7  # whole steps overshoot in the nulls
    means = (terms @ found)[:-1]
    loss = np.sum(weights * (values / means + np.log(means)))
    misfit = np.average((values / means - 1) ** 2, weights=weights)
    return _Powers(float(found[0]), found[1:], float(loss), float(misfit))
