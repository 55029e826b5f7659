"""Fixed codebooks, with one beam a row."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeam.radio.phases import host_weights

# Cycles of phase from one antenna to the next, for beam n of N.
_STEPS = {
    "beamsteering": lambda n, beams: np.cos(np.pi * n / beams) / 2,
    "dft": lambda n, beams: n / beams,
}
FIXED_CODEBOOKS = tuple(_STEPS)


def _cycles(name: str, beams: int, antennas: int) -> Float[np.ndarray, "N M"]:
    return np.outer(_STEPS[name](np.arange(beams), beams), np.arange(antennas)) % 1


@partial(jax.jit, static_argnames=("beams", "antennas"))
def dft_phases(beams: int, antennas: int) -> Float[Array, "N M"]:
    """θ[n, m] = 2π n m / N, in radians."""
    return jnp.asarray(2 * np.pi * _cycles("dft", beams, antennas), jnp.float32)


@partial(jax.jit, static_argnames=("beams", "antennas"))
def beamsteering_phases(beams: int, antennas: int) -> Float[Array, "N M"]:
    """θ[n, m] = π m cos(π n / N): a half-wavelength ULA steered in equal steps of angle."""
    return jnp.asarray(2 * np.pi * _cycles("beamsteering", beams, antennas), jnp.float32)


def fixed_codebook(
    name: str, beams: int, antennas: int, bits: int | None = None
) -> Complex[np.ndarray, "N M"]:
    """Weights of `dft` or `beamsteering` in float64, quantized if `bits` is given."""
    cycles = _cycles(name, beams, antennas)
    if bits is None:
        return np.exp(2j * np.pi * cycles) / np.sqrt(antennas)
    # Ties go to the even level, as in `quantize`.
    return host_weights(np.round(np.round(cycles * 2**bits, 9)).astype(int) % 2**bits, bits)
