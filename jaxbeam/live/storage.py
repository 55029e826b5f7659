"""The file of a saved station: plain arrays and one JSON header. See docs/radio.md."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, check_format_version, read_npz, write_npz
from jaxbeam.trees import named_leaves

FORMAT_VERSION = 1
_HEADER = "station"


def write_station(path: PathLike, header: Mapping[str, Any], tree: Any) -> None:
    """Replaces an earlier saved station, but no other file."""
    target = Path(path).expanduser()
    if target.is_dir() or (target.exists() and target.stat().st_size):
        try:
            read_station(target)
        except InputError as error:
            raise InputError(f"will not save over {target}: {error}") from None
    extras = {_HEADER: json.dumps(header), "format_version": FORMAT_VERSION}
    write_npz(target, {**named_leaves(tree), **extras})


def read_station(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    arrays = read_npz(path)
    check_format_version(path, arrays, FORMAT_VERSION)
    try:
        return dict(json.loads(arrays.pop(_HEADER).item())), arrays
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a saved station") from None


def filled_like(shapes: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The tree `shapes` with its leaves taken from `arrays`. Raises ValueError if they differ."""
    leaves = []
    for name, shape in named_leaves(shapes).items():
        array = arrays.get(name)
        if array is None or (array.shape, array.dtype) != (shape.shape, shape.dtype):
            raise ValueError(f"{name} is missing or misshapen")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} is not finite")
        leaves.append(array)
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)
