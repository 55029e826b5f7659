"""Fit a low-rank quadratic form, power(w) = ‖wᴴZ‖², to power readings."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeam.search.algebra import gaussian, inverse_root, squared, times

_STEPS = np.array([0, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 1, 2], np.float32)  # tried along a direction
_JITTER = 0.01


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


def fit_power(
    key: Array, factor: Complex[Array, "M r"], seen: Observations, iterations: int, whiten: bool
) -> Complex[Array, "M r"]:
    """Raise the likelihood from `factor` by preconditioned conjugate gradients.

    The preconditioner is a Kronecker approximation of the Fisher information. `whiten` includes
    its costly M × M part, with which nulls 60 dB deep are fitted as quickly as the peaks.
    """
    total, beams = seen.weights.sum(), seen.beams
    seen = seen._replace(weights=jnp.where(total > 0, seen.weights / total, 1 / len(beams)))
    hearing = beams.conj().T
    received = times(factor.T, hearing)
    scale = _level_correction(squared(received).sum(axis=0), seen)
    received = scale * received
    trust = seen.weights / (seen.floors + squared(received).sum(axis=0))
    columns = _whitener(received, trust, 0.1)
    mixing = times(columns.conj().T, columns)
    rows = _whitener(beams.T, trust, 1e-5) if whiten else jnp.sqrt(len(factor) / trust.sum())

    def whitened(matrix: Array, back: bool = False) -> Array:
        return times(matrix, rows.conj() if back else rows.T) if whiten else matrix * rows

    def iterate(_: int, last: _Ascent) -> _Ascent:
        mean = seen.floors + squared(last.received).sum(axis=0)
        pull = seen.weights * (seen.values / mean - 1) / mean
        gradient = times(pull * last.received, beams)
        natural = whitened(times(mixing, whitened(gradient)), back=True)
        momentum = _inner(natural, gradient - last.gradient) / last.gradient_size
        direction = natural + jnp.clip(momentum, 0, 1) * last.direction
        change = times(direction, hearing)
        step = _best_step(last.received, change, mean, seen)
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


def _level_correction(modelled: Float[Array, " T"], seen: Observations) -> Float[Array, ""]:
    """One multiplicative update of the factor's size, which can cross decades at once."""
    mean = seen.floors + modelled
    share = seen.weights * modelled / mean
    return jnp.sqrt((jnp.sum(share * seen.values / mean) + 1e-12) / (share.sum() + 1e-12))


def _whitener(
    vectors: Complex[Array, "D T"], weights: Float[Array, " T"], loading: float
) -> Complex[Array, "D D"]:
    gram = times(vectors * weights, vectors.conj().T)
    return inverse_root(gram, loading * jnp.trace(gram).real / len(gram) + 1e-20)


def _best_step(
    received: Complex[Array, "r T"],
    change: Complex[Array, "r T"],
    mean: Float[Array, " T"],
    seen: Observations,
) -> Float[Array, ""]:
    """The step with the highest likelihood. Along a line, every mean is a parabola."""
    linear, quadratic = (received.conj() * change).real.sum(axis=0), squared(change).sum(axis=0)
    steps = jnp.asarray(_STEPS)[:, None]
    ratio = jnp.maximum(mean + 2 * steps * linear + steps**2 * quadratic, seen.floors) / mean
    loss = seen.weights * (seen.values / mean * (1 / ratio - 1) + jnp.log(ratio))
    return steps[jnp.nanargmin(loss.sum(axis=1)), 0]


def _inner(left: Complex[Array, "r M"], right: Complex[Array, "r M"]) -> Float[Array, ""]:
    return jnp.sum(left.conj() * right).real
