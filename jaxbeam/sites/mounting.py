"""Each BS's array, from the settings that every synthesized source shares. See docs/sites.md."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped

from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.memory import require_memory
from jaxbeam.radio.channels import Arrays
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.measured_array import MeasuredArray, response_tables
from jaxbeam.sites.settings import as_list, each_bs

DEFAULT_ANTENNAS = 16
PATTERNS = ("isotropic", "tr38901")


def mount(
    axes: Float[np.ndarray, "K 3 3"],
    antennas: Any,
    rows: Any,
    spacing: Any,
    pattern: Any,
    hardware: Hardware,
    centred: bool = False,
) -> Arrays:
    """The arrays, with their first element or their centre at the BS's position.

    Each setting is one value, or one for each BS. `axes` are those of `Arrays`.
    """
    bs = len(axes)
    measured = hardware.measured_arrays(bs)
    counts = antenna_counts(antennas, measured)
    rows, spacing = each_bs("site.rows", rows, bs), each_bs("site.spacing", spacing, bs)
    patterns = [str(name) for name in each_bs("site.pattern", pattern, bs)]
    require_memory(128.0 * bs * counts.max(), f"bs={bs} with antennas={counts.max()}")
    positions = np.zeros((bs, counts.max(), 3))
    for k, count in enumerate(counts):
        check_choice("site.pattern", patterns[k], PATTERNS)
        if measured[k] is None:
            upright = upright_elements(count, rows[k], spacing[k])
            positions[k, :count] = upright - centred * upright.mean(axis=0)
        elif patterns[k] != "isotropic":
            raise InputError(
                f"site.pattern={patterns[k]} cannot be added to hardware.response, "
                f"which already holds the pattern of BS {k}: set site.pattern=isotropic"
            )
    exists = np.arange(counts.max()) < counts[:, None]
    errors = hardware.displace(np.zeros_like(positions)) @ axes.swapaxes(1, 2)
    sectors = np.array(patterns) == "tr38901"
    fields: dict[str, Any] = {
        "positions": positions + errors * exists[..., None],
        "axes": axes,
        "counts": None if exists.all() else counts,
        "tr38901": sectors if sectors.any() else None,
        "measured": response_tables(measured, counts.max()) if any(measured) else None,
    }
    return Arrays(**fields)


def antenna_counts(
    antennas: Any, measured: Sequence[MeasuredArray | None]
) -> Shaped[np.ndarray, " K"]:  # a count too large for NumPy is refused later
    check_antennas(antennas)
    counts = []
    for asked, array in zip(each_bs("antennas", antennas, len(measured)), measured, strict=True):
        if array and asked not in (None, array.antennas):
            raise InputError(
                f"antennas={asked} contradicts {array.file}, "
                f"which has antennas={array.antennas}: drop the override"
            )
        counts.append(array.antennas if array else DEFAULT_ANTENNAS if asked is None else asked)
    return np.array([int(count) for count in counts])


def check_antennas(antennas: Any) -> None:
    for count in as_list(antennas):
        if count is not None:
            _check_number("antennas", count, Integral, 1)


def upright_elements(antennas: int, rows: int, spacing: float) -> Float[np.ndarray, "M 3"]:
    """`radio.planar_positions` on the host, checked."""
    _check_number("site.rows", rows, Integral, 1)
    _check_number("site.spacing", spacing, Real, 1e-3)
    if antennas % rows:
        raise InputError(f"antennas={antennas} cannot be laid out in site.rows={rows}")
    row, column = np.divmod(np.arange(int(antennas)), int(antennas // rows))
    return float(spacing) * np.stack([0 * row, column, row], axis=-1)


def array_axes(orientations: Float[np.ndarray, "K 3"]) -> Float[np.ndarray, "K 3 3"]:
    """From degrees, by Rz(azimuth) Ry(tilt) Rx(roll), as in TR 38.901, DeepMIMO and Sionna."""
    # SciPy's Rotation would add half a second of imports to every run.
    axes = np.tile(np.eye(3), (len(orientations), 1, 1))
    for (a, b), angles in zip(((0, 1), (2, 0), (1, 2)), np.radians(orientations).T, strict=True):
        turned = (axes[:, a] + 1j * axes[:, b]) * np.exp(-1j * angles)[:, None]
        axes[:, a], axes[:, b] = turned.real, turned.imag
    return axes


def _check_number(name: str, value: Any, kind: type, low: float) -> None:
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    if not (issubclass(type(value), kind) or whole) or type(value) is bool:
        number = "a whole number" if kind is Integral else "a number"
        raise InputError(f"{name} must be {number}, or a list with one for each BS, not {value!r}")
    check_range(name, value, low)
