"""The checker behind pyproject's --jaxtyping-packages: array shapes and dtypes, in every call.

Other types are mypy's. A NumPy array may stand for a JAX one, or the reverse.
"""

import functools
import inspect
from types import UnionType
from typing import Any, Union, get_args, get_origin

import beartype
import numpy as np
from jaxtyping import AbstractArray, AnnotationError


def checked(function):
    if function.__module__.startswith("jaxbeam.radio."):  # public, so its other types count too
        return beartype.beartype(function)
    hints = {name: hint for name, hint in function.__annotations__.items() if _has_arrays(hint)}
    # A pytree's fields gain axes under vmap, and a Site's are checked with a message of its own.
    if not hints or function.__name__ == "__init__":
        return function
    signature = inspect.signature(function)
    starred = {n for n, p in signature.parameters.items() if p.kind == p.VAR_POSITIONAL}

    @functools.wraps(function)
    def check(*arguments, **options):
        result = function(*arguments, **options)
        values = signature.bind(*arguments, **options).arguments | {"return": result}
        for name, hint in hints.items():
            given = [values[name]] if name in values else []
            if not all(
                _fits(value, hint) for value in (values.get(name, ()) if name in starred else given)
            ):
                raise TypeError(f"{name} of {function.__qualname__} is not {hint}")
        return result

    return check


def _is_array(hint):
    return inspect.isclass(hint) and issubclass(hint, AbstractArray)


def _has_arrays(hint):
    """Lists are left out, since their arrays may differ in size."""
    inner = () if get_origin(hint) is list else get_args(hint)
    return _is_array(hint) or any(map(_has_arrays, inner))


@functools.cache
def _of_any_library(hint):
    return hint.dtype[Any, hint.dim_str]


def _fits(value, hint):
    parts = get_args(hint)
    if _is_array(hint):
        array = np.asarray(value) if isinstance(value, int | float | complex) else value
        try:
            return isinstance(array, _of_any_library(hint))
        except AnnotationError:  # a size such as 2*M, where no argument shows M
            return np.ndim(array) == len(hint.dims)
    if get_origin(hint) in (Union, UnionType) and hasattr(value, "shape"):
        return any(_fits(value, part) for part in parts if _is_array(part))
    if get_origin(hint) is tuple and ... not in parts:
        return len(parts) == len(value) and all(map(_fits, value, parts))
    return True
