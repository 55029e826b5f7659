"""What JAX and malloc are told. No GPU is needed, and no cluster is looked for."""

import os
import platform
import subprocess
import sys

import jax
import pytest

from jaxbeam import Runtime


@pytest.fixture
def environment(monkeypatch):
    jax.devices()  # so that this process's devices are settled
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "CUDA", "XLA_"))}
    monkeypatch.setattr(os, "environ", kept)
    return kept


@pytest.fixture
def joined(monkeypatch):
    told = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: told.update(options))
    return told


@pytest.mark.parametrize(
    ("visible", "tasks", "task", "per_task", "expected"),
    [
        ("0,1,2,3", "1(x2)", 0, "", [0, 1, 2, 3]),
        ("0,1,2,3", "4,2", 1, "", [2, 3]),
        ("0,1,2,3", "4(x2)", 3, "", [3]),
        ("2", "4(x2)", 3, "", [0]),
        ("2,3", "2(x2)", 1, "a100:2", [0, 1]),
        ("", "2(x2)", 1, "", None),
    ],
)
def test_sruns_tasks_divide_a_nodes_gpus(
    visible, tasks, task, per_task, expected, environment, joined
):
    environment.update(CUDA_VISIBLE_DEVICES=visible, SLURM_GPUS_PER_TASK=per_task)
    environment.update(SLURM_NODEID="1", SLURM_LOCALID=str(task), SLURM_STEP_TASKS_PER_NODE=tasks)
    Runtime(distributed=True).start()
    assert joined["local_device_ids"] == expected


def test_no_cluster_is_looked_for_when_all_is_given(environment, joined):
    Runtime(coordinator="127.0.0.1:1", processes=2, process_id=1).start()
    assert joined["cluster_detection_method"] == "deactivate"


def test_parallel_jobs_take_the_gpus_in_turn_without_preallocating(environment):
    taken = []
    for job in range(4):
        environment["CUDA_VISIBLE_DEVICES"] = "4,5,7"
        Runtime(parallel_job=job).start()
        taken.append(environment["CUDA_VISIBLE_DEVICES"])
    assert taken == ["4", "5", "7", "4"]
    assert environment["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"


def test_repeatable_kernels_are_asked_for_once_beside_the_users_flags(environment):
    environment["XLA_FLAGS"] = "--xla_dump_to=here"
    for _ in range(2):
        Runtime(deterministic=True).start()
    assert environment["XLA_FLAGS"] == "--xla_dump_to=here --xla_gpu_deterministic_ops=true"


@pytest.mark.slow
def test_the_devices_follow_the_cores_and_can_be_chosen_after_a_site_is_built(monkeypatch):
    monkeypatch.delenv("JAX_NUM_CPU_DEVICES")
    program = """
import os, jax, jaxbeam
site = jaxbeam.Street(user_spacing=9).build(antennas=2)
os.sched_getaffinity = lambda _: range(5)
for runtime in (jaxbeam.Runtime(), jaxbeam.Runtime(cpu_devices=3)):
    runtime.start()
    print(jax.device_count())
site.checked_scene()
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.split() == ["5", "3"] and not printed.returncode, printed.stderr


_FAULTS_OF_LATER_ROUNDS = """
import resource, jaxbeam
jaxbeam.Runtime(cache=False).start()
for round in range(12):
    if round == 2:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    scratch = [b"x" * 2**23 for _ in range(8)]
    del scratch
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's malloc is tuned")
def test_scratch_space_is_reused_unless_the_user_has_tuned_malloc():
    def faults(**own):
        plain = {k: v for k, v in os.environ.items() if not k.startswith(("MALLOC", "GLIBC"))}
        command = [sys.executable, "-c", _FAULTS_OF_LATER_ROUNDS]
        return int(subprocess.check_output(command, env=plain | own, timeout=120))

    returned = faults(MALLOC_TRIM_THRESHOLD_="0")
    if not returned:
        pytest.skip("this kernel does not count page faults")
    assert faults() < returned / 10
