"""A table of numbers from a CSV file, as programs and spreadsheets save one."""

import codecs
import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, existing_file

GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "<undefined>"}
GAPS |= {"#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!"}  # a spreadsheet's errors
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_COMPLEX = re.compile(rf"\(?({_NUMBER.pattern})?{_NUMBER.pattern}[ij]\)?")
NOBODY_NAMES = {"", "-1", "nobody", "muted"}
_SAMPLE_LINES = 1000  # are enough to tell the separator
_MOST_NOTES = 10  # lines from the first with numbers to the header
_UNIT = re.compile(r"\W*((db|deg|rad)\w*|[munpµμ]?w)\W*")
# UTF-32 comes first, because one of its marks starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_log = logging.getLogger("jaxbeam")

Row = tuple[int, list[str]]  # the line number and the cells


@dataclass(frozen=True, eq=False)
class Table:
    file: Path
    header: list[str] | None  # trimmed and in lower case
    values: Float[np.ndarray, "rows columns"]  # NaN in gaps
    lines: list[int]  # each row's line in the file


def read_table(path: PathLike) -> Table:
    """The numbers and their header. Title lines, comments and blank rows are skipped."""
    file = existing_file(path)
    header, body = read_rows(file)
    body = [(line, cells) for line, cells in body if any(cells)]
    while len(body) > 1 and _words(body[0][1][:1]) and _is_sparse_data(body[0][1], len(body[1][1])):
        del body[0]  # such as `bits,3,,`: these rows have no labels
    return _table(file, header, body)


def read_rows(file: Path, numbered: bool = False) -> tuple[list[str] | None, list[Row]]:
    """The header, and the rows under it as text. A row of empty cells counts only between two.

    If columns may be `numbered`, a first comment such as `# 2,0,1` is kept as a row.
    """
    text = _decode(file)
    try:
        rows, first = _split(file, text, numbered)
    except csv.Error as error:
        raise InputError(f"{file} is not a CSV file ({error})") from None
    preamble = [cells for _, cells in rows[:first] if any(cells)]
    body = [row for row in rows[first:] if row[1] not in preamble]  # joined files repeat it
    while not any(body[-1][1]):
        body.pop()
    if len(body[-1][1]) < len(body[0][1]) and not text.endswith("\n"):
        raise InputError(f"{file} is truncated: line {body[-1][0]} stops early")
    return _header(preamble), body


def usual_length(body: list[Row]) -> int:
    return Counter(len(cells) for _, cells in body).most_common(1)[0][0]


def refuse_long_row(file: Path, header: list[str] | None, row: Row, usual: int) -> None:
    """A row may run past the header and the usual length only with empty cells."""
    line, cells = row
    if any(cells[max(usual, len(header or [])) :]):
        raise InputError(f"{file}, line {line}: {len(cells)} cells where others have {usual}")


def refuse_mixed_marks(file: Path, body: list[Row], examples: dict[str, str]) -> None:
    """`examples` has a number, as it is written, for each decimal mark that was met."""
    if len(examples) > 1:
        lines = {x: next(line for line, cells in body if x in cells) for x in examples.values()}
        places = ", ".join(f"{cell!r} on line {line}" for cell, line in lines.items())
        raise InputError(
            f"{file} mixes decimal marks ({places}): "
            "save it with one mark and no thousands separators"
        )


def _decode(file: Path) -> str:
    raw = file.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file} is a workbook or an archive, not text: save it as CSV")
    # Legacy code pages differ only in letters, and no number depends on those.
    text = raw.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text).replace("\u2212", "-")


