"""Process-wide JAX set-up: CPU devices, the compilation cache, and several hosts."""

import contextlib
import os
from dataclasses import dataclass

import jax

from jaxbeam.errors import InputError, check_range
from jaxbeam.files import cache_folder

_MAX_CPU_DEVICES = 32


@dataclass(frozen=True)
class Runtime:
    cpu_devices: int | None = None  # None: one a core, unless JAX has been told otherwise
    cache: bool = True  # keep compiled code between runs
    distributed: bool = False  # take the three settings below from Slurm, MPI or a TPU pod
    coordinator: str | None = None  # host:port of process 0
    processes: int | None = None
    process_id: int | None = None

    def start(self) -> None:
        """Apply the settings. Devices are fixed by a process's first JAX computation."""
        self._validate()
        chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.getenv(
            "XLA_FLAGS", ""
        )
        if self.cpu_devices is not None or not chosen:
            with contextlib.suppress(RuntimeError):
                devices = self.cpu_devices or min(usable_cores(), _MAX_CPU_DEVICES)
                jax.config.update("jax_num_cpu_devices", devices)
        _use_cache(self.cache)
        if (self.distributed or self.coordinator) and not jax.distributed.is_initialized():
            try:
                jax.distributed.initialize(
                    self.coordinator,
                    self.processes,
                    self.process_id,
                    coordinator_bind_address=self._loopback_address(),
                )
            except (RuntimeError, ValueError) as error:
                raise InputError(f"could not join the other processes: {error}") from None
        if self.cpu_devices not in (None, len(jax.local_devices(backend="cpu"))):
            raise InputError("runtime.cpu_devices cannot change once a process has used JAX")

    def _validate(self) -> None:
        if self.cpu_devices is not None:
            check_range("runtime.cpu_devices", self.cpu_devices, 1, 1024)
        manual = (self.coordinator, self.processes, self.process_id)
        if not self.distributed and 0 < manual.count(None) < 3:
            raise InputError("set all of runtime.coordinator, .processes and .process_id, or none")
        if self.processes is not None and self.process_id is not None:
            check_range("runtime.processes", self.processes, 1)
            check_range("runtime.process_id", self.process_id, 0, self.processes - 1)

    def _loopback_address(self) -> str | None:
        """JAX would listen on every interface even when the coordinator is local."""
        local = (self.coordinator or "").startswith(("127.", "localhost:"))
        return self.coordinator if local else None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _use_cache(enabled: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", enabled)
    if not enabled:
        return
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # no writable home: compile each time
            folder = cache_folder("xla")
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
