"""From `agent/NAME.yaml` to a learner, the same way for jaxbeam's own and for a user's.

The file names a class in `_target_`. The class is the schema: its fields say what may be set.
"""

import dataclasses
import importlib
import re
import sys
import traceback
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import UnionType
from typing import Any

import jax
import numpy as np
from hydra import compose
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf, ValidationError

from jaxbeam.errors import InputError
from jaxbeam.learners.protocol import Learner

TARGET = "_target_"
_FLAX_INTERNALS = ("parent", "name")


def build_learner(node: Any) -> Learner:
    """The learner that the contents of an agent's YAML describe."""
    if not isinstance(node, Mapping) or TARGET not in node:
        raise InputError(
            f"the agent's YAML needs the line `{TARGET}: module.Class`. "
            "To choose a learner, write agent=NAME"
        )
    kind = _locate(node[TARGET], "agent")
    if not (isinstance(kind, type) and issubclass(kind, Learner)):
        raise InputError(f"agent.{TARGET}={node[TARGET]} is not a subclass of jaxbeam.Learner")
    learner = _build(node, "agent")
    for path, leaf in jax.tree.leaves_with_path(learner):
        if not isinstance(leaf, int | float | complex | np.ndarray | np.generic | jax.Array):
            raise InputError(
                f"agent{jax.tree_util.keystr(path)} is not a number, so it cannot be traced: "
                "declare it with flax.struct.field(pytree_node=False)"
            )
    return learner


def named_learner(name: str) -> Learner:
    """What `agent=NAME` gives."""
    node = compose("train", [f"agent={name}"]).agent
    return build_learner(OmegaConf.to_container(node, resolve=True))


def with_defaults(node: Mapping[str, Any], learner: Learner) -> dict[str, Any]:
    """All of a learner's plain settings, so that a run's record does not lean on defaults."""
    values = {field.name: getattr(learner, field.name) for field in _fields(type(learner))}
    plain = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in values.items()
        if all(type(leaf) in (bool, int, float, str) for leaf in _items(value))
    }
    return {**node, **plain}


def opened(override: str) -> str:
    """Let an override set a field that the YAML leaves out. `build_learner` checks the name."""
    return re.sub(r"^\+?agent\.", "++agent.", override)


def as_typed(override: str) -> str:
    """The inverse of `opened`."""
    return re.sub(r"^\+\+agent\.", "agent.", override)


def config_dirs() -> list[str]:
    """The user's own config folders, as `--config-dir` gives them."""
    sources = HydraConfig.get().runtime.config_sources if HydraConfig.initialized() else []
    return [s.path for s in sources if s.schema == "file" and s.provider != "main"]


def _build(value: Any, key: str) -> Any:
    """Lists become tuples, which can be static under jit, and `_target_`s what they name."""
    if isinstance(value, list):
        return tuple(_build(item, f"{key}[{index}]") for index, item in enumerate(value))
    if not isinstance(value, Mapping):
        return value
    given = {name: _build(item, f"{key}.{name}") for name, item in value.items() if name != TARGET}
    if TARGET not in value:
        return given
    kind = _locate(value[TARGET], key)
    if callable(kind) and not isinstance(kind, type) and not given:
        return kind  # a function, such as an activation, stands for itself
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise InputError(
            f"{key}.{TARGET}={value[TARGET]} must be a Flax module, a learner or another "
            "dataclass, or a function with no settings"
        )
    fields = {field.name: field for field in _fields(kind)}
    for name in given.keys() - fields.keys():
        known = ", ".join(fields) or "none"
        raise InputError(f"unknown setting '{key}.{name}'; {kind.__name__} has {known}")
    for name, field in fields.items():
        if name not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{key}.{name} has no default in {kind.__name__}: give it a value")
    return kind(**{name: _typed(kind, name, item, key) for name, item in given.items()})


def _typed(kind: type, name: str, value: Any, key: str) -> Any:
    """`value` as the field's annotation wants it, where that is a type that OmegaConf knows."""
    try:
        annotation = typing.get_type_hints(kind)[name]
    except NameError:  # an annotation that only a type checker can resolve
        annotation = kind.__dataclass_fields__[name].type  # type: ignore[attr-defined]
    origin = typing.get_origin(annotation)
    several = origin in (tuple, list, Sequence)
    if not several and origin not in (None, typing.Union, UnionType):
        return value
    parts = set(typing.get_args(annotation) or [annotation]) - {type(None), ...}
    if len(parts) != 1 or not parts <= {bool, int, float, str}:
        return value
    if several:
        annotation = list[parts.pop()]  # type: ignore[misc, valid-type]
    schema = OmegaConf.structured(dataclasses.make_dataclass("Setting", [("value", annotation)]))
    try:
        schema.value = value
    except ValidationError as error:
        raise InputError(f"{key}.{name}: {str(error).splitlines()[0]}") from None
    return tuple(schema.value) if several else schema.value


def _fields(kind: Any) -> list[dataclasses.Field[Any]]:
    internal = _FLAX_INTERNALS if hasattr(kind, "init_with_output") else ()
    return [f for f in dataclasses.fields(kind) if f.init and f.name not in internal]


def _items(value: Any) -> tuple[Any, ...]:
    return () if value is None else value if isinstance(value, tuple) else (value,)


def _locate(target: Any, key: str) -> Any:
    """Installed packages come first, then the config folders, then the working folder."""
    problem = f"cannot load {key}.{TARGET}={target}"
    module_name, _, name = str(target).rpartition(".")
    if not module_name or not all(map(str.isidentifier, str(target).split("."))):
        raise InputError(f"{problem}: write it as module.Class")
    folders = [*(f for d in config_dirs() for f in (d, str(Path(d, "agent")))), str(Path.cwd())]
    if module_name.partition(".")[0] != "jaxbeam":
        sys.path += [folder for folder in folders if folder not in sys.path]
        importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(
            f"{error.name}."
        ):
            places = ", ".join(dict.fromkeys(folders))
            raise InputError(
                f"{problem}: no module {error.name} is installed or in {places}"
            ) from None
        raise InputError(f"{problem}: importing {module_name} failed\n{_where(error)}") from None
    if not hasattr(module, name):
        raise InputError(f"{problem}: {getattr(module, '__file__', module_name)} has no {name}")
    return getattr(module, name)


def _where(error: Exception) -> str:
    """The line of the user's module that failed, and how."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = traceback.format_list([frame for frame in frames if frame.name == "<module>"][:1])
    return "".join([*lines, *traceback.format_exception_only(error)]).rstrip()
