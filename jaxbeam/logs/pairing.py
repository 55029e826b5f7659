"""Which beam each power of a log was read on."""

import logging
import re
from itertools import product

import numpy as np
from jaxtyping import Int

from jaxbeam.errors import InputError
from jaxbeam.formats.sheets import Sheet
from jaxbeam.logs.columns import (
    ANGLE_WORDS,
    BEAM_WORDS,
    ID_WORDS,
    LABEL_WORDS,
    is_counter,
    named,
    trimmed,
)

_POWER_UNIT = re.compile(r"[ _]+[(\[]?(db[mw]?|.?w)[)\]]?$")  # at the end of a name
_DEGREES = re.compile(r"(\.0+)? ?(deg|°)?$")
_log = logging.getLogger("jaxbeam")


def power_columns(sheet: Sheet, listed: Sheet, label_columns: int | None) -> list[int]:
    """One column for each beam, in the beams' order."""
    everything = list(range(len(sheet.names)))
    bare = [_POWER_UNIT.sub("", name) for name in sheet.names]
    numbers = [re.sub(r"^[a-z_ ]+(?=\d+$)", "", name) for name in bare]
    degrees = [_DEGREES.sub("", name) for name in bare]
    for wanted, names in (
        *product(_beam_names(listed), (sheet.names, bare, numbers)),
        *product(_angles(listed), [degrees]),
    ):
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


def beam_numbers(
    sheet: Sheet, column: int, listed: Sheet, first: int | None
) -> Int[np.ndarray, " R"]:
    """Each reading's row of the beams' file, from its label or its number."""
    labels = sheet.text(column)
    fitting = (names for names in _beam_names(listed) if first is None and {*labels} <= {*names})
    known = next(fitting, None) or (first is None and _ids(listed, labels)) or listed.labels or []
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


def natural_order(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _beam_names(listed: Sheet) -> list[list[str]]:
    """Each column that tells all beams apart: the first of text, and those named like `beam`."""
    texts = [listed.labels] if listed.labels and len(set(listed.labels)) == len(listed) else []
    return [*texts, *_telling(listed, named(listed, BEAM_WORDS)).values()]


def _telling(listed: Sheet, columns: list[int]) -> dict[int, list[str]]:
    """Those of these columns that tell all beams apart, and are not numbered as antennas are."""
    own = {i: listed.text(i) for i in columns if not re.search(r"\d", listed.names[i])}
    return {index: names for index, names in own.items() if len(set(names)) == len(listed)}


def _angles(listed: Sheet) -> list[list[str]]:
    """Unlike the ranks in a column `angle_index`."""
    columns = _telling(listed, named(listed, ANGLE_WORDS)).values()
    return [angles for angles in columns if not _could_be_rows(angles, listed)]


def _ids(listed: Sheet, labels: list[str]) -> list[str] | None:
    """The beams' column `id`, or one like it, if it has these labels and does not count rows."""
    columns = [index for index, name in enumerate(listed.names) if name in ID_WORDS]
    columns += [0] * (any(listed.names) and not listed.names[0])  # pandas' index
    found = {i: ids for i, ids in _telling(listed, columns).items() if {*labels} <= {*ids}}
    stated = {i: ids for i, ids in found.items() if listed.names[i] == "id"}
    found = {
        i: ids
        for i, ids in (stated or found).items()
        if not (i in listed.numeric and is_counter(listed.columns[i]))
    }
    if len(found) > 1 or (found and not stated and _could_be_rows(labels, listed)):
        names = ", ".join(repr(listed.names[i]) if listed.names[i] else "1" for i in found)
        raise InputError(
            f"the log may count the rows of {listed.origin}, or follow its column {names}: "
            "add first_beam=0 or first_beam=1, or name the column that is meant `beam`"
        )
    if found and _could_be_rows(labels, listed):
        _log.warning("Found the beams by `id` in %s. To count rows, add first_beam.", listed.origin)
    return next(iter(found.values()), None)


def _could_be_rows(labels: list[str], listed: Sheet) -> bool:
    return {*labels} <= {*map(str, range(len(listed) + 1))}


def _in_order_of_beams(sheet: Sheet, listed: Sheet, names: dict[int, str]) -> list[int]:
    """These named columns, by their numbers if those are out of order."""
    columns = list(names)
    by_number = sorted(columns, key=lambda index: natural_order(names[index]))
    numbers = [_number_in(names[index]) for index in by_number]
    found = _numberings(listed, numbers)
    stated = [own for index, own in found.items() if _is_id(listed, index)]
    as_given = [_number_in(name) for name in names.values()]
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
    found = {}
    for index, name in enumerate(listed.names):
        if index not in listed.numeric or (any(listed.names) and not re.search(r"\d", name)):
            own = [*map(_number_in, listed.text(index))]
            if len(set(own)) == len(own) and sorted(own) == numbers:
                found[index] = own
    return found


def _is_id(listed: Sheet, column: int) -> bool:
    """Of text, named so, or unnamed as pandas' index is, and unlike a rank."""
    unnamed = not listed.names[column]
    return unnamed or column not in listed.numeric or column in named(listed, ID_WORDS)


def _number_in(name: str) -> int:
    """Of a name such as `b7` or `rssi_7`, and else −1."""
    found = re.fullmatch(r"[a-z_ #]*(\d{1,9})", name)
    return int(found[1]) if found else -1


def _filled(sheet: Sheet, column: int) -> np.ndarray:
    values = sheet.numbers([column])[:, 0]
    return values[~np.isnan(values)]


def _is_words(cells: np.ndarray) -> bool:
    """Unlike a column of powers with a mistyped cell."""
    filled = [cell for cell in cells.tolist() if cell]
    return 2 * sum(not re.fullmatch(r"[-+.,e\d]+", cell) for cell in filled) > len(filled)
