"""Keeps of an interference model what predicts muted readings that it was not fitted to.

The model has more unknowns than few or noisy readings settle. So it also follows the meter's
errors, and the search would give up gain to null those.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int
from scipy.optimize import nnls

from jaxbeam.fitting.evidence import Rows
from jaxbeam.learners.surrogate.interference import LIFETIMES, InterferenceModel, resized
from jaxbeam.readings import NOBODY
from jaxbeam.search.levels import weights_of

_PER_POWER = 4  # readings for each direction, at least
_EVIDENCE = 2.0  # nats that a direction must gain on readings held back; twice that for the first
_LEAST_SCATTER = 1e-4  # relative variance: 0.04 dB
_SIGMAS = 2.5  # of a correlation that is no chance
_SCORINGS = 12
_STATED = 0.5  # readings that the starting noise counts for, in case no null reaches the floor
LEAST_FLOOR = 0.01


class Powers(NamedTuple):
    """A floor and a power from each of some directions, and how well they fit the readings."""

    floor: float
    powers: Float[np.ndarray, " k"]
    loss: float  # in nats, if each reading were exponential
    misfit: float  # the relative variance of a reading


class Heard(NamedTuple):
    """The readings in a model's log."""

    places: Int[np.ndarray, " T"]
    beams: Complex[np.ndarray, "T M"]
    values: Float[np.ndarray, " T"]
    weights: Float[np.ndarray, " T"]  # as they have faded

    @classmethod
    def by(cls, model: InterferenceModel) -> "Heard":
        log = model.log
        places = np.flatnonzero(log.weights)
        beams = np.array(weights_of(model.shifters.table, log.phases), complex)[places]
        fading = np.exp(-LIFETIMES * places / len(log.weights))
        return cls(places, beams, np.array(log.values, float)[places], fading)


class Guess(NamedTuple):
    """Directions, and each logged setting's gain towards those of a fit that never saw it."""

    model: InterferenceModel  # with the levels that they assume
    directions: Complex[np.ndarray, "M k"]  # the strongest first
    gains: Float[np.ndarray, "T k"]


def confirmed(
    guesses: Sequence[Guess], known: Complex[np.ndarray, "M n"], activity: float, evident: bool
) -> InterferenceModel | None:
    """The directions that predict the muted readings best, with the rest in the floor.

    The `known` ones need no more evidence, but may turn out to have no power. If it is `evident`
    that there is a source, nor does the first new one.
    """
    _, _, values, weights = Heard.by(guesses[0].model)
    fits, choices = [], []
    for model, directions, gains in guesses:
        towards_known = np.abs(Heard.by(model).beams.conj() @ known) ** 2
        for count in range(min(gains.shape[1], len(values) // _PER_POWER) + 1):
            fits.append(powers_of(np.c_[towards_known, gains[:, :count]], values, weights))
            choices.append((model, directions[:, :count]))
    counts = np.array([directions.shape[1] for _, directions in choices])
    # Bursts scatter the few loud readings that decide, however well the quiet ones fit.
    scatter = max(min(fit.misfit for fit in fits), 1 / activity - 1)
    losses = np.array([fit.loss for fit in fits]) / weights.sum()
    # Few readings show their scatter poorly, so as in Student's test, a gain counts for less.
    freedom = max(weights.sum() ** 2 / np.sum(weights**2) - 1 - counts.max(), 1)
    nats = freedom / 2 * np.log1p(2 * (losses - losses.min()) / max(scatter, _LEAST_SCATTER))
    best = np.argmin(nats + _EVIDENCE * (counts + (counts > 0) * (-1 if evident else 1)))
    (model, directions), fit = choices[best], fits[best]
    if not fit.powers.any():
        return None
    factor = resized(np.c_[known, directions] * np.sqrt(fit.powers), model.factor.shape[1])
    return model.replace(factor=factor.astype(jnp.complex64), floor=jnp.float32(fit.floor))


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
    beams = Heard.by(model).beams
    factor = np.linalg.pinv(beams.conj(), 1e-4) @ beams.conj() @ np.array(model.factor)
    return model.replace(factor=jnp.asarray(factor, jnp.complex64))


def as_noise(model: InterferenceModel, at_most: float = np.inf) -> InterferenceModel:
    heard = Heard.by(model)
    floor = jnp.float32(min(np.average(heard.values, weights=heard.weights), at_most))
    return model.replace(factor=jnp.zeros_like(model.factor), floor=floor)


def powers_of(
    gains: Float[np.ndarray, "T k"],
    values: Float[np.ndarray, " T"],
    weights: Float[np.ndarray, " T"],
) -> Powers:
    """Fisher scoring, for values that are Gamma-distributed about floor + gains · powers."""
    terms = np.c_[np.ones(len(gains) + 1), np.pad(gains, [(0, 1), (0, 0)])]
    read, worth = np.r_[values, 1], np.r_[weights, _STATED]
    usual = np.full(len(read), np.average(read, weights=worth))
    for _ in range(_SCORINGS):
        trust = np.sqrt(worth) / usual
        scaled = terms * trust[:, None]
        sizes = np.linalg.norm(scaled, axis=0) + 1e-30
        found = nnls(scaled / sizes, read * trust, maxiter=100 * len(sizes))[0] / sizes
        found[0] = max(found[0], LEAST_FLOOR)
        usual = usual**0.3 * (terms @ found) ** 0.7  # whole steps overshoot in the nulls
    means = (terms @ found)[:-1]
    loss = np.sum(weights * (values / means + np.log(means)))
    misfit = np.average((values / means - 1) ** 2, weights=weights)
    return Powers(float(found[0]), found[1:], float(loss), float(misfit))
