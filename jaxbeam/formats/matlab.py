"""MATLAB files, v5 and v7.3, as plain Python values.

Arrays keep the shape that MATLAB shows. A struct becomes a dict, a cell or struct array a flat
list in MATLAB's order, and text a string.
"""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy  # which loads `scipy.io` on first use

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, existing_file, require_room
from jaxbeam.formats.matlab_headers import declared_v5, declared_v73


def read_mat(path: PathLike, only: Collection[str] | None = None) -> dict[str, Any]:
    """The variables of a .mat file: all, or those of `only` that it holds."""
    file = existing_file(path)
    try:
        return _read_v73(file, only) if h5py.is_hdf5(file) else _read_v5(file, only)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file} is damaged or too large for this machine's memory") from None
    except Exception as error:  # both parsers raise many types on a damaged file
        raise InputError(f"{file} is truncated, damaged or not a .mat file ({error})") from None


def join_parts(array: np.ndarray) -> np.ndarray:
    """A record array of real and imaginary parts as a complex one; any other array unchanged."""
    if array.dtype.names in (("real", "imag"), ("re", "im"), ("r", "i")):
        real, imaginary = array.dtype.names
        return array[real] + 1j * array[imaginary]
    return array


def _read_v5(file: Path, only: Collection[str] | None) -> dict[str, Any]:
    with file.open("rb") as stream, warnings.catch_warnings():
        require_room(file, (d for d in declared_v5(stream) if only is None or d.name in only))
        stream.seek(0)
        # SciPy only warns of an unreadable variable, and puts a string in its place.
        warnings.filterwarnings("error", "Unreadable variable")
        contents = scipy.io.loadmat(stream, variable_names=only)
    return {name: _from_v5(value) for name, value in contents.items() if name[:2] != "__"}


def _from_v5(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return None  # sparse matrices and the like
    if names := value.dtype.names:
        structs = [{name: _from_v5(item[name]) for name in names} for item in value.ravel("F")]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype.kind == "O":
        if value.size == 1 and value.item() is None:
            return {}  # a struct without fields
        return [_from_v5(item) for item in value.ravel("F")]
    return "".join(value.ravel()) if value.dtype.kind == "U" else value


def _read_v73(file: Path, only: Collection[str] | None) -> dict[str, Any]:
    with h5py.File(file, "r") as root:
        names = [name for name in root if name[0] != "#" and (only is None or name in only)]
        require_room(file, declared_v73(root, only))
        return {name: _from_v73(root[name]) for name in names}


def _from_v73(node: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(node, h5py.Group):
        fields = {name: _from_v73(child) for name, child in node.items()}
        # A struct array keeps each field as a list of references that has no class of its own.
        if fields and all(
            isinstance(fields[name], list) and "MATLAB_class" not in node[name].attrs
            for name in fields
        ):
            rows = zip(*fields.values(), strict=True)
            return [dict(zip(fields, row, strict=True)) for row in rows]
        return fields
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    values = np.asarray(node[()])
    if h5py.check_ref_dtype(node.dtype):
        return [_from_v73(node.file[reference]) for reference in values.ravel()]
    if node.attrs.get("MATLAB_class") == b"char":
        return "".join(map(chr, values.ravel()))
    return join_parts(values).T  # HDF5 lists MATLAB's axes in reverse
