"""The ways to read an array's axes, each written as one letter an axis.

User channels: k BS, u user, m antenna. Links: k receiving BS, q sending BS, r receiving antenna,
t sending antenna. Both: c real and imaginary part, s subcarrier, x keep only the first entry.
"""

from itertools import permutations

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.formats.arrays import Variable

USER_AXES, LINK_AXES = "kum", "kqrt"
MOST_BS, MOST_ANTENNAS = 64, 1024  # larger sizes are read, but never inferred


def arrange(variable: Variable, axes: str, wanted: str, subcarrier: int) -> np.ndarray:
    """A complex view with the `wanted` axes, in order. Axes of length 1 need no letter."""
    values = variable.values
    setting = f"site.{'axes' if wanted == USER_AXES else 'link_axes'}={axes}"
    named = axes.replace("x", "")
    if len(set(named)) < len(named) or not set(named) <= set(wanted + "cs"):
        raise InputError(f"{setting} may use each of the letters {wanted}cs once, and x")
    if len(axes) < values.ndim:
        values = values.squeeze()
    elif variable.file.suffix.lower() == ".mat":  # MATLAB drops trailing axes of length 1
        values = values.reshape(values.shape + (1,) * (len(axes) - values.ndim))
    sizes = dict(zip(axes, values.shape, strict=False))
    described = f"{variable}, which is {values.dtype} {list(variable.values.shape)}"
    if len(axes) != values.ndim:
        raise InputError(f"{setting} needs one letter for each axis of {described}")
    if sizes.get("c") != (None if values.dtype.kind == "c" else 2):
        raise InputError(
            f"{setting} does not fit {described}: real arrays, and only they, need an axis c of "
            "length 2 for the real and imaginary parts"
        )
    if subcarrier >= sizes.get("s", 1):
        raise InputError(f"site.subcarrier={subcarrier} is beyond {described}")

    def part(c: int) -> np.ndarray:
        picks = {"x": 0, "s": subcarrier, "c": c}
        return np.asarray(values[tuple(picks.get(axis, slice(None)) for axis in axes)])

    values = part(0) + 1j * part(1) if "c" in axes else part(0)
    kept = [axis for axis in axes if axis in wanted]
    values = values.transpose([kept.index(axis) for axis in wanted if axis in kept])
    return values.reshape([sizes.get(axis, 1) for axis in wanted])


def user_readings(variable: Variable) -> dict[str, tuple[int, ...]]:
    """(BSs, users, antennas) for each plausible reading."""
    orders = ["m", "um", "mu", *map("".join, permutations(USER_AXES))]
    readings = _readings(variable, orders, USER_AXES)
    shape = variable.values.shape
    if variable.values.dtype.kind == "c" and len(shape) in (4, 5):
        *stations, users, user_antennas, antennas, subcarriers = shape  # DeepMIMO's layout
        if users > antennas and user_antennas * subcarriers > 1:
            readings["k" * len(stations) + "uxms"] = (*(stations or [1]), users, antennas)
    return {axes: sizes for axes, sizes in readings.items() if _plausible(*sizes)}


def link_readings(variable: Variable) -> dict[str, tuple[int, ...]]:
    """(BSs, BSs, antennas, antennas) for each plausible reading; 1 BS means a single matrix."""
    readings = _readings(variable, ["rt", "kqrt", "rtkq", "trqk"], LINK_AXES)
    return {
        axes: (k, q, r, t)
        for axes, (k, q, r, t) in readings.items()
        if k == q <= MOST_BS and r == t
    }


def _readings(variable: Variable, orders: list[str], wanted: str) -> dict[str, tuple[int, ...]]:
    shape = variable.values.squeeze().shape
    if variable.values.dtype.kind != "c":
        places = [i for i, size in enumerate(shape) if size == 2 and len(shape) > 2]
        # Parts are stacked first or last, unless only an inner axis has room for them.
        places = [i for i in places if i in (0, len(shape) - 1)] or places
        orders = [f"{order[:i]}c{order[i:]}" for order in orders for i in places]
    return {
        order: tuple(shape[order.index(axis)] if axis in order else 1 for axis in wanted)
        for order in orders
        if len(order) == len(shape)
    }


def _plausible(bs: int, users: int, antennas: int) -> bool:
    """An array of over 256 elements has a round size, or at least more users than elements."""
    large_array = antennas <= MOST_ANTENNAS and (antennas.bit_count() == 1 or users > antennas)
    return bs <= MOST_BS and (antennas <= 256 or large_array)
