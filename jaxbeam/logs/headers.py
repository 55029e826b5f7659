"""Headers that hold numbers, and footers, which a table's reader takes for rows of data."""

import logging

import numpy as np

from jaxbeam.formats.sheets import Sheet
from jaxbeam.logs.columns import BEAM_WORDS, LABEL_WORDS, POWER_WORDS, USER_HEADINGS, is_counter
from jaxbeam.logs.units import words

_TITLES = (LABEL_WORDS | BEAM_WORDS | USER_HEADINGS) - {"x", "y", "z"}  # which may name users
_NOT_USERS = USER_HEADINGS | {"average", "mean", "total", "grand total", "end"}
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
    header = _may_have_header(sheet) and POWER_WORDS & {*words(" ".join(sheet.first_row))}
    return sheet.headed_by_first_row() if header else sheet


def headed_powers(sheet: Sheet, listed: Sheet) -> Sheet:
    """The first row may hold the beams' numbers or angles. Rows such as a total are no users."""
    if _may_have_header(sheet):
        first = sheet.numbers(sheet.numeric)[0]
        first = first[~np.isnan(first)]
        labels = (listed.columns[index] for index in listed.numeric)
        if (
            is_counter(np.sort(first))
            or any(np.array_equal(np.sort(first), np.sort(column)) for column in labels)
            or sheet.first_row[0] in _TITLES
        ):
            sheet = sheet.headed_by_first_row()
        elif _are_angles(first):
            _log.warning("Took the first row of %s for the beams' angles.", sheet.origin)
            sheet = sheet.headed_by_first_row()
    names = np.array(sheet.text(0))
    if (others := np.isin(names, list(_NOT_USERS))).any() and not others.all():
        _log.warning("Left out the row %r of %s.", ", ".join(names[others]), sheet.origin)
        sheet = sheet.only(~others)
    return sheet


def _may_have_header(sheet: Sheet) -> bool:
    return not any(sheet.names) and bool(sheet.numeric) and len(sheet) > 1


def _are_angles(values: np.ndarray) -> bool:
    """In even steps, or rising or falling through broadside."""
    steps = np.diff(values)
    if len(values) < _LEAST_ANGLES or not ((steps > 0).all() or (steps < 0).all()):
        return False
    return bool(np.allclose(steps, steps.mean(), rtol=0.01) or values[0] * values[-1] < 0)
