"""The file of a saved station: plain arrays and one JSON header. See docs/radio.md."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxbeam.driver.driver import Driver
from jaxbeam.driver.spending import Spent
from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, check_format_version, read_npz, write_npz
from jaxbeam.learners.ddpg import DDPG
from jaxbeam.learners.local_search import LocalSearch
from jaxbeam.learners.protocol import Learner
from jaxbeam.learners.steer import Steer
from jaxbeam.learners.surrogate import Surrogate
from jaxbeam.learners.surrogate.bursts import with_pauses
from jaxbeam.trees import named_leaves

FORMAT_VERSION = 2
_HEADER = "station"
_BUILT_IN: dict[str, Any] = {kind.__name__: kind for kind in (Surrogate, DDPG, LocalSearch, Steer)}
_log = logging.getLogger("jaxbeam")
_ROSTER = "agents.state.front.roster."
_TIME_AXES = {"agents.state.interference.log.": 1, _ROSTER: 2}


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


def describe_learner(learner: Learner) -> dict[str, Any]:
    """Its class, and its settings if they are enough to make it again."""
    kind = type(learner)
    built_in = _BUILT_IN.get(kind.__name__) is kind
    described = {
        "learner_class": kind.__name__,
        "learner": _settings(learner, kind) if built_in else None,
    }
    if described["learner"] is None:
        described["scalars"] = _scalars(learner)
    if isinstance(learner, Surrogate) and not built_in:
        described["surrogate"] = _settings(learner, Surrogate)
    return described


def _settings(learner: Learner, kind: type) -> dict[str, Any] | None:
    values = {field.name: np.asarray(getattr(learner, field.name)) for field in fields(kind)}
    plain = all(value.dtype.kind in "biufU" or value.tolist() is None for value in values.values())
    return {name: value.tolist() for name, value in values.items()} if plain else None


def _scalars(learner: Learner) -> dict[str, Any]:
    values = {field.name: getattr(learner, field.name) for field in fields(learner)}
    values = {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}
    return {name: v for name, v in values.items() if isinstance(v, int | float | str | None)}


def _warn_of_other_settings(path: PathLike, header: Mapping[str, Any], given: Learner) -> None:
    with blaming(path):
        saved = dict(header.get("learner") or header.get("scalars") or {})
    for name, value in _scalars(given).items():
        if saved.get(name, value) != value and str(saved[name]) != str(value):  # NaN is itself
            _log.warning(f"{path} was saved with {name}={saved[name]}, and goes on with {value}.")


def saved_learner(path: PathLike, header: Mapping[str, Any], given: Learner | None) -> Learner:
    name = header.get("learner_class", Surrogate.__name__)
    # A station that went on without its subclass may be given it back.
    plain = name == Surrogate.__name__ and isinstance(given, Surrogate)
    if given is not None and type(given).__name__ != name and not plain:
        raise InputError(f"{path} holds a {name}, not a {type(given).__name__}")
    if given is not None:
        _warn_of_other_settings(path, header, given)
        return given
    if header.get("learner", {}) is None:
        own = f"{path} holds your own {name}: use Station.load(path, {name}(...))"
        if not header.get("surrogate"):
            raise InputError(own)
        _log.warning("%s. Until then it goes on as a plain Surrogate.", own)
        name, header = Surrogate.__name__, {"learner": header["surrogate"]}
    with blaming(path):
        saved = header["learner"].items()
        return _BUILT_IN[name](**{k: tuple(v) if isinstance(v, list) else v for k, v in saved})


def migrated(
    driver: Driver, header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Version 1 held one surrogate that began with a sweep, and did not count its readings."""
    if arrays.get("format_version", 1) != 1:
        return header, with_pauses(arrays)
    clusters, begun = arrays["clusters"], bool(header["answered"])
    state = {n.removeprefix("state."): a for n, a in arrays.items() if n.startswith("state.")}
    arrays = {"clusters": clusters, "present": np.ones(len(clusters), bool)}
    if begun:
        agent = {"state": driver.learner.migrate(driver.setup, state), "spent": Spent.nothing()}
        arrays |= {name: np.asarray(a)[None] for name, a in named_leaves({"agents": agent}).items()}
    return header | {"holds_sweep": begun}, arrays


def with_longer_logs(shapes: Any, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A surrogate's logs may have been saved shorter than they are now. They keep every reading."""
    grown = dict(arrays)
    for name, wanted in named_leaves(shapes).items():
        axis = next((axis for log, axis in _TIME_AXES.items() if name.startswith(log)), None)
        if axis is None or name not in arrays or arrays[name].ndim <= axis:
            continue
        array, length = arrays[name], arrays[name].shape[axis]
        if name.endswith(".factors") or length >= wanted.shape[axis]:
            continue
        widths = [(0, (wanted.shape[axis] - length) * (at == axis)) for at in range(array.ndim)]
        grown[name] = np.pad(array, widths, constant_values=not name.endswith(".weights"))
        if name.startswith(_ROSTER):  # its ring goes on in the new part
            grown[f"{_ROSTER}counts"] = np.minimum(arrays[f"{_ROSTER}counts"], length)
    return grown


@contextmanager
def blaming(path: PathLike, learner_given: bool = False) -> Iterator[None]:
    try:
        yield
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        other = "was saved with other settings of the learner, or " * learner_given
        raise InputError(f"{path} {other}is a damaged station file ({error})") from None


def filled_like(shapes: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The tree `shapes` with its leaves taken from `arrays`. Raises ValueError if they differ."""
    leaves = []
    for name, shape in named_leaves(shapes).items():
        array = arrays.get(name)
        if array is None or (array.shape, array.dtype) != (shape.shape, shape.dtype):
            raise ValueError(f"{name} is missing or misshapen")
        if np.isnan(array).any():
            raise ValueError(f"{name} holds NaN")
        leaves.append(array)
    return jax.tree.unflatten(jax.tree.structure(shapes), leaves)
