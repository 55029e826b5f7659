"""How much memory this machine offers, so that a job too large is refused before it starts."""

from pathlib import Path

import psutil

from jaxbeam.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def host_memory() -> int:
    """Bytes of RAM, or the container's limit if that is lower."""
    limits = [psutil.virtual_memory().total]
    for file in map(Path, _CONTAINER_LIMITS):
        if file.is_file() and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)


def require_memory(needed: float, what: str, available: float | None = None) -> None:
    """Refuse `what` if it needs more bytes than are available (by default, the host's)."""
    available = host_memory() if available is None else available
    if needed > available:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.2f} GB of memory, "
            f"and {available / 1e9:,.2f} GB is available"
        )
