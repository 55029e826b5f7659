"""MATLAB files, v5 and v7.3, as plain Python values.

Arrays keep the shape that MATLAB shows. A struct becomes a dict, a cell or struct array a flat
list in MATLAB's order, and text a string.
"""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # which loads `scipy.io` on first use

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, existing_file, require_room
from jaxbeam.formats.matlab_headers import declared_v5


def read_mat(path: PathLike, only: Collection[str] | None = None) -> dict[str, Any]:
    """The variables of a .mat file: all, or those of `only` that it holds."""
    from jaxbeam.formats.matlab_v73 import is_v73, read_v73  # most runs never need h5py

    file = existing_file(path)
    try:
        return read_v73(file, only) if is_v73(file) else _read_v5(file, only)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file} is damaged or too large for this machine's memory") from None
    except Exception as error:  # both parsers raise many types on a damaged file
        raise InputError(f"{file} is truncated, damaged or not a .mat file ({error})") from None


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
