"""The named numeric arrays of an .npz, .npy or .mat file. Nothing is unpickled."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, existing_file, read_npy, read_npz
from jaxbeam.formats.matlab import read_mat
from jaxbeam.formats.records import join_parts

SUFFIXES = (".npz", ".npy", ".mat")
_IMAGINARY_NAMES = {"real": "imag", "re": "im", "r": "i"}
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class Variable:
    file: Path
    name: str
    values: np.ndarray
    delays: np.ndarray | None = None  # of the paths that `values` lists, broadcast to its shape

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"


def read_contents(path: PathLike) -> dict[str, Any]:
    """A file's variables by name. An .npy file's one array is named after the file."""
    file = existing_file(path)
    match file.suffix.lower():
        case ".npz":
            return read_npz(file)
        case ".npy":
            return {file.stem: read_npy(file)}
        case ".mat":
            return read_mat(file)
    raise InputError(f"{file} must be an .npz, .npy or .mat file")


def variables_in(file: Path, contents: Mapping[str, Any]) -> list[Variable]:
    """The numeric arrays, those in structs and cells named as in MATLAB: `data.H`, `H{2}`."""

    def walk(name: str, value: Any) -> Iterator[Variable]:
        if isinstance(value, dict):
            for field, child in value.items():
                yield from walk(f"{name}.{field}", child)
        elif isinstance(value, list):
            for index, child in enumerate(value, start=1):
                yield from walk(f"{name}{{{index}}}", child)
        elif isinstance(value, np.ndarray) and value.size:
            values = join_parts(value)
            if values.dtype.kind in "biufc":
                yield Variable(file, name, values)

    return [variable for name, value in contents.items() for variable in walk(name, value)]


def read_variables(path: PathLike) -> list[Variable]:
    """A file's numeric arrays, with real and imaginary parts joined."""
    return join_named_parts(variables_in(Path(path).expanduser(), read_contents(path)))


def join_named_parts(variables: list[Variable]) -> list[Variable]:
    """Join pairs such as `H_real` and `H_imag`, `reH` and `imH`, or `Hr` and `Hi` into `H`."""
    result = list(variables)
    for real in (variable for variable in variables if variable.values.dtype.kind in "iuf"):
        for joined_name, partner in _partner_names(real.name):
            matches = [
                other
                for other in result
                if other.name.lower() == partner
                and (other.values.shape, other.values.dtype.kind in "iuf")
                == (real.values.shape, True)
                and (other.file == real.file or real.file.suffix.lower() == ".npy")
            ]
            if matches and real in result:
                values = real.values + 1j * matches[0].values
                name = joined_name or real.file.stem
                result[result.index(real)] = replace(real, name=name, values=values)
                result.remove(matches[0])
    return result


def split_reference(reference: str) -> tuple[Path, str | None]:
    """The file and the variable of `FILE` or `FILE:VARIABLE`."""
    file, _, name = reference.rpartition(":")
    if Path(file).suffix.lower() in SUFFIXES and not Path(reference).expanduser().exists():
        return Path(file).expanduser(), name
    return Path(reference).expanduser(), None


def listing(variables: Iterable[Variable]) -> str:
    """What was found, one array a line, for messages."""
    lines = [f"\n  {v}  {v.values.dtype} {list(v.values.shape)}" for v in variables]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"\n  and {len(lines) - _MOST_LISTED} more"]
    return "".join(lines) or " no numeric array"


def _partner_names(name: str) -> Iterator[tuple[str, str]]:
    """For each way `name` could mark a real part: the plain name and the imaginary part's."""
    for mark, imaginary in _IMAGINARY_NAMES.items():
        for found in re.finditer(mark, name, re.IGNORECASE):
            before, after = name[: found.start()], name[found.end() :]
            plain = (before.rstrip("_.- ") + after).strip("_.- ()")
            yield plain, (before + imaginary + after).lower()
