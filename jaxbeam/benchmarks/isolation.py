"""Runs a measurement in a new process, so that its compile time and peak memory are its own."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

import psutil

from jaxbeam.errors import InputError
from jaxbeam.training.runtime import Runtime


def isolated(runtime: Runtime, case: Callable[..., Any], *arguments: Any, copies: int = 1) -> Any:
    """The result of `case(*arguments)`, or a list of them if several copies run at once."""
    context = multiprocessing.get_context("spawn")
    try:
        with ProcessPoolExecutor(copies, context) as pool:
            futures = [pool.submit(_start, runtime, case, *arguments) for _ in range(copies)]
            results = [future.result() for future in futures]
    except BrokenProcessPool:
        raise InputError(f"the process measuring {case.__name__} died: out of memory?") from None
    return results if copies > 1 else results[0]


def peak_memory_gb() -> float:
    """This process's largest resident size so far."""
    status = Path("/proc/self/status")
    # On Linux, getrusage would also count the parent process.
    if status.exists() and (peak := re.search(r"VmHWM:\s+(\d+)", status.read_text())):
        return int(peak[1]) * 1024 / 1e9
    if peak_bytes := getattr(psutil.Process().memory_info(), "peak_wset", None):  # Windows
        return peak_bytes / 1e9
    import resource  # macOS, where the unit is a byte

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _start(runtime: Runtime, case: Callable[..., Any], *arguments: Any) -> Any:
    runtime.start()
    return case(*arguments)
