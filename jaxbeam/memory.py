"""How much memory this process may use, and how much of what it frees it keeps."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from jaxbeam.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_LARGEST_REUSED = 32 * 2**20  # bytes in one block; glibc allows no more
_MOST_KEPT = 256 * 2**20


def host_memory() -> int:
    """Bytes of RAM, or less if a container, a scheduler or `ulimit` allows less."""
    return min([psutil.virtual_memory().total, *_cgroup_limits(), *_process_limits()])


def require_memory(needed: float, what: str, available: float | None = None) -> None:
    """Refuse `what` if it needs more bytes than are available (by default, the host's)."""
    available = host_memory() if available is None else available
    if needed > available:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.2f} GB of memory, "
            f"and {available / 1e9:,.2f} GB is available"
        )


def reuse_freed_memory() -> None:
    """glibc would return XLA's scratch space after every round, and fault it in again for the next.

    The user's own settings of malloc come first.
    """
    own = ("MALLOC_TRIM_THRESHOLD_", "MALLOC_MMAP_THRESHOLD_", "MALLOC_TOP_PAD_")
    tuned = any(map(os.getenv, own)) or "glibc.malloc" in os.getenv("GLIBC_TUNABLES", "")
    if platform.libc_ver()[0] == "glibc" and not tuned:
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED):
            mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)


def _cgroup_limits() -> Iterator[int]:
    """Of this process's cgroup and all above it: Slurm limits the job, not the task within it."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if not controllers:  # cgroup v2
            root, name = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CGROUPS / controllers, "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # not mounted here, or "max"
                yield int((root / folder / name).read_text())


def _process_limits() -> Iterator[int]:
    """`ulimit -v` and `-d`. They also count what is reserved and never used, such as stacks."""
    process = psutil.Process()
    if not hasattr(process, "rlimit"):  # macOS and Windows
        return
    used = process.memory_info()
    for kind, reserved in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        limit = process.rlimit(kind)[0]
        if limit != psutil.RLIM_INFINITY:
            yield max(limit - max(reserved - used.rss, 0), 0)
