"""The memory that a JAX function needs while it runs, read from its trace.

XLA can say exactly, but only after compiling, which for a job too large takes minutes.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Jaxpr, Var, jaxprs_in_params

# These read and write whole arrays. XLA fuses the rest, and stores nothing between them.
_UNFUSED = (
    *("dot_general", "conv", "fft", "sort", "top_k", "cum", "scatter", "concatenate"),
    *("cholesky", "triangular_solve", "eig", "svd", "qr", "geqrf", "householder", "lu"),
    *("while", "scan", "cond", "custom_linear_solve", "shard_map"),
)


def working_bytes(function: Callable[..., Any], *arguments: Any) -> int:
    """About the most that is held at once, arguments aside. They may be shapes."""
    return _peak(jax.make_jaxpr(function)(*arguments).jaxpr)


def _peak(jaxpr: Jaxpr) -> int:
    reads = [{v for v in step.invars if isinstance(v, Var)} for step in jaxpr.eqns]
    readers = Counter(variable for read in reads for variable in read)
    returned = {v for v in jaxpr.outvars if isinstance(v, Var)}
    stored = returned | {variable for variable, count in readers.items() if count > 1}
    for step, read in zip(jaxpr.eqns, reads, strict=True):
        if not _fuses(step):
            stored.update(read, step.outvars)

    held: dict[Var, int] = {}
    peak = 0
    for step, read in zip(jaxpr.eqns, reads, strict=True):
        inner = 0 if _fuses(step) else max(map(_peak, jaxprs_in_params(step.params)), default=0)
        written = sum(_bytes(variable) for variable in step.outvars if variable in stored)
        peak = max(peak, sum(held.values()) + max(inner, written))
        readers.subtract(read)
        freed = sum(held.pop(v, 0) for v in read if not readers[v] and v not in returned)
        for variable in step.outvars:
            if readers[variable] or variable in returned:
                # A fused result takes no room itself, but keeps what it is computed from.
                held[variable] = _bytes(variable) if variable in stored else freed
    return peak


def _fuses(step: Any) -> bool:
    inner = (each for jaxpr in jaxprs_in_params(step.params) for each in jaxpr.eqns)
    return not step.primitive.name.startswith(_UNFUSED) and all(map(_fuses, inner))


def _bytes(variable: Any) -> int:
    shape = variable.aval
    return math.prod(shape.shape) * shape.dtype.itemsize if hasattr(shape, "dtype") else 0
