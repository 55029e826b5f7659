"""The error that users' input raises, and the checks that raise it."""

import importlib
import math
from collections.abc import Collection
from types import ModuleType


class InputError(ValueError):
    """A setting or file cannot be used. The command line prints the message alone."""


def check_range(name: str, value: float, low: float, high: float = math.inf) -> None:
    """Refuse a value that is not finite or lies outside [low, high]."""
    if not (math.isfinite(value) and low <= value <= high):
        allowed = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise InputError(f"{name} must be {allowed}, not {value}")


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    """Refuse a value that is not one of `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"this needs the {error.name!r} package: "
            f"run `pip install '.[{extra}]'` in the jaxbeam checkout"
        ) from error
