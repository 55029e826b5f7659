"""Atomic writes, and reads that fail with a message instead of a traceback."""

import json
import logging
import math
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import starmap
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from jaxbeam.errors import InputError
from jaxbeam.memory import require_memory

PathLike = str | os.PathLike[str]
_OPTIONAL = ("scene", "wideband", "antenna_counts")
_log = logging.getLogger("jaxbeam")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary stream whose contents replace `path` whole, or not at all."""
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("w+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())


def spreadsheet_text(cell: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    text = "" if cell is None else str(cell)
    try:
        float(text)
    except ValueError:
        if text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@＝＋－＠")):
            return f"'{text}"
    return text


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, default=lambda array: array.tolist()) + "\n")


def write_npz(path: PathLike, arrays: Mapping[str, Any]) -> None:
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


def cache_folder(name: str) -> Path:
    """Where jaxbeam keeps one kind of thing that it can make again."""
    return Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxbeam" / name


def existing_file(path: PathLike) -> Path:
    """`path`, once it is known to be a readable file with real contents."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder, not a file")
    try:
        with file.open("rb") as stream:
            start = stream.read(16)
    except FileNotFoundError:
        raise InputError(f"{file} does not exist") from None
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}") from None
    if not start:
        raise InputError(f"{file} is empty")
    if start.startswith(b"version http"):
        raise InputError(f"{file} is a Git LFS pointer, not the data: run `git lfs pull`")
    return file


class Declared(NamedTuple):
    """What a file's header says of one array."""

    name: str
    shape: tuple[int, ...]
    size: int  # bytes in memory
    pickled: bool = False


def require_room(file: Path, arrays: Iterable[Declared]) -> None:
    """Refuse a file whose arrays would not fit in memory, before any of them is read."""
    if arrays := list(arrays):
        largest = max(arrays, key=lambda array: array.size)
        what = f"{file}, whose header declares {largest.name} with shape {list(largest.shape)},"
        require_memory(sum(array.size for array in arrays), what)


def read_npz(path: PathLike) -> dict[str, np.ndarray]:
    """Every array of an .npz file. Nothing is unpickled."""
    file = existing_file(path)
    with _reading(file, ".npz"), zipfile.ZipFile(file) as archive:

        def members() -> Iterator[tuple[str, IO[bytes]]]:
            for member in archive.namelist():
                with archive.open(member) as stream:
                    if stream.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
                        stream.seek(0)
                        yield member.removesuffix(".npy"), stream

        declared = list(starmap(_npy_header, members()))
        # np.savez pickles these fields of a Site or a Codebook, which is whole without them.
        unread = [array.name for array in declared if array.pickled and array.name in _OPTIONAL]
        for name in unread:
            _log.warning("Left out the pickled %s of %s.", name, file)
        require_room(file, declared)
        return {
            name: npy.read_array(stream, allow_pickle=False)
            for name, stream in members()
            if name not in unread
        }


def read_npy(path: PathLike) -> np.ndarray:
    """The array of an .npy file. Nothing is unpickled."""
    file = existing_file(path)
    with _reading(file, ".npy"), file.open("rb") as stream:
        require_room(file, [_npy_header("an array", stream)])
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _npy_header(name: str, stream: IO[bytes]) -> Declared:
    first_version = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    return Declared(name, shape, math.prod(shape) * dtype.itemsize, dtype.hasobject)


@contextmanager
def _reading(file: Path, kind: str) -> Iterator[None]:
    """Say why NumPy could not read a file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file} is too large for the memory that is left") from None
    except Exception as error:  # zip archives and headers raise many types when they are damaged
        if "pickle" in str(error):
            raise InputError(
                f"{file} holds pickled Python objects, which are never loaded: "
                "save plain numeric arrays"
            ) from None
        raise InputError(f"{file} is truncated, damaged or not an {kind} file ({error})") from None


def read_json(path: PathLike) -> Any:
    file = existing_file(path)
    try:
        return json.loads(file.read_bytes())
    except ValueError as error:
        raise InputError(f"{file} is truncated or not JSON ({error})") from None


def check_format_version(path: PathLike, contents: Mapping[str, Any], supported: int) -> None:
    """Refuse a file from a later release. A file with no version is version 1."""
    found = np.asarray(contents.get("format_version", 1))
    if found.size != 1 or found.dtype.kind not in "iuf":
        raise InputError(f"{path}: format_version must be one number")
    if found.item() > supported:
        raise InputError(
            f"{path} has format version {found.item()}, and this jaxbeam reads up to "
            f"{supported}: upgrade jaxbeam"
        )
