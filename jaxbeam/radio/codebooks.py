"""Fixed codebooks, as phases in radians with one beam a row. `quantize` gives their indices."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def _ramps(cycles_per_antenna: np.ndarray, antennas: int) -> np.ndarray:
    return 2 * np.pi * (np.outer(cycles_per_antenna, np.arange(antennas)) % 1)


def host_dft_phases(beams: int, antennas: int) -> Float[np.ndarray, "N M"]:
    """θ[n, m] = 2π n m / N, in float64: its exact nulls do not survive float32."""
    return _ramps(np.arange(beams) / beams, antennas)


def host_beamsteering_phases(beams: int, antennas: int) -> Float[np.ndarray, "N M"]:
    """θ[n, m] = π m cos(π n / N): a half-wavelength ULA steered in equal steps of angle."""
    return _ramps(np.cos(np.pi * np.arange(beams) / beams) / 2, antennas)


@partial(jax.jit, static_argnames=("beams", "antennas"))
def dft_phases(beams: int, antennas: int) -> Float[Array, "N M"]:
    """`host_dft_phases` on the device."""
    return jnp.asarray(host_dft_phases(beams, antennas), jnp.float32)


@partial(jax.jit, static_argnames=("beams", "antennas"))
def beamsteering_phases(beams: int, antennas: int) -> Float[Array, "N M"]:
    """`host_beamsteering_phases` on the device."""
    return jnp.asarray(host_beamsteering_phases(beams, antennas), jnp.float32)
