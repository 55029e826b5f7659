"""What a beams' file calls its beams, and which of them a log's column `beam` means."""

import logging
import re

import numpy as np
from jaxtyping import Int

from jaxbeam.errors import InputError
from jaxbeam.formats.sheets import Sheet
from jaxbeam.logs.columns import BEAM_WORDS, ID_WORDS, is_counter, named
from jaxbeam.logs.units import words

_PANDAS_INDEX = ("", "unnamed: 0")  # as saved, and as read and saved again
_TO_COUNT_ROWS = "add first_beam=0 or first_beam=1"
_log = logging.getLogger("jaxbeam")


def beam_numbers(
    sheet: Sheet, column: int, listed: Sheet, first: int | None
) -> Int[np.ndarray, " R"]:
    """Each reading's row of the beams' file, from its label or its number."""
    labels = sheet.text(column)
    fitting = (names for names in beam_names(listed) if first is None and {*labels} <= {*names})
    known = next(fitting, None) or (first is None and _ids(listed, labels)) or listed.labels or []
    if column in sheet.numeric and not set(labels) <= set(known):
        first = _first_row_number(sheet, labels, listed) if first is None else first
        known = list(map(str, range(first, first + len(listed))))
    places = {label: place for place, label in enumerate(known)}
    if strangers := [row for row, label in enumerate(labels) if label not in places]:
        row = strangers[0]
        raise InputError(f"{sheet.place(row)}: {listed.origin} has no beam {labels[row]!r}")
    return np.array([places[label] for label in labels])


def beam_names(listed: Sheet) -> list[list[str]]:
    """Each column that tells all beams apart: the first of text, and those named like `beam`."""
    stated = sorted({*named(listed, BEAM_WORDS)} & {*naming_columns(listed)})
    return [own for own in (listed.labels, *map(listed.text, stated)) if own and tells_apart(own)]


def naming_columns(listed: Sheet) -> list[int]:
    """Those that cannot be antennas: of text, or under a name without a number."""
    numeric, headed = set(listed.numeric), any(listed.names)
    return [
        index
        for index, name in enumerate(listed.names)
        if index not in numeric
        or (headed and (name in _PANDAS_INDEX or not re.search(r"\d", name)))
    ]


def number_in(name: str) -> int:
    """Of a name such as `b7` or `rssi_7`, and else −1."""
    found = re.fullmatch(r"[a-z_ #]*(\d{1,9})", name)
    return int(found[1]) if found else -1


def could_be_rows(labels: list[str], listed: Sheet) -> bool:
    return {*labels} <= {*map(str, range(len(listed) + 1))}


def tells_apart(names: list[str] | list[int]) -> bool:
    return len(set(names)) == len(names)


def _numbers(listed: Sheet, column: int) -> list[str]:
    """A column's cells as a log would number them: among `b1`, `b2`, ..., `b7` is 7."""
    cells = listed.text(column)
    alike = len({cell.rstrip("0123456789") for cell in cells}) == 1
    return [str(n) if alike and (n := number_in(cell)) >= 0 else cell for cell in cells]


def _is_stated(listed: Sheet, column: int) -> bool:
    """As `id` or `beam_index`, and unlike `beam_width`."""
    said = set(words(listed.names[column]))
    return said == {"id"} or (bool(said & BEAM_WORDS) and said <= BEAM_WORDS | ID_WORDS)


def _ids(listed: Sheet, labels: list[str]) -> list[str] | None:
    """The beams' column `id`, or one like it, if it has these labels."""
    found = {
        i: ids
        for i in naming_columns(listed)
        if _is_stated(listed, i) or listed.names[i] in ID_WORDS or _is_pandas_index(listed, i)
        if tells_apart(ids := _numbers(listed, i)) and {*labels} <= {*ids}
    }
    stated = {i: ids for i, ids in found.items() if _is_stated(listed, i)}
    found = stated or {i: ids for i, ids in found.items() if not _counts_rows(listed, i)}
    if not found:
        return None
    (column, ids), *others = found.items()
    rows_fit = could_be_rows(labels, listed)
    if any(own != ids for _, own in others) or (rows_fit and not stated):
        raise InputError(
            f"the log may count the rows of {listed.origin}, or follow its column "
            f"{_headings(listed, list(found))}: {_TO_COUNT_ROWS}, or name the column that is "
            "meant `beam`"
        )
    if rows_fit and not _counts_rows(listed, column):
        message = "Found the beams by `%s` in %s. To count rows, add first_beam."
        _log.warning(message, listed.names[column], listed.origin)
    return ids


def _first_row_number(sheet: Sheet, labels: list[str], listed: Sheet) -> int:
    """For a log that counts rows. It may instead follow a column that holds most of its labels."""
    used, rivals = set(labels), []
    for index in naming_columns(listed):
        own = set(_numbers(listed, index))
        if 2 * len(own) <= len(listed) or 2 * len(used & own) <= len(used):
            continue
        if _is_stated(listed, index):
            lacking = [label for label in labels if label not in own]
            problem = f"has no beam {lacking[0]!r}" if lacking else "names a beam twice"
            raise InputError(
                f"the column {_headings(listed, [index])} of {listed.origin} {problem}: mend it, "
                f"or if {sheet.origin} counts its rows, {_TO_COUNT_ROWS}"
            )
        rivals += [index] * (not _counts_rows(listed, index))
    if ("0" in used) == (str(len(listed)) in used):
        raise InputError(
            f"{sheet.origin} must number its {len(listed)} beams from 0 or from 1: {_TO_COUNT_ROWS}"
        )
    if rivals:
        message = "Counted the rows of %s. If the log follows its column %s, name that `beam`."
        _log.warning(message, listed.origin, _headings(listed, rivals))
    return int("0" not in used)


def _is_pandas_index(listed: Sheet, column: int) -> bool:
    return column == 0 and any(listed.names) and listed.names[0] in _PANDAS_INDEX


def _counts_rows(listed: Sheet, column: int) -> bool:
    return is_counter(np.array([*map(number_in, listed.text(column))]))


def _headings(listed: Sheet, columns: list[int]) -> str:
    return ", ".join(repr(listed.names[i]) if listed.names[i] else str(i + 1) for i in columns)
