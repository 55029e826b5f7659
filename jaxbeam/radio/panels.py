"""An array in its own rows and columns: how others number its elements, and how to recover them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from jaxbeam.errors import InputError, check_choice, check_range

# From a table of jaxbeam's element numbers, whose row 0 is the lowest, to their new order.
_ORDERS = {
    "along_rows": lambda table: table,
    "along_rows_from_top": lambda table: table[::-1],
    "up_columns": lambda table: table.T,
    "down_columns": lambda table: table[::-1].T,
}
_EXACT = 1e-4  # wavelengths; above the rounding of positions in single precision

Positions = Float[np.ndarray, "M 3"]
Places = Int[np.ndarray, "M 2"]


@dataclass(frozen=True, eq=False)
class Panel:
    """An array as it was designed, in its own axes."""

    offsets: Positions  # wavelengths forward, along the rows and up the columns
    places: Places  # each element's column and row; the elements of no grid count as one row
    shape: tuple[int, int]  # columns and rows
    tilt_deg: float = 0.0  # of the broadside below the horizon

    @classmethod
    def row(cls, antennas: int) -> "Panel":
        """Half a wavelength apart."""
        return cls.grid(np.outer(np.arange(antennas), [1, 0]), np.full(2, 0.5))

    @classmethod
    def grid(
        cls, places: Places, spacings: Float[np.ndarray, " 2"], tilt_deg: float = 0.0
    ) -> "Panel":
        columns, rows = (places.max(axis=0) + 1).tolist()
        return cls(np.pad(places * spacings, [(0, 0), (1, 0)]), places, (columns, rows), tilt_deg)


def element_numbers(
    order: str, antennas: int, rows: int, prefix: str = ""
) -> Int[np.ndarray, " M"]:
    """jaxbeam's number for each element of a planar array that is numbered in `order`.

    `prefix` starts the names of the settings in messages.
    """
    check_choice(f"{prefix}element_order", order, _ORDERS)
    check_range(f"{prefix}rows", rows, 1)
    if antennas % rows:
        raise InputError(f"antennas={antennas} cannot be laid out in {prefix}rows={rows}")
    return _ORDERS[order](np.arange(antennas).reshape(rows, -1)).ravel()


def order_of(panel: Panel) -> str:
    """How a planar array's elements are numbered. Any other array counts as `along_rows`."""
    columns, rows = panel.shape
    if min(panel.shape) > 1 and columns * rows == len(panel.places):
        numbers = panel.places @ [1, columns]
        for order in _ORDERS:
            if np.array_equal(element_numbers(order, len(numbers), rows), numbers):
                return order
    return "along_rows"


def rows_of_each(rows: object, bs: int, prefix: str = "") -> Int[np.ndarray, " K"]:
    """Each BS's number of rows, from a setting that gives one for all or one for each."""
    each = np.ravel(np.asarray(rows))
    if each.dtype.kind == "f" and all(float(count).is_integer() for count in each):
        each = each.astype(int)
    if each.dtype.kind not in "iu" or len(each) not in (1, bs):
        raise InputError(
            f"{prefix}rows must be one whole number, or one for each of {bs} BSs, not {rows}"
        )
    return np.broadcast_to(each, bs)


def find_panel(positions: Positions, azimuth_deg: float | None = None) -> Panel:
    """The grid on which elements lie, however they are numbered and the array is turned.

    `positions` are in wavelengths along the world's axes. Small errors in them are left out, since
    whoever designs a fixed codebook does not know them.
    """
    positions = positions.astype(float) - positions[0]
    if np.abs(positions).max() < _EXACT:
        return Panel.row(len(positions))
    best, least = None, np.inf
    for places in _numberings(positions):
        design = np.column_stack([places, np.ones(len(places))])
        fit = np.linalg.lstsq(design, positions)[0]
        steps, error = fit[:2], np.sqrt(np.mean((design @ fit - positions) ** 2))
        lengths = np.linalg.norm(steps, axis=1)
        square = abs(steps[0] @ steps[1]) <= 0.3 * lengths.prod() + _EXACT**2
        close = error < 0.5 * lengths[places.any(axis=0)].min()
        if square and close and error < least - _EXACT:
            best, least = (places, steps), error
    if best is None:
        return _without_grid(positions, azimuth_deg)
    return _upright(*best, least, azimuth_deg)


def _numberings(positions: Positions) -> Iterator[Places]:
    """Guesses at each element's place: by its number, and then by the lattice that it lies on."""
    count = len(positions)
    for length in range(count, 1, -1):
        if count % length == 0:
            yield np.stack(np.divmod(np.arange(count), length)[::-1], axis=-1)
    gaps = (positions[:64, None] - positions).reshape(-1, 3)
    steps = np.zeros((2, 3))
    for axis in range(2):
        aside = np.linalg.norm(gaps - gaps @ np.linalg.pinv(steps) @ steps, axis=1)
        if (candidates := gaps[aside > 10 * _EXACT]).size:
            steps[axis] = candidates[np.linalg.norm(candidates, axis=1).argmin()]
    places = np.round(positions @ np.linalg.pinv(steps))
    if np.abs(places @ steps - positions).max() < 10 * _EXACT:
        yield (places - places.min(axis=0)).astype(int)


def _upright(
    places: Places, steps: Float[np.ndarray, "2 3"], error: float, azimuth_deg: float | None
) -> Panel:
    """Take the steeper of a grid's two axes for its columns, and count the rows upwards."""
    spacings = np.linalg.norm(steps, axis=1)
    doubt = 5 * error / np.maximum(places.std(axis=0) * np.sqrt(len(places)), _EXACT)
    spacings = np.where(np.abs(spacings - 0.5) < doubt + _EXACT, 0.5, spacings)
    if not places[:, 1].any():
        backwards = places[0, 0] > places[-1, 0]
        return Panel.grid(places.max(axis=0) - places if backwards else places, spacings)
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    azimuth = np.radians(azimuth_deg or 0.0)
    forward = np.array([np.cos(azimuth), np.sin(azimuth), 0])
    upwards = np.array([0, 0, 1]) + 1e-3 * forward  # a panel that faces the ground has a top too
    axes = np.argsort(np.abs(units @ upwards))
    (across, up), places, spacings = units[axes], places[:, axes], spacings[axes]
    flips = np.sign([across @ np.cross([0, 0, 1], forward), up @ upwards]) < 0
    normal = np.cross(across, up)
    skywards = azimuth_deg is not None and normal[2] * (normal @ forward) > 0.01
    tilt = np.degrees(np.arcsin(min(abs(normal[2]), 1))) * (-1 if skywards else 1)
    return Panel.grid(np.where(flips, places.max(axis=0) - places, places), spacings, tilt)


def _without_grid(positions: Positions, azimuth_deg: float | None) -> Panel:
    """A ring, say. Without an azimuth, it faces across its widest side."""
    if azimuth_deg is None:
        x, y = np.linalg.eigh(np.cov(positions[:, :2].T))[1][:, 0]
    else:
        x, y = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    offsets = positions @ np.array([[x, -y, 0], [y, x, 0], [0, 0, 1]])
    columns, rows = (1 + np.round(np.ptp(offsets[:, 1:], axis=0) / 0.5)).astype(int).tolist()
    return Panel(offsets, Panel.row(len(positions)).places, (columns, rows))
