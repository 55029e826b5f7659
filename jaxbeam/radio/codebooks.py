"""Fixed codebooks, with one beam a row. See docs/baselines.md."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxbeam.radio.panels import Panel
from jaxbeam.radio.phases import host_weights

_SPAN_DEG = 45.0  # of the elevations that a planar array's beams share


def _fans(beams: int, columns: int, rows: int) -> list[int]:
    """The size of each horizontal fan of beams. A fan has at least one beam a column."""
    fans = np.clip(beams // columns, 1, rows)
    return [len(fan) for fan in np.array_split(np.arange(beams), fans)]


def _middle_elevation(panel: Panel) -> float:
    """In degrees from broadside. Users are below a BS, unless it is already tilted at them."""
    if panel.shape[1] == 1:
        return 0.0
    return float(np.clip(panel.tilt_deg - _SPAN_DEG, -_SPAN_DEG / 2, 0))


def steering_angles(beams: int, panel: Panel) -> Float[np.ndarray, "N 2"]:
    """Each steering beam's azimuth from the line of the rows, and its elevation, in radians."""
    fans = _fans(beams, *panel.shape)
    below = (np.arange(len(fans)) + 0.5) / len(fans) - 0.5
    elevations = np.repeat(np.radians(_middle_elevation(panel) - _SPAN_DEG * below), fans)
    from_rows = np.concatenate([np.pi * np.arange(size) / size for size in fans])
    return np.stack([from_rows, elevations], axis=-1)


def steering_cycles(angles: Float[Array | np.ndarray, "*batch 2"], panel: Panel) -> Any:
    """The elements' phases over 2π, `[*batch, M]`. NumPy's angles stay in float64."""
    xp, from_rows, elevations = angles.__array_namespace__(), angles[..., 0], angles[..., 1]
    level = xp.cos(elevations)
    towards = level * xp.sin(from_rows), level * xp.cos(from_rows), xp.sin(elevations)
    return (xp.stack(towards, axis=-1)[..., None, :] * panel.offsets).sum(axis=-1)


def _steering_cycles(beams: int, panel: Panel) -> Float[np.ndarray, "N M"]:
    return steering_cycles(steering_angles(beams, panel), panel)


def _dft_cycles(beams: int, panel: Panel, one_fan: bool = False) -> Float[np.ndarray, "N M"]:
    columns, rows = (panel.places.max(axis=0) + 1).tolist()
    fans = [beams] if one_fan else _fans(beams, columns, rows)
    across = np.concatenate([np.arange(size) / size for size in fans])
    # Of the columns' DFT bins, those that point nearest to the middle elevation.
    spacing = np.ptp(panel.offsets[:, 2]) / max(rows - 1, 1)
    wanted = spacing * np.sin(np.radians(_middle_elevation(panel)))
    bins = -np.arange(rows) / rows
    nearest = np.argsort(np.abs((bins - wanted + 0.5) % 1 - 0.5).round(9), kind="stable")
    up = np.repeat(bins[np.sort(nearest[: len(fans)])], fans)
    return np.stack([across, up], axis=-1) @ panel.places.T


def _tr38858_cycles(_: int, panel: Panel) -> Float[np.ndarray, "12 M"]:
    """3GPP's reference for dense urban FR2, which has 12 beams whatever is asked."""
    azimuths, zeniths = np.meshgrid(np.arange(-5, 6, 2) / 16, [5 / 8, 7 / 8])
    angles = np.pi * (0.5 - np.stack([azimuths.ravel(), zeniths.ravel()], axis=-1))
    return steering_cycles(angles, panel)


_CYCLES: dict[str, Callable[[int, Panel], np.ndarray]] = {
    "beamsteering": _steering_cycles,
    "dft": _dft_cycles,
    "dft_one_fan": partial(_dft_cycles, one_fan=True),
    "tr38858": _tr38858_cycles,
}
FIXED_CODEBOOKS = ("beamsteering", "dft")  # of any size


def _cycles(name: str, beams: int, panel: Panel) -> Float[np.ndarray, "N M"]:
    return _CYCLES[name](beams, panel) % 1


@partial(jax.jit, static_argnames=("beams", "antennas"))
def dft_phases(beams: int, antennas: int) -> Float[Array, "N M"]:
    """θ[n, m] = 2π n m / N, in radians."""
    return jnp.asarray(2 * np.pi * _cycles("dft", beams, Panel.row(antennas)), jnp.float32)


@partial(jax.jit, static_argnames=("beams", "antennas"))
def beamsteering_phases(beams: int, antennas: int) -> Float[Array, "N M"]:
    """θ[n, m] = π m cos(π n / N): a half-wavelength ULA steered in equal steps of angle."""
    return jnp.asarray(2 * np.pi * _cycles("beamsteering", beams, Panel.row(antennas)), jnp.float32)


def fixed_codebook(
    name: str, beams: int, antennas: int, bits: int | None = None
) -> Complex[np.ndarray, "N M"]:
    """Weights of `dft` or `beamsteering` for a half-wavelength row; see `panel_codebook`."""
    return panel_codebook(name, beams, Panel.row(antennas), bits)


def panel_codebook(
    name: str, beams: int, panel: Panel, bits: int | None = None
) -> Complex[np.ndarray, "N M"]:
    """Weights of `dft` or `beamsteering` in float64, quantized if `bits` is given."""
    cycles = _cycles(name, beams, panel)
    if bits is None:
        return np.exp(2j * np.pi * cycles) / np.sqrt(cycles.shape[1])
    # Ties go to the even level, as in `quantize`.
    return host_weights(np.round(np.round(cycles * 2**bits, 9)).astype(int) % 2**bits, bits)
