"""A ReadingLog from a matrix of users by beams, or from a file with one reading a row."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Complex, Float

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.files import PathLike, check_format_version
from jaxbeam.formats.sheets import Sheet, read_sheet
from jaxbeam.formats.tables import NOBODY_NAMES
from jaxbeam.logs.beam_names import beam_numbers
from jaxbeam.logs.columns import (
    BEAM_WORDS,
    POWER_WORDS,
    USER_WORDS,
    named,
    trimmed,
    user_columns,
    weights_in,
)
from jaxbeam.logs.headers import headed_beams, headed_log, headed_powers, users_only
from jaxbeam.logs.log import DBM_RANGE, FORMAT_VERSION, ReadingLog, distinct_rows
from jaxbeam.logs.pairing import natural_order, power_columns
from jaxbeam.logs.units import PHASE_UNITS, POWER_UNITS, to_dbm
from jaxbeam.radio.phases import MAX_BITS
from jaxbeam.readings import NOBODY

_FAR_BELOW_A_MILLIWATT = -30  # dBm
_log = logging.getLogger("jaxbeam")


@checked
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
        columns = power_columns(sheet, listed, label_columns)
        names = sheet.titles(columns)
        dbm = to_dbm(sheet.numbers(columns), self.unit, names, self.floor_dbm, sheet.origin)
        users, muted = _users_of_rows(sheet, columns, chosen[kept])
        _warn_of_strays(dbm, users, sheet.origin)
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
            settings = beam_numbers(sheet, _one_column(sheet, column, "beam"), listed, first_beam)
        users = sorted(set(labels) - NOBODY_NAMES, key=natural_order)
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


def _users_of_rows(
    sheet: Sheet, powers: list[int], muted: Bool[np.ndarray, " U"]
) -> tuple[list[str], Bool[np.ndarray, " U"]]:
    """Each row's name, and whether it was read while nobody transmitted."""
    labels = {i: sheet.text(i) for i in range(len(sheet.columns)) if i not in powers}
    stated = [i for i in user_columns(sheet) if i in labels]
    for index, names in labels.items():
        muted = muted | np.isin(names, ["nobody", "muted", *["-1"] * (index in stated)])
    chosen = [i for i in (*stated, *range(min(powers))) if any(labels[i])]
    return labels[chosen[0]] if chosen else list(map(str, np.cumsum(~muted) - 1)), muted


def _warn_of_strays(dbm: Float[np.ndarray, "U S"], users: list[str], origin: str) -> None:
    """A header or a footer, such as `Temperature,23.5`, that nothing else gave away."""
    strays = (dbm > 0).any(axis=1) & ~(dbm < 0).any(axis=1)
    if strays.any() and np.nanmedian(dbm) < _FAR_BELOW_A_MILLIWATT:
        shown = ", ".join(repr(users[row]) for row in np.flatnonzero(strays)[:5])
        _log.warning("Took the row %s of %s for a user, though it is over 0 dBm.", shown, origin)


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
