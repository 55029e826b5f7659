"""A ReadingLog from a matrix of users by beams, or from a file with one reading a row."""

import logging
import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Complex, Int

from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.files import PathLike, check_format_version
from jaxbeam.formats.sheets import Sheet, read_sheet
from jaxbeam.formats.tables import NOBODY_NAMES
from jaxbeam.logs.columns import (
    BEAM_WORDS,
    LABEL_WORDS,
    POWER_WORDS,
    USER_HEADINGS,
    USER_WORDS,
    is_counter,
    named,
    trimmed,
    weights_in,
)
from jaxbeam.logs.headers import headed_beams, headed_log, headed_powers, users_only
from jaxbeam.logs.log import DBM_RANGE, FORMAT_VERSION, ReadingLog, distinct_rows
from jaxbeam.logs.units import PHASE_UNITS, POWER_UNITS, to_dbm
from jaxbeam.radio.phases import MAX_BITS
from jaxbeam.readings import NOBODY

_POWER_UNIT = re.compile(r"[ _]+[(\[]?(db[mw]?|.?w)[)\]]?$")  # at the end of a name
_log = logging.getLogger("jaxbeam")


def read_log(
    log: PathLike | None = None,
    *,
    beams: PathLike | None = None,
    powers: PathLike | None = None,
    unit: str | None = None,
    phases: str | None = None,
    code_bits: int | None = None,
    floor_dbm: float | None = None,
    antennas: int | None = None,
    label_columns: int | None = None,
    muted_row: int | None = None,
    first_beam: int | None = None,
) -> ReadingLog:
    """Give `beams` and `powers`, or a `log` with one reading a row. docs/fit.md has the rest."""
    for name, choice, choices in (("unit", unit, POWER_UNITS), ("phases", phases, PHASE_UNITS)):
        if choice is not None:
            check_choice(name, choice, choices)
    for name, value, low, high in (
        ("code_bits", code_bits, 1, MAX_BITS),
        ("floor_dbm", floor_dbm, *DBM_RANGE),
        ("antennas", antennas, 1, 2**16),
        ("label_columns", label_columns, 0, 2**16),
        ("first_beam", first_beam, 0, 2**31),
    ):
        if value is not None:
            check_range(name, value, low, high)
    reader = _Reader(unit, phases, code_bits, floor_dbm, antennas)
    listed = None if beams is None else headed_beams(read_sheet(beams, "beams"))
    if log is not None and powers is None:
        if (label_columns, muted_row) != (None, None):
            raise InputError("label_columns and muted_row are for powers=, and not for log=")
        _check_version(Path(log).expanduser())
        return reader.rows(headed_log(read_sheet(log, "log")), listed, first_beam)
    if log is None and powers is not None and listed is not None:
        return reader.matrix(read_sheet(powers, "powers"), listed, label_columns, muted_row)
    raise InputError("give beams=B.csv and powers=P.csv, or log=L.csv with one reading a row")


@dataclass(frozen=True)
class _Reader:
    unit: str | None
    phases: str | None
    code_bits: int | None
    floor_dbm: float | None
    antennas: int | None

    def weights(self, sheet: Sheet, skipped: tuple[int, ...] = ()) -> Complex[np.ndarray, "S M"]:
        columns = [index for index in range(len(sheet.names)) if index not in skipped]
        return weights_in(sheet, columns, self.phases, self.code_bits, self.antennas)

    def matrix(
        self, sheet: Sheet, listed: Sheet, label_columns: int | None, muted_row: int | None
    ) -> ReadingLog:
        listed, sheet = _upright(listed, sheet)
        beams = self.weights(listed)
        sheet = headed_powers(sheet, listed)
        if muted_row is not None:
            check_range("muted_row", muted_row, 0, len(sheet) - 1)
        chosen = np.arange(len(sheet)) == muted_row
        kept = users_only(sheet, chosen)
        sheet = sheet if kept.all() else sheet.only(kept)
        columns = _power_columns(sheet, listed, label_columns)
        names = sheet.titles(columns)
        dbm = to_dbm(sheet.numbers(columns), self.unit, names, self.floor_dbm, sheet.origin)
        users, muted = _users_of_rows(sheet, columns)
        muted |= chosen[kept]
        rows, settings = np.indices(dbm.shape).reshape(2, -1)
        senders = np.where(muted[rows], NOBODY, rows)
        users = ["nobody" if quiet else user for user, quiet in zip(users, muted, strict=True)]
        return ReadingLog(beams, settings, senders, dbm.ravel(), tuple(users))

    def rows(self, sheet: Sheet, listed: Sheet | None, first_beam: int | None) -> ReadingLog:
        if any(sheet.names):
            power = _power_column(sheet)
            user = _one_column(sheet, sorted({*named(sheet, USER_WORDS)} - {power}), "user")
        elif sheet.numeric:
            user, power = 0, trimmed(sheet, sheet.numeric)[-1]
        else:
            raise InputError(f"{sheet.place(0)} is no header, and no column holds only numbers")
        names = sheet.titles([power])
        dbm = to_dbm(sheet.numbers([power])[:, 0], self.unit, names, self.floor_dbm, sheet.origin)
        # A row of empty cells is no reading, and a lone remark names no user.
        kept = ~np.isnan(dbm) | np.any([c == c for c in sheet.columns if c.dtype.kind != "U"], 0)
        phrases = sum(c != "" for c in sheet.columns if c.dtype.kind == "U")
        labels = np.where(kept | (phrases > 1), sheet.text(user), "").tolist()
        sheet = replace(sheet, columns=[c[kept] for c in sheet.columns], lines=sheet.lines[kept])
        if listed is None:
            beams, settings = distinct_rows(self.weights(sheet, (user, power)))
        else:
            column = named(sheet, BEAM_WORDS) if any(sheet.names) else [1]
            beams = self.weights(listed)
            settings = _beam_numbers(sheet, _one_column(sheet, column, "beam"), listed, first_beam)
        users = sorted(set(labels) - NOBODY_NAMES, key=_natural_order)
        numbers = {name: number for number, name in enumerate(users)}
        senders = np.array([numbers.get(label, NOBODY) for label in labels])
        return ReadingLog(beams, settings, senders[kept], dbm[kept], tuple(users))


