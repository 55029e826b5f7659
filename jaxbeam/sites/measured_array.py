"""An array's measured response over azimuth, from a CSV file. See docs/hardware.md."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike
from jaxbeam.formats.tables import Table, read_table
from jaxbeam.radio.patterns import ResponseTable

# A turntable rarely closes the circle. A wider gap behind the array is taken as deaf.
WIDEST_BRIDGED_GAP_DEG = 45.0
_READBACK_DEG = 0.5  # how far a positioner's angles, or rounded ones, may stray
_AZIMUTH = re.compile(r"(pan|az|azimuth|angle|phi|deg|degrees|rad|radians)(?![a-z])")
_ELEVATION = re.compile(r"(tilt|el|elevation)(?![a-z])\D*$")
_PARTS = {
    "re": "re|real",
    "im": "im|imag|imaginary",
    "magnitude": "mag|magnitude|amp|amplitude|abs|gain",
    "phase": "phase|ph|arg",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MeasuredArray:
    azimuths: Float[np.ndarray, " A"]  # degrees from broadside, rising
    responses: Complex[np.ndarray, "A M"]  # a mean power of 1 an element
    file: str

    @property
    def antennas(self) -> int:
        return self.responses.shape[1]


def response_tables(arrays: Sequence[MeasuredArray | None], antennas: int) -> ResponseTable:
    """Every BS's table, padded to one shape. A BS that was not measured has a table of ones."""
    tables = []
    for array in arrays:
        known, rows = np.array([-180.0, 180.0]), np.ones((2, antennas), complex)
        if array:
            known, rows = array.azimuths, array.responses
        if 0 < known[0] + 360 - known[-1] <= WIDEST_BRIDGED_GAP_DEG:
            known, rows = np.append(known, known[0] + 360), np.concatenate([rows, rows[:1]])
        tables.append((known, np.pad(rows, [(0, 0), (0, antennas - rows.shape[1])])))
    index = np.arange(max(len(known) for known, _ in tables))
    padded = ([part.take(index, axis=0, mode="clip") for part in table] for table in tables)
    return ResponseTable._make(map(np.stack, zip(*padded, strict=True)))


def read_measured_array(path: PathLike) -> MeasuredArray:
    """Read one row an azimuth. Gaps are filled from neighbouring rows; repeats are averaged."""
    table = read_table(path)
    azimuths, responses = _columns(table)
    usable = np.isfinite(responses).any(axis=1)
    azimuths, responses = np.round(azimuths[usable], 6), responses[usable]
    if len(unmeasured := np.flatnonzero(np.isnan(responses).all(axis=0))) and usable.any():
        raise InputError(f"{table.file} has no values for antenna {unmeasured[0]}")
    complete = np.isfinite(responses).all(axis=1)
    if len(np.unique(azimuths[complete])) < 2 or not responses[complete].any():
        raise InputError(f"{table.file} needs complete, nonzero rows for at least two azimuths")
    if np.ptp(azimuths) > 360 + 2 * _READBACK_DEG:
        raise InputError(f"{table.file}: the azimuths span more than 360 degrees")
    azimuths = _in_one_run(azimuths)
    guess = _interpolate(*_merged(azimuths[complete], responses[complete]), azimuths)
    measured = np.nan_to_num(responses)
    filled = np.where(np.isnan(responses), guess * _turn(guess, measured), measured)
    azimuths, responses = _merged(azimuths, filled)
    return MeasuredArray(azimuths, responses / np.sqrt(np.mean(np.abs(responses) ** 2)), str(path))


def _in_one_run(azimuths: Float[np.ndarray, " A"]) -> Float[np.ndarray, " A"]:
    """A sector that is written as 0 to 40 and 320 to 360 runs from −40 to 40."""
    known = np.unique(azimuths)
    if not known[0] < 180 < known[-1]:
        return azimuths
    gaps, behind = np.diff(known, append=known[0] + 360), np.searchsorted(known, 180) - 1
    if gaps[behind] <= max(WIDEST_BRIDGED_GAP_DEG, 2 * np.delete(gaps, behind).max()):
        return azimuths
    return np.round(azimuths - 360 * (azimuths >= 180), 6)


