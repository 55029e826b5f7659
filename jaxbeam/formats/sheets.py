"""A CSV file or a matrix as columns that keep their places: gaps, labels and all."""

import re
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, existing_file
from jaxbeam.formats.arrays import SUFFIXES, listing, read_variables, split_reference
from jaxbeam.formats.tables import (
    GAPS,
    is_number,
    read_rows,
    refuse_long_row,
    refuse_mixed_marks,
    usual_length,
)


@dataclass(frozen=True, eq=False)
class Sheet:
    origin: str
    names: list[str]  # in lower case; empty where a column has none
    columns: list[np.ndarray]  # of text, or of numbers with NaN in the gaps
    lines: np.ndarray  # each row's line in a text file, or its number in a matrix
    variable: str = ""  # a lone matrix's name, in lower case

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def numeric(self) -> list[int]:
        return [index for index, column in enumerate(self.columns) if column.dtype.kind != "U"]

    @property
    def labels(self) -> list[str] | None:
        """The first column of text."""
        return next((c.tolist() for c in self.columns if c.dtype.kind == "U"), None)

    def numbers(self, columns: list[int]) -> np.ndarray:
        """These columns as a matrix. Refuses one that holds a word."""
        for column in (self.columns[i] for i in columns if self.columns[i].dtype.kind == "U"):
            row = next(r for r, cell in enumerate(column) if cell and not is_number(cell))
            raise InputError(f"{self.place(row)}: {str(column[row])!r} is not a plain number")
        return np.stack([self.columns[index] for index in columns], axis=1)

    def titles(self, columns: list[int]) -> list[str]:
        """What may state these columns' unit."""
        variable = re.sub(r"^p?w(?![a-z])|_p?w_", "_", self.variable)  # Pw is no picowatt
        return [f"{variable} {self.names[index]}" for index in columns]

    def place(self, row: int) -> str:
        return f"{self.origin}, line {self.lines[row]}"

    def text(self, column: int, rows: slice = slice(None)) -> list[str]:
        cells = self.columns[column][rows].tolist()
        if self.columns[column].dtype.kind == "U":
            return [cell.removeprefix("'") for cell in cells]
        return ["" if value != value else f"{value:.15g}" for value in cells]

    @property
    def first_row(self) -> list[str]:
        return [self.text(index, slice(1))[0] for index in range(len(self.columns))]

    def only(self, rows: slice | np.ndarray) -> "Sheet":
        """The other rows may have held a column's only word."""
        rest = (column[rows] for column in self.columns)
        columns = [_parsed(tuple(c.tolist()), {}) if c.dtype.kind == "U" else c for c in rest]
        return replace(self, columns=columns, lines=self.lines[rows])

    def headed_by_first_row(self) -> "Sheet":
        return replace(self.only(slice(1, None)), names=self.first_row)


def read_sheet(source: PathLike, setting: str) -> Sheet:
    """FILE or FILE:VARIABLE. Vectors and matrices of one length are joined as named columns."""
    file, name = split_reference(str(source))
    if file.suffix.lower() not in SUFFIXES:
        return _from_text(existing_file(file), numbered=setting == "powers")
    found = read_variables(file)
    chosen = [v for v in found if v.name == name or (name is None and v.values.size > 1)]
    arrays = [np.squeeze(v.values) if len(chosen) > 1 else np.atleast_2d(v.values) for v in chosen]
    joinable = setting == "log" and len({len(array) for array in arrays}) == 1
    if not (len(chosen) == 1 or joinable) or max(array.ndim for array in arrays) > 2:
        raise InputError(
            f"{file}: choose a matrix with {setting}={file}:NAME. Found:{listing(found)}"
        )
    names, columns = [], []
    for variable, array in zip(chosen, arrays, strict=True):
        title = variable.name.rpartition(".")[2].lower()
        label = title * (len(chosen) > 1)
        own = array.astype(complex if array.dtype.kind == "c" else float).reshape(len(array), -1).T
        names += [label and f"{label}_{m}" for m in range(len(own))] if array.ndim > 1 else [label]
        columns += list(own)
    lines = 1 + np.arange(len(arrays[0]))
    return Sheet(str(source), names, columns, lines, title * (len(chosen) == 1))


def _from_text(file: Path, numbered: bool) -> Sheet:
    header, body = read_rows(file, numbered)
    usual = usual_length(body)
    width = max(usual, len(header or []))
    for row in body:
        refuse_long_row(file, header, row, usual)
    marks: dict[str, str] = {}
    by_column = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    by_column = (by_column + [("",) * len(body)] * width)[:width]
    columns = [_parsed(cells, marks) for cells in by_column]
    refuse_mixed_marks(file, body, marks)
    names = (header or []) + [""] * (width - len(header or []))
    return Sheet(str(file), names, columns, np.array([line for line, _ in body]))


def _parsed(cells: tuple[str, ...], marks: dict[str, str]) -> np.ndarray:
    """Each distinct cell is parsed once: a long log has few."""
    filled = set(cells) - GAPS
    if not all(is_number(cell) or cell == "-inf" for cell in filled):
        return np.array(["" if cell in GAPS else cell for cell in cells])
    marks |= {mark: cell for cell in sorted(filled) for mark in ".," if mark in cell}
    values = {cell: _number(cell.replace(",", ".").replace(" ", "")) for cell in filled}
    return np.array([values.get(cell, np.nan) for cell in cells])


def _number(cell: str) -> complex | float:
    return complex(cell.replace("i", "j")) if cell.rstrip(")")[-1] in "ij" else float(cell)
