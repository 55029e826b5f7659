"""`jit` for programs whose compilation, not their running, is what users wait for."""

import os
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

_LEVEL = "xla_backend_optimization_level"


def quick_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """On a CPU, LLVM's first level compiles many small kernels in about half the time.

    The result cannot be called inside another `jit`.
    """

    @cache
    def compiled() -> Any:  # not before it is needed, since asking for the backend starts it
        free = jax.default_backend() == "cpu" and _LEVEL not in os.getenv("XLA_FLAGS", "")
        return jax.jit(function, compiler_options={_LEVEL: 1} if free else None, **options)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return compiled()(*arguments, **keywords)

    return call