def _split(file: Path, text: str, numbered: bool) -> tuple[list[Row], int]:
    """All rows, and the place of the first that holds data."""
    start = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
    for is_data, last_tried in ((_is_data, ", "), (_is_labelled_data, ",")):
        marks = ";\t|" + last_tried
        counts = {m: sum(is_data(cells) for _, cells in _rows(start, m)[0]) for m in marks}
        # A comma is tried last: beside any other separator it is a decimal mark.
        separator = max(";\t|", key=counts.__getitem__)
        separator = separator if counts[separator] else max(last_tried, key=counts.__getitem__)
        if counts[separator]:
            rows, comments = _rows(text, separator, numbered)
            usual = usual_length([row for row in _rows(start, separator)[0] if is_data(row[1])])
            skipped = [n for n, cells in comments if len(cells) == usual and is_data(cells)]
            _warn_of(file, skipped, "as # begins a comment")
            first = _first_data([cells for _, cells in rows], is_data)
            if notes := _count_notes([cells for _, cells in rows], first):
                _warn_of(file, [n for n, _ in rows[first:][:notes]], "as a note above the header")
                del rows[first : first + notes]
                first = _first_data([cells for _, cells in rows], is_data)
            return rows, first
    raise InputError(f"{file} holds no rows of numbers")


def _warn_of(file: Path, lines: list[int], reason: str) -> None:
    if lines:
        more = f" and {len(lines) - 1:,} more" * (len(lines) > 1)
        _log.warning("%s: skipped line %d%s, %s.", file, lines[0], more, reason)


def _count_notes(rows: list[list[str]], first: int) -> int:
    """How many rows from `first` on are short notes, such as a date, with the header under them."""
    longest = max(sum(map(bool, cells)) for cells in rows[: first + 1])
    for count, cells in enumerate(rows[first + 1 : -1][:_MOST_NOTES], 1):
        filled, under = sum(map(bool, cells)), rows[first + count + 1]
        labels = _words(under) if _names_columns(under) else 0  # then it could be a row like it
        heads = _names_columns(cells) and _words(cells) > labels
        if heads and longest < filled >= sum(map(bool, under)) and _is_labelled_data(under):
            return count
        longest = max(longest, filled)
    return 0


def _names_columns(cells: list[str]) -> bool:
    """Words, and then any distinct whole numbers."""
    numbers = [cell for cell in cells if cell][_words(cells) :]
    return all(map(str.isdecimal, numbers)) and len(set(numbers)) == len(numbers)


def _count_columns(cells: list[str]) -> bool:
    """In any order, from 0 or from 1."""
    return any({*cells} == {*map(str, range(first, first + len(cells)))} for first in (0, 1))


def _first_data(rows: list[list[str]], is_data: Callable[[list[str]], bool]) -> int:
    """Rows before the first that `is_data` may be data too, with fewer numbers."""
    rows = rows[: next((i for i, cells in enumerate(rows) if is_data(cells)), len(rows)) + 1]
    first, width, headed = len(rows) - 1, len(rows[-1]), False
    for index, cells in enumerate(rows):
        if not (any(map(is_number, cells)) or _has_only_labels(cells, rows[-1])):
            headed |= len(set(filter(None, cells))) >= max(3, sum(map(bool, rows[-1])))
        elif headed and len(cells) == width:
            first = index
            break
    while first and _is_sparse_data(rows[first - 1], len(rows[first])):
        first -= 1
    return first


def _rows(text: str, separator: str, numbered: bool = False) -> tuple[list[Row], list[Row]]:
    """The rows, and the comments."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip().lower() for cell in cells]) for cells in reader]
    rows = [row for row in rows if any(row[1]) or (len(row[1]) > 1 and separator != " ")]
    labelled = _labels_have_hashes([row for row in rows if row[0] <= _SAMPLE_LINES])
    kept: list[Row] = []
    comments: list[Row] = []
    for line, cells in rows:
        if _is_marked(cells) and not (labelled and _is_labelled_data(cells)):
            # numpy.savetxt writes the header as a comment.
            bare = [cells[0].lstrip("# "), *cells[1:]][cells[0] == "#" and separator == " " :]
            begun = any(_is_data(earlier) for _, earlier in kept[-2:])
            titled = _names_columns(bare) and re.fullmatch(r"#[a-z_ ]*", cells[0])
            heading = titled or (numbered and _count_columns(bare))
            if begun or len(cells) < 3 or (_is_data(bare) and _words(bare) < 2 and not heading):
                comments.append((line, bare))
                continue
            cells = bare
        kept.append((line, cells))
    return kept, comments


def _words(cells: list[str]) -> int:
    return sum(cell not in GAPS and not is_number(cell) for cell in cells)


def _is_marked(cells: list[str]) -> bool:
    return cells[0].startswith("#") and cells[0] not in GAPS


def _labels_have_hashes(rows: list[Row]) -> bool:
    """As in #1, #2, ... If any user or beam has none, the others were commented out."""
    firsts = [c[0] for _, c in rows if c[0] not in GAPS | NOBODY_NAMES and _is_labelled_data(c)]
    firsts = firsts[1:] if firsts and re.fullmatch(r"[^#\d]+", firsts[0]) else firsts  # a header
    if firsts and re.fullmatch(r"[^#\d]+", firsts[-1]) and re.fullmatch(r"#\d+", firsts[0]):
        firsts.pop()  # a footer
    return len(firsts) > 1 and all(re.fullmatch(r"#+\w*", first) for first in firsts)


