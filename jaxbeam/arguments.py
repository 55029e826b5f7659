"""Holds the public functions' arguments to their annotations, as Hydra does for the commands."""

import inspect
import reprlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import MISSING, fields, is_dataclass, replace
from functools import wraps
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from jaxbeam.errors import InputError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_BUDGETS = ("probes", "readings")  # are rounded to whole steps anyway
# A fraction works in these counts, so released programs may give them one.
_LOOSE_COUNTS = {
    *("Sampled.n", "Clustering.every", "SiteChange.at", "SharedInterference.lifetime"),
    *("Surrogate.users", "Surrogate.interference_rank", "Surrogate.memory", "Resources.block"),
    *("Hardware.dead_elements", "DeepMimoSite.subcarrier", "DeepMimoSite.subcarriers"),
}
_MAKERS = {
    "Site": "a source's `build`, `load_site` or `Site.from_scene`",
    "Codebook": "a result's `codebook`, `load_codebook` or `import_codebook`",
    "ReadingLog": "`read_log` or a station's `log`",
    "Fit": "`jaxbeam.fit`",
}


def checked(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Refuse numbers and settings of the wrong kind, and take 2.0 or 1e3 where an int belongs."""
    signature = inspect.signature(function)

    @wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        try:
            bound = signature.bind(*arguments, **keywords)
        except TypeError:
            return function(*arguments, **keywords)  # for Python's own message
        for name, value in bound.arguments.items():
            hint = signature.parameters[name].annotation
            if name == "self":
                bound.arguments[name] = _with_fields_conformed("", value)
            else:
                bound.arguments[name] = _conformed(name, value, hint, fractions=name in _BUDGETS)
        return function(*bound.args, **bound.kwargs)

    return call


def wrong_kind(name: str, value: Any, wanted: str, kind: str = "") -> InputError:
    """`kind` is the name of a class that would do."""
    if isinstance(value, type):
        return InputError(f"{name} must be {wanted}, not the class {value.__name__}: call it")
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        given = f"{value.dtype} of shape {value.shape}"
    else:
        given = _one_of(type(value)) if is_dataclass(value) else reprlib.repr(value)
    advice = f": get one from {_MAKERS[kind]}" if kind in _MAKERS else ""
    return InputError(f"{name} must be {wanted}, not {given}{advice}")


def _conformed(name: str, value: Any, hint: Any, fractions: bool) -> Any:
    """Other kinds, such as arrays, paths and choices, are checked where they are used."""
    allowed = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    kinds = tuple(kind for kind in allowed if kind is not NoneType)
    if value is None and NoneType in allowed:
        return value
    if kinds in ((int,), (float,)):
        return _number(name, value, kinds == (int,), fractions)
    if get_origin(hint) is tuple and get_args(hint) == (int, ...):
        return _whole_numbers(name, value)
    if all(map(_is_ours, kinds)):
        if isinstance(value, kinds):
            return _with_fields_conformed(f"{name}.", value)
        if NoneType in allowed and isinstance(value, int | np.bool_ | dict) and not value:
            return None  # as in `measure=noisy and Sampled()`
        if not any(_stands_in(value, kind) for kind in kinds):
            raise wrong_kind(name, value, " or ".join(map(_one_of, kinds)), kinds[0].__name__)
    return value


def _stands_in(value: Any, kind: Any) -> bool:
    """A user's own object may, without being of that class."""
    needed = [field.name for field in fields(kind) if field.default is MISSING] or ["validate"]
    own = not (isinstance(value, type) or _is_ours(type(value)))
    return own and all(hasattr(value, name) for name in needed)


def _number(name: str, value: Any, whole: bool, fractions: bool = False) -> Any:
    numeric = hasattr(value, "__float__") and not isinstance(value, str | type)
    if not numeric or np.size(value) != 1 or np.iscomplexobj(value):
        raise wrong_kind(name, value, "a whole number" if whole else "a number")
    with suppress(TypeError):  # it is traced
        if whole and float(number := np.asarray(value).item()).is_integer():
            return value if type(value) is int else int(number)
        if whole and not fractions:
            raise wrong_kind(name, float(number), "a whole number")
    return value


def _whole_numbers(name: str, values: Any) -> Any:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise wrong_kind(name, values, "a tuple of whole numbers")
    numbers = tuple(_number(f"each of {name}", value, whole=True) for value in values)
    return values if all(a is b for a, b in zip(numbers, values, strict=True)) else numbers


def _with_fields_conformed(prefix: str, settings: Any) -> Any:
    """A user's own class is left alone, since nothing has held it to its annotations."""
    if not (_is_ours(type(settings)) and is_dataclass(settings)):
        return settings
    changes = {}
    for field in fields(settings):
        value = getattr(settings, field.name)
        loose = f"{type(settings).__name__}.{field.name}" in _LOOSE_COUNTS
        conformed = _conformed(prefix + field.name, value, field.type, fractions=loose)
        if conformed is not value:
            changes[field.name] = conformed
    instance: Any = settings
    return replace(instance, **changes) if changes else settings


def _is_ours(kind: Any) -> bool:
    return isinstance(kind, type) and kind.__module__.startswith("jaxbeam.")


def _one_of(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'AEIOU' else 'a'} {kind.__name__}"
