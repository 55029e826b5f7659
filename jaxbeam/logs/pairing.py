"""Which beam each column of a matrix of powers was read on."""

import logging
import re
from itertools import product

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.formats.sheets import Sheet
from jaxbeam.logs.beam_names import (
    beam_names,
    could_be_rows,
    naming_columns,
    number_in,
    tells_apart,
)
from jaxbeam.logs.columns import ANGLE_WORDS, ID_WORDS, LABEL_WORDS, is_counter, named, trimmed

_POWER_UNIT = re.compile(r"[ _]+[(\[]?(db[mw]?|.?w)[)\]]?$")  # at the end of a name
_ANGLE = re.compile(r"([^\d+-]*)([+-]?\d+(?:\.\d+)?)(\D*)")
_ROUNDING = 0.5  # of angles in a header
_log = logging.getLogger("jaxbeam")


def power_columns(sheet: Sheet, listed: Sheet, label_columns: int | None) -> list[int]:
    """One column for each beam, in the beams' order."""
    everything = list(range(len(sheet.names)))
    bare = [_POWER_UNIT.sub("", name) for name in sheet.names]
    numbers = [re.sub(r"^[a-z_ ]+(?=\d+$)", "", name) for name in bare]
    for wanted, names in product(beam_names(listed), (sheet.names, bare, numbers)):
        if all(names.count(label) == 1 for label in wanted):
            return [names.index(label) for label in wanted]
    if by_angle := _by_angle(sheet, bare, listed):
        return by_angle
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


def natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _by_angle(sheet: Sheet, names: list[str], listed: Sheet) -> list[int] | None:
    """The columns that are headed with the beams' angles, under whatever name the beams have."""
    headed = _numbers_in_header(names)
    # Numbers that count rows could also be ranks, as in a column `angle_index`.
    if could_be_rows([f"{angle:g}" for angle in headed], listed):
        return None
    angles, stated = np.array(sorted(headed)), named(listed, ANGLE_WORDS)
    whole, counted = len(headed) == len(listed), is_counter(angles)
    for index in sorted(naming_columns(listed), key=lambda index: index not in stated):
        if index in listed.numeric and (whole or (index in stated and not counted)):
            own = listed.columns[index]
            nearest = angles[np.searchsorted((angles[1:] + angles[:-1]) / 2, own)]
            if len({*nearest}) == len(own) and (np.abs(nearest - own) <= _ROUNDING).all():
                return [headed[angle] for angle in nearest]
    if whole and stated:
        message = "Left out the angles in %s, which are not those that head %s."
        _log.warning(message, listed.origin, sheet.origin)
    return None


def _numbers_in_header(names: list[str]) -> dict[float, int]:
    """The column of each number, among the most names that differ in nothing else."""
    forms: dict[tuple[str, str], list[tuple[float, int]]] = {}
    for column, name in enumerate(names):
        if found := _ANGLE.fullmatch(name):
            forms.setdefault((found[1], found[3]), []).append((float(found[2]), column))
    numbered = max(forms.values(), key=len, default=[])
    return dict(numbered) if len(dict(numbered)) == len(numbered) else {}


def _in_order_of_beams(sheet: Sheet, listed: Sheet, names: dict[int, str]) -> list[int]:
    """These named columns, by their numbers if those are out of order."""
    columns = list(names)
    by_number = sorted(columns, key=lambda index: natural_order(names[index]))
    numbers = [number_in(names[index]) for index in by_number]
    found = _numberings(listed, numbers)
    stated = [own for index, own in found.items() if _is_id(listed, index)]
    as_given = [number_in(name) for name in names.values()]
    if by_number == columns:
        if any(own != numbers for own in stated or found.values()):
            _warn_of_pairing_in_order(sheet, listed)
        return columns
    if as_given in (stated or found.values()):
        return columns
    if stated and all(own == stated[0] for own in stated):
        return [by_number[numbers.index(number)] for number in stated[0]]
    if any(own != numbers for own in found.values()):
        raise InputError(
            f"{sheet.origin} may follow the order of {listed.origin} or its column "
            f"{', '.join(repr(listed.names[index]) for index in found)}: "
            "give that file a column `beam` with the numbers that are meant"
        )
    as_text = columns == sorted(columns, key=names.__getitem__)  # as a pivot sorts them: 1, 10, 2
    if found or as_text or is_counter(np.array(numbers)):
        _log.warning("Put the columns of %s in the order of their numbers.", sheet.origin)
        return by_number
    if min(numbers) >= 0:
        _warn_of_pairing_in_order(sheet, listed)
    return columns


def _warn_of_pairing_in_order(sheet: Sheet, listed: Sheet) -> None:
    _log.warning(
        "Paired the columns of %s with the rows of %s in their order. To pair them by "
        "their numbers, name the beams' column of those `beam`.",
        sheet.origin,
        listed.origin,
    )


def _numberings(listed: Sheet, numbers: list[int]) -> dict[int, list[int]]:
    """The columns that give each beam one of these numbers, and cannot be antennas."""
    found = {index: [*map(number_in, listed.text(index))] for index in naming_columns(listed)}
    return {i: own for i, own in found.items() if tells_apart(own) and sorted(own) == numbers}


def _is_id(listed: Sheet, column: int) -> bool:
    """Of text, named so, or unnamed as pandas' index is, and unlike a rank."""
    unnamed = not listed.names[column]
    return unnamed or column not in listed.numeric or column in named(listed, ID_WORDS)


def _filled(sheet: Sheet, column: int) -> np.ndarray:
    values = sheet.numbers([column])[:, 0]
    return values[~np.isnan(values)]


def _is_words(cells: np.ndarray) -> bool:
    """Unlike a column of powers with a mistyped cell."""
    filled = [cell for cell in cells.tolist() if cell]
    return 2 * sum(not re.fullmatch(r"[-+.,e\d]+", cell) for cell in filled) > len(filled)