def _check_version(file: Path) -> None:
    if file.is_file():
        with file.open("rb") as stream:
            if found := re.match(rb"# jaxbeam log; format_version=(\d+)", stream.readline(80)):
                check_format_version(file, {"format_version": int(found[1])}, FORMAT_VERSION)


def _upright(listed: Sheet, powers: Sheet) -> tuple[Sheet, Sheet]:
    """Bare matrices may have a beam in each column, or a user in each."""
    width = len(powers.columns)
    if len(listed) != width and not any(listed.names + powers.names):
        if len(listed.numeric) == len(listed.columns) == width:
            return _transposed(listed, "a beam"), powers
        if len(listed) == len(powers) and len(powers.numeric) == width and width != len(listed) + 1:
            return listed, _transposed(powers, "a user")
    return listed, powers


def _transposed(sheet: Sheet, what: str) -> Sheet:
    _log.warning("Read %s with %s in each column, since only that fits.", sheet.origin, what)
    rows = list(np.stack(sheet.columns, axis=1))
    return replace(sheet, names=[""] * len(rows), columns=rows, lines=1 + np.arange(len(rows[0])))


def _beam_names(listed: Sheet) -> list[list[str]]:
    """Each column that tells all beams apart: the first of text, and those named like `beam`."""
    own = [
        index for index in named(listed, BEAM_WORDS) if not re.search(r"\d", listed.names[index])
    ]
    columns = [listed.labels or [], *(listed.text(index) for index in own)]
    return [names for names in columns if len(set(names)) == len(listed)]


def _power_columns(sheet: Sheet, listed: Sheet, label_columns: int | None) -> list[int]:
    """One column for each beam, in the beams' order."""
    everything = list(range(len(sheet.names)))
    bare = [_POWER_UNIT.sub("", name) for name in sheet.names]
    numbers = [re.sub(r"^[a-z_ ]+(?=\d+$)", "", name) for name in bare]
    for wanted, names in product(_beam_names(listed), (sheet.names, bare, numbers)):
        if all(names.count(label) == 1 for label in wanted):
            return [names.index(label) for label in wanted]
    if label_columns is not None:
        columns = trimmed(sheet, everything[label_columns:], len(listed))
    else:
        columns = [i for i in everything if i in sheet.numeric or not _is_words(sheet.columns[i])]
        while len(columns) > len(listed) and (
            columns[0] in named(sheet, LABEL_WORDS) or is_counter(_filled(sheet, columns[0]))
        ):
            columns.pop(0)
        sheet.numbers(columns)  # names a mistyped cell
        columns = trimmed(sheet, columns, len(listed))
    if len(columns) != len(listed):
        extra = len(columns) - len(listed)
        advice = f": if labels come first, add label_columns={columns[extra]}" if extra > 0 else ""
        raise InputError(
            f"{sheet.origin} has {len(columns)} columns of numbers, but {listed.origin} has "
            f"{len(listed)} beams{advice}"
        )
    return _in_order_of_beams(sheet, listed, {index: bare[index] for index in columns})