def _header(preamble: list[list[str]]) -> list[str] | None:
    """The line with the most distinct names, with any units from the line under it."""
    counts = [len(set(filter(None, cells))) for cells in preamble]
    if max(counts, default=0) < 2:
        return None
    line = len(counts) - 1 - counts[::-1].index(max(counts))
    units = [*preamble, []][line + 1]
    return [
        f"{name} {unit}" if _UNIT.fullmatch(unit) else name
        for name, unit in zip_longest(preamble[line], units, fillvalue="")
    ]


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell not in GAPS]
    numbers = sum(map(is_number, filled))
    return numbers > 1 and 2 * numbers > len(filled)


def _is_labelled_data(cells: list[str]) -> bool:
    """A number among words, as in a log of named users and beams."""
    return sum(map(bool, cells)) > 2 and any(map(is_number, cells))


def _has_only_labels(cells: list[str], data: list[str]) -> bool:
    """Gaps wherever `data` has a number, as when a reading was lost."""
    lost = all(cell in GAPS for cell, other in zip(cells, data, strict=False) if is_number(other))
    return lost and sum(cell not in GAPS for cell in cells) > 1


def _is_sparse_data(cells: list[str], width: int) -> bool:
    """A whole row with one number and at most a label, or with every reading lost."""
    filled = [cell for cell in cells[1:] if cell not in GAPS] or cells[:1]
    return len(cells) == width and (
        set(cells) == {"nan"} or (len(filled) == 1 and is_number(filled[0]))
    )


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell.replace(" ", "")))


def _is_notes(cells: tuple[str, ...]) -> bool:
    """Words in every cell that is filled, as in a column of remarks."""
    filled = [cell for cell in cells if cell not in GAPS]
    return bool(filled) and all(re.search(r"[^\W\de]", cell) for cell in filled)


def _table(file: Path, header: list[str] | None, body: list[Row]) -> Table:
    width = max(len(cells) for cells in [header or [], *(cells for _, cells in body)])
    usual = usual_length(body)
    values = np.full((len(body), width), np.nan)
    marks: dict[str, str] = {}
    columns = zip_longest(*(cells for _, cells in body), fillvalue="")
    notes = [i for i, cells in enumerate(columns) if header and _is_notes(cells)]
    for row, (line, cells) in enumerate(body):
        refuse_long_row(file, header, (line, cells), usual)
        for column, cell in enumerate(cells):
            if cell in GAPS or column in notes:
                continue
            if not _NUMBER.fullmatch(cell) or not np.isfinite(float(cell.replace(",", "."))):
                raise InputError(f"{file}, line {line}: {cell!r} is not a plain number")
            values[row, column] = float(cell.replace(",", "."))
            marks |= {mark: cell for mark in ".," if mark in cell}
    refuse_mixed_marks(file, body, marks)
    names = (header or []) + [""] * (width - len(header or []))
    filled = ~np.isnan(values).all(axis=0)
    if header:
        # An unnamed first column beside named ones is a row counter, as pandas writes.
        filled[0] &= not np.array_equal(np.diff(values[:, 0]), np.ones(len(body) - 1))
        used = filled | np.array([bool(name) for name in names])
        used[notes] = False
    else:
        used = np.logical_or.accumulate(filled) & np.logical_or.accumulate(filled[::-1])[::-1]
    kept = [name for name, keep in zip(names, used, strict=True) if keep]
    return Table(file, kept if header else None, values[:, used], [line for line, _ in body])
