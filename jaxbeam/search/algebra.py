"""Small complex linear algebra at full precision."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxbeam.radio.arrays import HIGHEST, real_map, real_parts, squared

_FEW = 4  # terms, whose sum is quicker written out than as a kernel of its own


def times(left: Array, right: Array) -> Array:
    if left.ndim == right.ndim == 2 and 0 < len(right) <= _FEW:
        return total(left.T[:, :, None] * right[:, None], axis=0)
    return jnp.matmul(left, right, precision=HIGHEST)


def total(values: Array, axis: int) -> Array:
    """The sum along an axis that is often short."""
    if 0 < values.shape[axis] <= _FEW:
        return reduce(jnp.add, jnp.unstack(values, axis=axis))
    return values.sum(axis=axis)


def unit(values: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """Each value's phase alone. Zero stays zero."""
    return values * jax.lax.rsqrt(squared(values) + 1e-30)


def gaussian(key: Array, shape: tuple[int, ...]) -> Complex[Array, "..."]:
    """Standard complex normal draws. One real draw compiles three times as fast as JAX's two."""
    return jax.lax.complex(*jax.random.normal(key, (2, *shape), jnp.float32) * 0.5**0.5)


def project(
    beams: Complex[Array, "*batch M"], factor: Complex[Array, "M r"]
) -> Complex[Array, "*batch r"]:
    """wᴴZ for every beam."""
    return jax.lax.complex(*jnp.split(_projected_parts(beams, factor), 2, axis=-1))


def power(
    beams: Complex[Array, "*batch M"], factor: Complex[Array, "M r"]
) -> Float[Array, "*batch"]:
    """‖wᴴZ‖². Unlike wᴴZZᴴw, it keeps deep nulls in float32."""
    return total(_projected_parts(beams, factor) ** 2, axis=-1)


def _projected_parts(
    beams: Complex[Array, "*batch M"], factor: Complex[Array, "M r"]
) -> Float[Array, "*batch 2*r"]:
    # A CPU's real products are several times as fast as its complex ones.
    return times(real_parts(beams), real_map(factor.T))


def inverse_root(
    gram: Complex[Array, "D D"], loading: Float[Array, ""] | float
) -> Complex[Array, "D D"]:
    """W with WᴴW = (gram + loading · I)⁻¹, for a positive semidefinite `gram`.

    By elimination, because LAPACK's threads spin between small calls and take a core from XLA,
    and because a Cholesky factor turns to NaN when rounding makes a pivot negative.
    """
    size = len(gram)
    index, identity = jnp.arange(size), jnp.eye(size, dtype=gram.dtype)

    def eliminate(row: Array, both: Array) -> Array:
        scale = jax.lax.rsqrt(jnp.maximum(both[row, row].real, loading))
        pivot = both[row] * scale
        below = jnp.where(index > row, pivot[:size].conj(), 0)
        return jnp.where((index == row)[:, None], pivot, both - below[:, None] * pivot)

    both = jnp.concatenate([gram + loading * identity, identity], axis=1)
    return jax.lax.fori_loop(0, size, eliminate, both)[:, size:]