def _in_order_of_beams(sheet: Sheet, listed: Sheet, names: dict[int, str]) -> list[int]:
    """These named columns, by their numbers if those are out of order."""
    columns = list(names)
    by_number = sorted(columns, key=lambda index: _natural_order(names[index]))
    numbers = [_number_in(names[index]) for index in by_number]
    ids = [[*map(_number_in, listed.text(index))] for index in _label_columns(listed)]
    ids = [own for own in ids if len(set(own)) == len(own) and sorted(own) == numbers]
    if by_number == columns:
        if ids and numbers not in ids:
            _log.warning(
                "Paired the columns of %s with the rows of %s in their order. To pair them by "
                "their numbers, name the beams' column of those `beam`.",
                sheet.origin,
                listed.origin,
            )
        return columns
    if ids:
        return [by_number[numbers.index(number)] for number in ids[0]]
    as_text = columns == sorted(columns, key=names.__getitem__)  # as a pivot sorts them: 1, 10, 2
    if as_text or is_counter(np.array(numbers)):
        _log.warning("Put the columns of %s in the order of their numbers.", sheet.origin)
        return by_number
    return columns


def _label_columns(listed: Sheet) -> list[int]:
    """Those that cannot be antennas, which have numbers in their names or no names at all."""
    headed = any(listed.names)
    return [
        index
        for index, name in enumerate(listed.names)
        if index not in listed.numeric or (headed and not re.search(r"\d", name))
    ]


def _number_in(name: str) -> int:
    """Of a name such as `b7` or `rssi_7`, and else −1."""
    found = re.fullmatch(r"[a-z_ #]*(\d{1,9})", name)
    return int(found[1]) if found else -1


def _users_of_rows(sheet: Sheet, powers: list[int]) -> tuple[list[str], Bool[np.ndarray, " U"]]:
    """Each row's name, and whether it was read while nobody transmitted."""
    labels = {i: sheet.text(i) for i in range(len(sheet.columns)) if i not in powers}
    muted = np.zeros(len(sheet), bool)
    for index, names in labels.items():
        muted |= np.isin(
            names, ["nobody", "muted", *["-1"] * (sheet.names[index] in USER_HEADINGS)]
        )
    stated = [i for i in labels if sheet.names[i] in USER_HEADINGS]
    chosen = [i for i in (*stated, *range(min(powers))) if any(labels[i])]
    return labels[chosen[0]] if chosen else list(map(str, range(len(sheet)))), muted


def _filled(sheet: Sheet, column: int) -> np.ndarray:
    values = sheet.numbers([column])[:, 0]
    return values[~np.isnan(values)]


def _is_words(cells: np.ndarray) -> bool:
    """Unlike a column of powers with a mistyped cell."""
    filled = [cell for cell in cells.tolist() if cell]
    return 2 * sum(not re.fullmatch(r"[-+.,e\d]+", cell) for cell in filled) > len(filled)


def _natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _power_column(sheet: Sheet) -> int:
    """Beside `rssi`, a column `power` may well be what was sent."""
    found = named(sheet, POWER_WORDS)
    power = _one_column(sheet, found, "power")
    if others := [repr(sheet.names[i]) for i in found if i != power and i in sheet.numeric]:
        _log.warning("Read the column 'power' of %s, and not %s.", sheet.origin, ", ".join(others))
    return power


def _one_column(sheet: Sheet, found: list[int], name: str) -> int:
    exact = [index for index in found if sheet.names[index] == name]
    if len(exact or found) != 1:
        names = ", ".join(map(repr, [sheet.names[i] for i in found] or sheet.names[:12]))
        raise InputError(f"{sheet.origin} needs one column named {name!r}, and has {names}")
    return (exact or found)[0]


def _beam_numbers(
    sheet: Sheet, column: int, listed: Sheet, first: int | None
) -> Int[np.ndarray, " R"]:
    """Each reading's row of the beams' file, from its label or its number."""
    labels = sheet.text(column)
    fitting = (names for names in _beam_names(listed) if first is None and {*labels} <= {*names})
    known = next(fitting, listed.labels or [])
    if column in sheet.numeric and not set(labels) <= set(known):
        if first is None and ("0" in labels) == (str(len(listed)) in labels):
            raise InputError(
                f"{sheet.origin} must number its {len(listed)} beams from 0 or from 1: "
                "add first_beam=0 or first_beam=1"
            )
        first = int("0" not in labels) if first is None else first
        known = list(map(str, range(first, first + len(listed))))
    places = {label: place for place, label in enumerate(known)}
    if strangers := [row for row, label in enumerate(labels) if label not in places]:
        row = strangers[0]
        raise InputError(f"{sheet.place(row)}: {listed.origin} has no beam {labels[row]!r}")
    return np.array([places[label] for label in labels])
