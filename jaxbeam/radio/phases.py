"""Phase shifters with r bits. A beam is stored as one level index an antenna."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Integer, UInt8

MAX_BITS = 8  # indices are stored in one byte


def phasor_table(bits: int) -> Complex[np.ndarray, " levels"]:
    """exp(2πj·index / 2^bits) in float64, with opposite levels cancelling exactly."""
    half = np.exp(2j * np.pi * np.arange(2 ** (bits - 1)) / 2**bits)
    return np.concatenate([half, -half])


def nominal_weights(antennas: int, levels: int) -> Complex[np.ndarray, " levels"]:
    """The weight of each level of an ideal phase shifter, in a beam of unit norm."""
    return phasor_table(int(levels).bit_length() - 1) / np.sqrt(antennas)


def nearest_level(radians: Any, levels: int) -> Any:
    """`quantize` in the precision of `radians`, for NumPy's arrays too."""
    # DFT phases lie exactly between levels; rounding error must not decide which way they go.
    steadied = (radians * (levels / (2 * np.pi)) * 4096).round() / 4096
    return steadied.round().astype(np.int32) & (levels - 1)


@partial(jax.jit, static_argnames="bits")
def quantize(radians: Float[ArrayLike, "*shape"], bits: int) -> UInt8[Array, "*shape"]:
    """The index of the level nearest to each phase, on the circle. Ties go to the even level."""
    return nearest_level(jnp.asarray(radians), 2**bits).astype(jnp.uint8)


@partial(jax.jit, static_argnames="bits")
def to_radians(index: Integer[ArrayLike, "*shape"], bits: int) -> Float[Array, "*shape"]:
    """The phase of each level, in [0, 2π)."""
    return jnp.asarray(index, jnp.float32) * (2 * np.pi / 2**bits)


@partial(jax.jit, static_argnames="bits")
def to_weights(index: Integer[ArrayLike, "*batch M"], bits: int) -> Complex[Array, "*batch M"]:
    """Unit-norm beams w = exp(2πj·index / 2^bits) / √M."""
    table = nominal_weights(np.shape(index)[-1], 2**bits)
    return jnp.asarray(table.astype(np.complex64))[index]


def host_weights(
    index: Integer[ArrayLike, "*batch M"], bits: int
) -> Complex[np.ndarray, "*batch M"]:
    """`to_weights` in float64 on the host, for final figures."""
    levels = np.asarray(index)
    return np.exp(2j * np.pi * (levels / 2**bits)) / np.sqrt(levels.shape[-1])


def random_phases(key: Array, shape: tuple[int, ...], bits: int) -> UInt8[Array, "..."]:
    """Uniformly random level indices."""
    return jax.random.bits(key, shape, jnp.uint8) & jnp.uint8(2**bits - 1)
