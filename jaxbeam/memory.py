"""How much memory this process may use, so that a job too large is refused before it starts."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from jaxbeam.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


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
