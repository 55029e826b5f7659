"""Uniform numbers that can stand in for others, so that one call to the generator serves all."""

import jax
from jaxtyping import Array, Float


def open_uniform(key: Array, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Never 0 or 1, so that their logarithms and `to_normal` are finite."""
    return jax.random.uniform(key, shape, minval=2.0**-24)


def to_normal(uniform: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return 2**0.5 * jax.lax.erf_inv(2 * uniform - 1)