def _columns(table: Table) -> tuple[Float[np.ndarray, " A"], Complex[np.ndarray, "A M"]]:
    values, header = table.values, table.header
    if header is None:
        if values.shape[1] % 2 == 0:
            raise InputError(
                f"{table.file} has {values.shape[1]} columns and no header: expected the azimuth, "
                "then a real and an imaginary part for each antenna"
            )
        _require(table, 0, "azimuth", measured=list(range(1, values.shape[1])))
        return _degrees(table, values[:, 0], ""), values[:, 1::2] + 1j * values[:, 2::2]
    parts = {part: _part_columns(header, words) for part, words in _PARTS.items()}
    others = [i for i in range(len(header)) if not any(i in p.values() for p in parts.values())]
    measured = [column for columns in parts.values() for column in columns.values()]
    elevations = [i for i in others if _ELEVATION.match(header[i])]
    others = [i for i in others if i not in elevations]
    named = [i for i in others if _AZIMUTH.match(header[i])] or others
    pair = ("re", "im") if parts["re"] else ("magnitude", "phase")
    first, second = (parts[part] for part in pair)
    if len(named) != 1 or not first or first.keys() != second.keys():
        raise InputError(
            f"{table.file} needs the columns azimuth, re0, im0, re1, im1, ... (or mag0, phase0, "
            f"...), and has {len(header)}: {', '.join(header[:5])}, ..., {header[-1]}"
        )
    _require(table, named[0], "azimuth", measured)
    values = values[~np.isnan(values[:, measured]).all(axis=1)]
    for column in elevations:
        if not np.isnan(values[:, column]).all():  # or it was never filled in
            _require(table, column, "elevation", measured)
            values = values[_level_cut(table, values, named[0], column)]
    left, right = ([columns[m] for m in sorted(columns)] for columns in (first, second))
    azimuths = _degrees(table, values[:, named[0]], header[named[0]])
    if pair[0] == "re":
        return azimuths, values[:, left] + 1j * values[:, right]
    magnitude = 10 ** (values[:, left] / 20) if "db" in header[left[0]] else values[:, left]
    if (magnitude < 0).any():
        raise InputError(f"{table.file} has negative magnitudes: if in dB, name them mag0_db, ...")
    phase = np.radians(_degrees(table, values[:, right], header[right[0]]))
    return azimuths, magnitude * np.exp(1j * phase)


def _level_cut(
    table: Table, values: Float[np.ndarray, "R C"], azimuth: int, elevation: int
) -> Bool[np.ndarray, " R"]:
    """The rows at the elevation nearest to 0, and those just off it at other azimuths."""
    names = [(table.header or [])[column] for column in (azimuth, elevation)]
    level = min(np.unique(values[:, elevation]), key=abs)
    off = np.abs(values[:, elevation] - level)
    places = np.unique(values[:, azimuth], return_inverse=True)[1]
    least = np.full(len(off), np.inf)
    np.minimum.at(least, places, off)
    stray = np.radians(_READBACK_DEG) if "rad" in " ".join(names) else _READBACK_DEG
    kept = (off == least[places]) & (off < stray)
    if not kept.all():
        share = f"{kept.sum()} of {len(kept)} rows"
        log.warning(f"{table.file}: using the {share} at {names[1]}={level:g}")
    return kept


def _require(table: Table, column: int, angle: str, measured: list[int]) -> None:
    """Refuse a row that holds responses and does not say where they were measured."""
    empty = np.isnan(table.values)
    if len(rows := np.flatnonzero(empty[:, column] & ~empty[:, measured].all(axis=1))):
        more = f" (and {len(rows) - 1} more)" * (len(rows) > 1)
        raise InputError(
            f"{table.file}, line {table.lines[rows[0]]}{more}: the {angle} is empty. "
            "Fill it in, or delete the row"
        )


def _part_columns(header: list[str], words: str) -> dict[int, int]:
    """The column of each antenna's part, by the antenna number in its name."""
    word = re.compile(rf"(?<![a-z])({words})(?![a-z])")
    numbers = (re.search(r"\d+", name) if word.search(name) else None for name in header)
    return {int(number[0]): column for column, number in enumerate(numbers) if number}


def _degrees(table: Table, angles: np.ndarray, name: str) -> np.ndarray:
    if "rad" in name:
        return np.degrees(angles)
    if "deg" not in name and 0 < np.abs(np.nan_to_num(angles)).max(initial=0) < 6.3:
        raise InputError(
            f"{table.file}: the angles in column {name or 1!r} could be radians or degrees: "
            "end the column's name with _rad or _deg"
        )
    return angles


def _turn(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The phasor that brings each row of `source` nearest to `target`."""
    return np.exp(1j * np.angle(np.sum(source.conj() * target, axis=-1, keepdims=True)))


def _merged(azimuths: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, first, group = np.unique(azimuths, return_index=True, return_inverse=True)
    total = np.zeros_like(rows[first])
    np.add.at(total, group, rows * _turn(rows, rows[first][group]))
    return distinct, total / np.bincount(group)[:, None]


def _interpolate(known: np.ndarray, rows: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
    """Linear, apart from the rows' common phase.

    Measured rows often have unrelated phase references, and a plain mean of two could cancel.
    """
    place = np.interp(azimuths, known, np.arange(len(known)))
    below = np.minimum(place.astype(int), len(known) - 2)
    share, turns = (place - below)[..., None], _turn(rows[:-1], rows[1:])
    blend = (1 - share) * rows[below] + share * (rows[1:] / turns)[below]
    return blend * np.exp(1j * share * np.angle(turns)[below])
