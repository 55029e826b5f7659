"""Headers that hold numbers, and footers, which a table's reader takes for rows of data."""

import logging
import re
from collections import Counter

import numpy as np
from jaxtyping import Bool

from jaxbeam.formats.sheets import Sheet
from jaxbeam.logs.columns import (
    ANGLE_WORDS,
    BEAM_WORDS,
    LABEL_WORDS,
    POWER_WORDS,
    USER_HEADINGS,
    is_counter,
    user_columns,
)
from jaxbeam.logs.units import words

_TITLES = (LABEL_WORDS | BEAM_WORDS | USER_HEADINGS) - {"x", "y", "z"}  # which may name users
_SUMMARY_WORDS = {"average", "avg", "mean", "median", "std", "stdev", "sum", "total", "count"}
_QUALIFIERS = {"grand", "dev", "of", "over", "all", "per", "in", "value", "deg", "degrees", "°"}
_QUALIFIERS |= {"db", "rad", "users", *POWER_WORDS, *BEAM_WORDS}
_LEAST_ANGLES = 8  # fewer powers could rise in even steps by chance
_log = logging.getLogger("jaxbeam")


def headed_beams(sheet: Sheet) -> Sheet:
    """pandas heads a matrix with 0, 1, 2, ..., which could also be a beam's codes."""
    if not _may_have_header(sheet):
        return sheet
    first, *rest = sheet.numbers(sheet.numeric)
    numbers = first[~np.isnan(first)]
    titled = sheet.first_row[0] in _TITLES
    unlike = np.isnan(first[0]) or not np.isin(rest, [0, *numbers]).all()
    short = np.nanmax(np.abs(rest)) < len(numbers) / 2
    header = is_counter(numbers) and (titled or unlike or short)
    return sheet.headed_by_first_row() if header else sheet


def headed_log(sheet: Sheet) -> Sheet:
    """Its antennas may be named 0, 1, 2, ..."""
    if not _may_have_header(sheet):
        return sheet
    first, second = (set(words(" ".join(sheet.only(slice(n, n + 1)).first_row))) for n in (0, 1))
    header = POWER_WORDS & (first - second) and _are_names(_first_numbers(sheet))
    return sheet.headed_by_first_row() if header else sheet


def headed_powers(sheet: Sheet, listed: Sheet) -> Sheet:
    """The first row may hold the beams' numbers or angles."""
    if _may_have_header(sheet):
        first = _first_numbers(sheet)
        labels = (listed.columns[index] for index in listed.numeric)
        if (
            is_counter(np.sort(first))
            or any(np.array_equal(np.sort(first), np.sort(column)) for column in labels)
            or (sheet.first_row[0] in _TITLES and _are_names(first))
        ):
            sheet = sheet.headed_by_first_row()
        elif _are_angles(first, sheet.numbers(sheet.numeric)[1:]):
            _log.warning("Took the first row of %s for the beams' angles.", sheet.origin)
            sheet = sheet.headed_by_first_row()
    return sheet


def users_only(sheet: Sheet, muted: Bool[np.ndarray, " U"]) -> Bool[np.ndarray, " U"]:
    """Which rows are readings. Rows such as a total are not, unless the user calls them muted."""
    names = np.array(sheet.labels or sheet.text(0))
    if headed := user_columns(sheet):
        stated = np.array(sheet.text(headed[0]))
        names = np.where(stated == "", names, stated)
    others = _not_users(sheet, names) & ~muted
    if others.any() and not others.all():
        _log.warning("Left out the row %r of %s.", ", ".join(names[others]), sheet.origin)
    kept = ~others | others.all()
    if doubtful := [name for name in names[kept & ~muted] if _first_word(name) in _SUMMARY_WORDS]:
        _log.warning("Took the row %r of %s for a user.", ", ".join(doubtful), sheet.origin)
    return kept


def _not_users(sheet: Sheet, names: np.ndarray) -> Bool[np.ndarray, " U"]:
    """Summaries, angles, and the header again where files were joined."""
    others = np.array([_names_no_user(name) for name in names])
    # At the table's edge, a first word is enough, unless users share it.
    firsts = np.array([_first_word(name) for name in names])
    counts = Counter(firsts[~others])
    likely = np.isin(firsts, [w for w in _SUMMARY_WORDS | ANGLE_WORDS if counts[w] == 1])
    others |= np.logical_and.accumulate((others | likely)[::-1])[::-1]
    others[0] |= likely[0] and firsts[0] in ANGLE_WORDS
    if sheet.numeric:
        values = sheet.numbers(sheet.numeric)
        headings = np.isin(names, [*USER_HEADINGS, "end"])
        others |= headings & [_are_names(row[~np.isnan(row)]) for row in values]
        remark = len(words(names[-1])) > 2 or re.fullmatch(r"\W+", names[-1])
        others[-1] |= bool(remark) and np.isnan(values[-1]).all()
        # These two may also be people.
        for name, extreme in (("max", np.fmax), ("min", np.fmin)):
            ends = extreme.reduce(values[~others], initial=np.nan)
            others |= np.isin(names, [name]) & (values == ends).all(axis=1)
    return others


def _names_no_user(label: str) -> bool:
    """As `Grand total` or `Angle (deg)`, and unlike `Grand Hall` or `Mean 2`."""
    said = set(words(label)) - _QUALIFIERS
    return bool(said) and said <= _SUMMARY_WORDS | ANGLE_WORDS and not re.search(r"\d", label)


def _first_word(label: str) -> str:
    """Empty if the label has a number, as users' do."""
    return "" if re.search(r"\d", label) else "".join(words(label)[:1])


def _first_numbers(sheet: Sheet) -> np.ndarray:
    first = sheet.only(slice(1)).numbers(sheet.numeric)[0]
    return first[~np.isnan(first)]


def _are_names(values: np.ndarray) -> bool:
    """Whole numbers that could be neither dBm nor watts."""
    return values.dtype.kind != "c" and not (values % 1).any() and bool((values >= 0).all())


def _may_have_header(sheet: Sheet) -> bool:
    return not any(sheet.names) and bool(sheet.numeric) and len(sheet) > 1


def _are_angles(values: np.ndarray, powers: np.ndarray) -> bool:
    """Rising or falling, and far above all powers, in even steps, or through broadside."""
    steps = np.diff(values)
    if len(values) < 3 or values.max() <= 0 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if values.max() > 10 and not (powers > 1e-3).any():
        return True
    even = np.allclose(steps, steps.mean(), rtol=0.01)
    return len(values) >= _LEAST_ANGLES and bool(even or values[0] * values[-1] < 0)
