"""MATLAB's v7.3 files, which are HDF5."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from jaxbeam.files import Declared, require_room
from jaxbeam.formats.records import join_parts


def is_v73(file: Path) -> bool:
    return h5py.is_hdf5(file)


def read_v73(file: Path, only: Collection[str] | None) -> dict[str, Any]:
    with h5py.File(file, "r") as root:
        names = [name for name in root if name[0] != "#" and (only is None or name in only)]
        require_room(file, _declared(root, only))
        return {name: _plain(root[name]) for name in names}


def _plain(node: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(node, h5py.Group):
        fields = {name: _plain(child) for name, child in node.items()}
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
        return [_plain(node.file[reference]) for reference in values.ravel()]
    if node.attrs.get("MATLAB_class") == b"char":
        return "".join(map(chr, values.ravel()))
    return join_parts(values).T  # HDF5 lists MATLAB's axes in reverse


def _declared(root: h5py.File, only: Collection[str] | None) -> list[Declared]:
    """What cells hold lies in a group of its own, which is counted unless `only` is given."""
    declared = []

    def note(name: bytes) -> None:
        # The low-level calls are several times quicker, and a file can hold a dataset a user.
        node = h5py.h5o.open(root.id, name)
        if isinstance(node, h5py.h5d.DatasetID) and (shape := node.shape):
            size = math.prod(shape) * node.get_type().get_size()
            declared.append(Declared(name.decode(errors="replace"), shape[::-1], size))

    if only is None:
        h5py.h5o.visit(root.id, note)
    for name in only or ():
        if name in root:
            note(name.encode())
    return declared
