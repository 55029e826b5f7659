"""Fit a low-rank quadratic form, power(w) = ‖wᴴZ‖², to power readings."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeam.readings import Setup
from jaxbeam.search.algebra import gaussian, inverse_root, squared, times

_STEPS = np.array([0, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 1, 2], np.float32)  # tried along a direction
_JITTER = 0.01
_NEAR_LIMIT = 1.13  # half a dB, as a meter may round its limits


class Observations(NamedTuple):
    """Each value is taken as Gamma-distributed about floor + ‖wᴴZ‖²."""

    beams: Complex[Array, "T M"]
    values: Float[Array, " T"]
    floors: Float[Array, " T"]
    weights: Float[Array, " T"]  # 0 where there is no reading


class _Ascent(NamedTuple):
    """Matrices are transposed, so that the long axis is last and vectorizes."""

    factor: Complex[Array, "r M"]
    received: Complex[Array, "r T"]  # wᴴZ
    direction: Complex[Array, "r M"]
    gradient: Complex[Array, "r M"]
    gradient_size: Float[Array, ""]


def uncensored(powers: Array, expected: Array, setup: Setup) -> Array:
    """A reading at the meter's limit agrees with any model that expects more than the limit."""
    low = (setup.floor > 0) & (powers <= setup.floor * _NEAR_LIMIT) & (expected < powers)
    high = (powers >= setup.ceiling / _NEAR_LIMIT) & (expected > powers)
    return jnp.where(low | high, expected, powers)


def fit_power(
    key: Array,
    factor: Complex[Array, "M r"],
    seen: Observations,
    iterations: int,
    whiten: bool,
    ridge: Float[Array, ""] | float = 0.0,
) -> Complex[Array, "M r"]:
    """Raise the log-likelihood less `ridge` · ‖Z‖², by preconditioned conjugate gradients.

    The preconditioner is a Kronecker approximation of the Fisher information. `whiten` includes
    its costly M × M part, with which nulls 60 dB deep are fitted as quickly as the peaks.
    """
    total, beams = seen.weights.sum(), seen.beams
    seen = seen._replace(weights=jnp.where(total > 0, seen.weights / total, 1 / len(beams)))
    ridge /= jnp.where(total > 0, total, 1)
    hearing = beams.conj().T
    received = times(factor.T, hearing)
    scale = _level_correction(squared(received).sum(axis=0), seen, ridge * _inner(factor, factor))
    received = scale * received
    trust = seen.weights / (seen.floors + squared(received).sum(axis=0))
    spread = len(factor) / trust.sum()
    columns = _whitener(received, trust, 0.1, ridge * spread)
    mixing = times(columns.conj().T, columns)
    rows = _whitener(beams.T, trust, 1e-5) if whiten else jnp.sqrt(spread)

    def whitened(matrix: Array, back: bool = False) -> Array:
        return times(matrix, rows.conj() if back else rows.T) if whiten else matrix * rows

    def iterate(_: int, last: _Ascent) -> _Ascent:
        mean = seen.floors + squared(last.received).sum(axis=0)
        pull = seen.weights * (seen.values / mean - 1) / mean
        gradient = times(pull * last.received, beams) - ridge * last.factor
        natural = whitened(times(mixing, whitened(gradient)), back=True)
        momentum = _inner(natural, gradient - last.gradient) / last.gradient_size
        direction = natural + jnp.clip(momentum, 0, 1) * last.direction
        change = times(direction, hearing)
        prior = ridge * _inner(last.factor, direction), ridge * _inner(direction, direction)
        step = best_step(last.received, change, mean, seen, prior)
        return _Ascent(
            last.factor + step * direction,
            last.received + step * change,
            direction * (step > 0),
            gradient,
            _inner(natural, gradient) + 1e-20,
        )

    nothing = jnp.zeros_like(factor.T)
    start = _Ascent(scale * factor.T, received, nothing, nothing, jnp.float32(1))
    fitted = jax.lax.fori_loop(0, iterations, iterate, start).factor
    # A column that has shrunk to nothing has no gradient, and could never model a new source.
    fitted += whitened(gaussian(key, fitted.shape), back=True) * (_JITTER / factor.size**0.5)
    return jnp.where(total > 0, fitted.T, factor)


def _level_correction(
    modelled: Float[Array, " T"], seen: Observations, penalty: Array
) -> Float[Array, ""]:
    """One multiplicative update of the factor's size, which can cross decades at once."""
    mean = seen.floors + modelled
    share = seen.weights * modelled / mean
    return jnp.sqrt((jnp.sum(share * seen.values / mean) + 1e-12) / (share.sum() + penalty + 1e-12))


def _whitener(
    vectors: Complex[Array, "D T"],
    weights: Float[Array, " T"],
    loading: float,
    ridge: Array | float = 0.0,
) -> Complex[Array, "D D"]:
    gram = times(vectors * weights, vectors.conj().T)
    return inverse_root(gram, loading * jnp.trace(gram).real / len(gram) + ridge + 1e-20)


def best_step(
    received: Complex[Array, "r T"],
    change: Complex[Array, "r T"],
    mean: Float[Array, " T"],
    seen: Observations,
    prior: tuple[Array, Array],
) -> Float[Array, ""]:
    """The likeliest step t, where the prior costs 2t · prior[0] + t² · prior[1].

    Along a line, every mean is a parabola.
    """
    linear, quadratic = (received.conj() * change).real.sum(axis=0), squared(change).sum(axis=0)
    steps = jnp.asarray(_STEPS)[:, None]
    ratio = jnp.maximum(mean + 2 * steps * linear + steps**2 * quadratic, seen.floors) / mean
    loss = seen.weights * (seen.values / mean * (1 / ratio - 1) + jnp.log(ratio))
    penalty = 2 * _STEPS * prior[0] + _STEPS**2 * prior[1]
    return steps[jnp.nanargmin(loss.sum(axis=1) + penalty), 0]


def _inner(left: Complex[Array, "r M"], right: Complex[Array, "r M"]) -> Float[Array, ""]:
    return jnp.sum(left.conj() * right).real
