"""The ways to read an array's axes, each written as one letter an axis.

User channels: k BS, u user, m antenna. Links: k receiving BS, q sending BS, r receiving antenna,
t sending antenna. Both: c real and imaginary part, s subcarrier, p paths to add up, x keep only
the first entry.
"""

from itertools import permutations

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.formats.arrays import Variable

USER_AXES, LINK_AXES = "kum", "kqrt"
MOST_BS, MOST_ANTENNAS = 64, 1024  # larger sizes are read, but never inferred


def lettered(variable: Variable, axes: str, wanted: str) -> np.ndarray:
    """The array with one axis for each letter. Axes of length 1 need no letter."""
    values = variable.values
    setting = f"site.{'axes' if wanted == USER_AXES else 'link_axes'}={axes}"
    named = axes.replace("x", "")
    if len(set(named)) < len(named) or not set(named) <= set(wanted + "csp"):
        raise InputError(f"{setting} may use each of the letters {wanted}csp once, and x")
    if len(axes) < values.ndim:
        values = values.squeeze()
    elif variable.file.suffix.lower() == ".mat":  # MATLAB drops trailing axes of length 1
        values = values.reshape(values.shape + (1,) * (len(axes) - values.ndim))
    if len(axes) != values.ndim:
        raise InputError(f"{setting} needs one letter for each axis of {_described(variable)}")
    if dict(zip(axes, values.shape, strict=True)).get("c") != (
        None if values.dtype.kind == "c" else 2
    ):
        raise InputError(
            f"{setting} does not fit {_described(variable)}: real arrays, and only they, need an "
            "axis c of length 2 for the real and imaginary parts"
        )
    return values


def arrange(variable: Variable, axes: str, wanted: str, subcarrier: int) -> np.ndarray:
    """A complex array with the `wanted` axes, in order."""
    values = lettered(variable, axes, wanted)
    sizes = dict(zip(axes, values.shape, strict=True))
    if subcarrier >= sizes.get("s", 1):
        raise InputError(f"site.subcarrier={subcarrier} is beyond {_described(variable)}")

    def part(c: int) -> np.ndarray:
        picks = {"x": 0, "s": subcarrier, "c": c}
        return np.asarray(values[tuple(picks.get(axis, slice(None)) for axis in axes)])

    values = part(0) + 1j * part(1) if "c" in axes else part(0)
    kept = [axis for axis in axes if axis in wanted + "p"]
    values = values.transpose([kept.index(axis) for axis in wanted + "p" if axis in kept])
    if "p" in axes:  # NaN pads a list of paths
        values = np.where(np.isnan(values), 0, values).sum(axis=-1)
    return values.reshape([sizes.get(axis, 1) for axis in wanted])


def user_readings(variable: Variable) -> dict[str, tuple[int, ...]]:
    """(BSs, users, antennas) for each plausible reading."""
    if readings := sionna_readings(variable, USER_AXES):
        return readings
    orders = ["m", "um", "mu", *map("".join, permutations(USER_AXES))]
    readings = _readings(variable, orders, USER_AXES)
    shape = variable.values.shape
    if variable.values.dtype.kind == "c" and len(shape) in (4, 5):
        *stations, users, user_antennas, antennas, subcarriers = shape  # DeepMIMO's layout
        if users > antennas and user_antennas * subcarriers > 1:
            readings["k" * len(stations) + "uxms"] = (*(stations or [1]), users, antennas)
    return {axes: sizes for axes, sizes in readings.items() if _plausible(*sizes)}


def link_readings(variable: Variable, square: bool = True) -> dict[str, tuple[int, ...]]:
    """(BSs, BSs, antennas, antennas) for each plausible reading; 1 BS means a single matrix."""
    plain = _readings(variable, ["rt", "kqrt", "rtkq", "trqk"], LINK_AXES)
    options: list[dict[str, tuple[int, ...]]] = [
        {
            axes: (k, q, r, t)
            for axes, (k, q, r, t) in readings.items()
            if k == q <= MOST_BS and (r == t or (k == 1 and not square))
        }
        for readings in (plain, sionna_readings(variable, LINK_AXES))
    ]
    return options[0] or options[1]


def sionna_readings(variable: Variable, wanted: str) -> dict[str, tuple[int, ...]]:
    """Sionna's axes are the receiver, its antenna, the transmitter and its antenna.

    Then `cfr` has time and frequency, and `cir` paths and time. A batch of one may come first.
    """
    shape = variable.values.shape
    batch = "x" * (len(shape) == 7 and shape[0] == 1)
    if variable.values.dtype.kind != "c" or len(shape) != 6 + len(batch):
        return {}
    ends = ["xs"] if shape[-2] == 1 else ["px", "xs"]
    if variable.delays is not None:
        ends = ["px"]
    starts = ["krqt"] if wanted == LINK_AXES else ["uxkm", "kmux"]
    readings = {
        axes: tuple(shape[axes.index(axis)] for axis in wanted)
        for axes in (batch + start + end for start in starts for end in ends)
    }
    if wanted == LINK_AXES:
        return readings
    # The BSs are the end with the larger array or, failing that, with fewer devices.
    fitting = {axes: sizes for axes, sizes in readings.items() if _plausible(*sizes)}
    if variable.delays is None:  # or else it may be any array, with spare axes of length 1
        plain = shape[-2:] == (1, 1) and variable.values.squeeze().ndim <= 3
        fitting = {axes: sizes for axes, sizes in fitting.items() if sizes[1] > 1 and not plain}
    best = max(((m, u) for _, u, m in fitting.values()), default=None)
    return {axes: (k, u, m) for axes, (k, u, m) in fitting.items() if (m, u) == best and m > 1}


def _described(variable: Variable) -> str:
    return f"{variable}, which is {variable.values.dtype} {list(variable.values.shape)}"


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
