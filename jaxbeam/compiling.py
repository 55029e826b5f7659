"""`jit` with the compiler's options that suit each kind of program on a CPU."""

import os
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

from jaxbeam.cores import usable_cores
from jaxbeam.errors import InputError

# XLA stops at 256 bits, even where the processor has more.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
# It compiles a program in 32 parts, each with a cost of its own, however few cores share them.
_MAX_PARTS = 32
# Its default emitters take each kernel through MLIR, which is a third of the compiler's work.
_DIRECT = {"xla_cpu_use_fusion_emitters": False}
# Splitting a short kernel over threads only interrupts the device on another core.
_UNSPLIT = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# With no library or threads for products, XLA compiles small ones in place and saves the calls.
_INLINE = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_REDUCE",
    "xla_backend_optimization_level": 2,  # the third unrolls short loops into scalar code
}


def require_single_precision() -> None:
    """Programs and stored states have 32-bit types, which JAX's 64-bit mode would widen."""
    if jax.config.values["jax_enable_x64"]:
        raise InputError(
            "jaxbeam learns in 32 bits, and JAX's 64-bit mode is on: "
            "make jaxbeam's calls inside `with jax.enable_x64(False):`"
        )


def quick_jit(function: Callable[..., Any], **options: Any) -> Any:
    """For programs that users wait to compile. LLVM's first level takes about half the time."""
    return _jit(function, _WIDE | _DIRECT | {"xla_backend_optimization_level": 1}, options)


def once_jit(function: Callable[..., Any], **options: Any) -> Any:
    """For programs that do so little that compiling is all of their time."""
    return _jit(function, _DIRECT | {"xla_backend_optimization_level": 0}, options)


def one_core_jit(function: Callable[..., Any], **options: Any) -> Any:
    """For short kernels on a device that has one core. Only large products use the others."""
    return _jit(function, _WIDE | _UNSPLIT, options)


def small_products_jit(function: Callable[..., Any], **options: Any) -> Any:
    """The same where no product is large."""
    return _jit(function, _WIDE | _UNSPLIT | _INLINE, options)


def _jit(function: Callable[..., Any], cpu_flags: dict[str, Any], options: dict[str, Any]) -> Any:
    """The user's XLA_FLAGS come first. The result cannot be called inside another `jit`."""

    @cache
    def jitted() -> Any:  # not before it is needed, since asking for the backend starts it
        if jax.default_backend() != "cpu":
            return jax.jit(function, **options)
        own = os.getenv("XLA_FLAGS", "")
        parts = {"xla_cpu_parallel_codegen_split_count": min(usable_cores(), _MAX_PARTS)}
        wanted = tuple(flag for flag in (parts | cpu_flags).items() if flag[0] not in own)
        return jax.jit(function, compiler_options=dict(_accepted(wanted)), **options)

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return jitted()(*arguments, **keywords)

    vars(call)["trace"] = lambda *arguments: jitted().trace(*arguments)
    return call


@cache
def _accepted(flags: tuple[tuple[str, Any], ...]) -> tuple[tuple[str, Any], ...]:
    """XLA's options come and go between releases, and it refuses one that it does not have."""
    try:
        jax.jit(lambda: None).lower().compile(dict(flags))
    except jax.errors.JaxRuntimeError:
        return () if len(flags) < 2 else _accepted(flags[:1]) + _accepted(flags[1:])
    return flags
