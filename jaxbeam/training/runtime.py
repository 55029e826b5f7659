"""Process-wide set-up: CPU devices, GPUs, the compilation cache, malloc, and several hosts."""

import contextlib
import os
from dataclasses import dataclass

import jax
from jax.extend.backend import clear_backends

from jaxbeam.arguments import checked
from jaxbeam.cores import usable_cores
from jaxbeam.errors import InputError, check_range
from jaxbeam.files import cache_folder
from jaxbeam.memory import reuse_freed_memory
from jaxbeam.training.gpus import share_gpus, slurm_gpus, use_repeatable_kernels

_MAX_CPU_DEVICES = 32


@dataclass(frozen=True)
class Runtime:
    cpu_devices: int | None = None  # None: one a core, unless JAX has been told otherwise
    cache: bool = True  # keep compiled code between runs
    distributed: bool = False  # take the three settings below from Slurm, MPI or a TPU pod
    coordinator: str | None = None  # host:port of process 0
    processes: int | None = None
    process_id: int | None = None
    parallel_job: int | None = None  # this job's number among several that share a machine
    deterministic: bool = False  # the same result for a seed on a GPU too, at a cost in speed

    @checked
    def start(self) -> None:
        """Apply the settings. Devices are fixed once a process holds a JAX array."""
        self._validate()
        chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.getenv(
            "XLA_FLAGS", ""
        )
        if self.cpu_devices is not None or not chosen:
            _use_cpu_devices(self.cpu_devices or min(usable_cores(), _MAX_CPU_DEVICES))
        _use_cache(self.cache)
        reuse_freed_memory()
        if self.deterministic:
            use_repeatable_kernels()
        if self.parallel_job is not None:
            share_gpus(self.parallel_job)
        if (self.distributed or self.coordinator) and not jax.distributed.is_initialized():
            self._join()
        on_cpu = _backend() == "cpu"  # JAX_PLATFORMS may leave the CPU out altogether
        if on_cpu and self.cpu_devices not in (None, jax.local_device_count()):
            raise InputError("runtime.cpu_devices cannot change once a process has used JAX")

    def _join(self) -> None:
        # JAX would swallow SIGTERM whenever the training loop is not listening for it.
        jax.config.update("jax_enable_preemption_service", False)
        # Under Open MPI, JAX still has to look around, to give each process its GPU.
        told = (self.coordinator, self.processes, self.process_id)
        detect = None in told or "OMPI_COMM_WORLD_LOCAL_RANK" in os.environ
        try:
            jax.distributed.initialize(
                self.coordinator,
                self.processes,
                self.process_id,
                local_device_ids=slurm_gpus(),
                cluster_detection_method=None if detect else "deactivate",
                coordinator_bind_address=self._loopback_address(),
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(f"could not join the other processes: {error}") from None

    def _validate(self) -> None:
        if self.cpu_devices is not None:
            check_range("runtime.cpu_devices", self.cpu_devices, 1, 1024)
        if self.parallel_job is not None:
            check_range("runtime.parallel_job", self.parallel_job, 0)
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


def _use_cpu_devices(count: int) -> None:
    try:
        jax.config.update("jax_num_cpu_devices", count)
    except RuntimeError:
        # Building a site starts JAX, but leaves nothing on its devices, so it can start again.
        idle = not (jax.live_arrays() or jax.distributed.is_initialized())
        if idle and _backend() == "cpu" and jax.local_device_count() != count:
            clear_backends()
            jax.config.update("jax_num_cpu_devices", count)


def _backend() -> str:
    try:
        return jax.default_backend()
    except (RuntimeError, AssertionError) as error:  # JAX asserts, when asked for an absent GPU
        wanted = jax.config.values["jax_platforms"] or "its backend"
        raise InputError(
            f"JAX cannot start {wanted}: {str(error) or 'there is no such device'}. "
            "An accelerator needs `pip install '.[cuda]'` or '.[tpu]'; JAX_PLATFORMS=cpu needs none"
        ) from None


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
