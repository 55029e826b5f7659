"""Fit a low-rank quadratic form, power(w) = ‖wᴴZ‖², to power readings."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeam.radio.arrays import real_map, real_parts, transposed
from jaxbeam.search.algebra import gaussian, inverse_root, times

_STEPS = np.array([0, 1 / 32, 1 / 8, 1 / 4, 1 / 2, 1, 2], np.float32)  # tried along a direction
_JITTER = 0.01


class Observations(NamedTuple):
    """Each value is taken as Gamma-distributed about floor + ‖wᴴZ‖²."""

    beams: Complex[Array, "T M"]
    values: Float[Array, " T"]
    floors: Float[Array, " T"]
    weights: Float[Array, " T"]  # 0 where there is no reading


class _Ascent(NamedTuple):
    """Matrices are transposed, so that the long axis is last and vectorizes.

    Those that have it are real, with the imaginary parts below, which is several times as fast.
    """

    factor: Complex[Array, "r M"]
    received: Float[Array, "parts T"]  # wᴴZ
    direction: Complex[Array, "r M"]
    gradient: Complex[Array, "r M"]
    gradient_size: Float[Array, ""]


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
    total, beams = seen.weights.sum(), real_parts(seen.beams)
    seen = seen._replace(weights=jnp.where(total > 0, seen.weights / total, 1 / len(beams)))
    ridge /= jnp.where(total > 0, total, 1)
    hear = listener(seen.beams)
    received = hear(factor.T)
    scale = _level_correction((received**2).sum(axis=0), seen, ridge * _inner(factor, factor))
    received = scale * received
    trust = seen.weights / (seen.floors + (received**2).sum(axis=0))
    spread = len(factor) / trust.sum()
    columns = _whitener(received, trust, 0.1, ridge * spread)
    mixing = times(columns.conj().T, columns)
    rows = _whitener(beams.T, trust, 1e-5) if whiten else jnp.sqrt(spread)

    def whitened(matrix: Array, back: bool = False) -> Array:
        return times(matrix, rows.conj() if back else rows.T) if whiten else matrix * rows

    def iterate(_: int, last: _Ascent) -> _Ascent:
        mean = seen.floors + (last.received**2).sum(axis=0)
        pull = seen.weights * (seen.values / mean - 1) / mean
        gradient = _product(pull * last.received, beams) - ridge * last.factor
        natural = whitened(times(mixing, whitened(gradient)), back=True)
        momentum = _inner(natural, gradient - last.gradient) / last.gradient_size
        direction = natural + jnp.clip(momentum, 0, 1) * last.direction
        change = hear(direction)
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


def listener(beams: Complex[Array, "T M"]) -> Callable[[Array], Array]:
    """From vectors v [r, M] to wᴴv on every beam: [2r, T], with the imaginary parts below."""
    columns = transposed(real_parts(beams))
    return lambda vectors: times(transposed(real_map(vectors)), columns)


def _product(left: Float[Array, "A T"], right: Float[Array, "T B"], sign: int = 1) -> Array:
    """Of complex matrices given as real and then imaginary parts. −1 conjugates the right one."""
    (rr, ri), (ir, ii) = (jnp.split(half, 2, axis=1) for half in jnp.split(times(left, right), 2))
    return jax.lax.complex(rr - sign * ii, ir + sign * ri)


def _level_correction(
    modelled: Float[Array, " T"], seen: Observations, penalty: Array
) -> Float[Array, ""]:
    """One multiplicative update of the factor's size, which can cross decades at once."""
    mean = seen.floors + modelled
    share = seen.weights * modelled / mean
    return jnp.sqrt((jnp.sum(share * seen.values / mean) + 1e-12) / (share.sum() + penalty + 1e-12))


def _whitener(
    vectors: Float[Array, "parts T"],
    weights: Float[Array, " T"],
    loading: float,
    ridge: Array | float = 0.0,
) -> Complex[Array, "D D"]:
    gram = _product(vectors * weights, vectors.T, -1)
    return inverse_root(gram, loading * jnp.trace(gram).real / len(gram) + ridge + 1e-20)


def best_step(
    received: Float[Array, "R T"],
    change: Float[Array, "R T"],
    mean: Float[Array, " T"],
    seen: Observations,
    prior: tuple[Array, Array],
) -> Float[Array, ""]:
    """The likeliest step t, where the prior costs 2t · prior[0] + t² · prior[1].

    Along a line, every mean is a parabola.
    """
    linear, quadratic = (received * change).sum(axis=0), (change**2).sum(axis=0)
    steps = jnp.asarray(_STEPS)[:, None]
    ratio = jnp.maximum(mean + 2 * steps * linear + steps**2 * quadratic, seen.floors) / mean
    loss = seen.weights * (seen.values / mean * (1 / ratio - 1) + jnp.log(ratio))
    penalty = 2 * _STEPS * prior[0] + _STEPS**2 * prior[1]
    return steps[jnp.nanargmin(loss.sum(axis=1) + penalty), 0]


def _inner(left: Complex[Array, "r M"], right: Complex[Array, "r M"]) -> Float[Array, ""]:
    return jnp.sum(left.conj() * right).real
