"""Atomic writes, and reads that fail with a message instead of a traceback."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxbeam.errors import InputError

PathLike = str | os.PathLike[str]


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


def read_npz(path: PathLike) -> dict[str, np.ndarray]:
    """Every array of an .npz file. Nothing is unpickled."""
    file = existing_file(path)
    try:
        with file.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive.files}
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError) as error:
        raise unreadable_arrays(file, ".npz", error) from None


def unreadable_arrays(file: Path, kind: str, error: Exception) -> InputError:
    """Why NumPy could not read a file."""
    if "pickle" in str(error):
        return InputError(
            f"{file} holds pickled Python objects, which are never loaded: "
            "save plain numeric arrays"
        )
    return InputError(f"{file} is truncated, damaged or not an {kind} file ({error})")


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
