"""Which GPUs a process takes, and how. All of it must be settled before JAX first computes."""

import os
import re
import subprocess


def use_repeatable_kernels() -> None:
    """A GPU otherwise adds floats in the order that its threads finish, as in `segment_sum`."""
    flags = os.getenv("XLA_FLAGS", "")
    if "xla_gpu_deterministic_ops" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_gpu_deterministic_ops=true".strip()


def share_gpus(job: int) -> None:
    """Jobs take the GPUs in turn, and only the memory that they use: JAX would claim 75%."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if gpus := _visible_gpus():
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus[job % len(gpus)]


def slurm_gpus() -> list[int] | None:
    """This task's share of the GPUs that it sees. None leaves the choice to JAX.

    JAX gives task i of a node GPU i alone, which idles the rest, and which does not exist when
    Slurm has bound one GPU to each task.
    """
    needed = ("SLURM_LOCALID", "SLURM_NODEID", "SLURM_STEP_TASKS_PER_NODE")
    if "JAX_LOCAL_DEVICE_IDS" in os.environ or not all(name in os.environ for name in needed):
        return None
    if not (gpus := len(_visible_gpus())):
        return None
    task, node, counts = (os.environ[name] for name in needed)
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", counts)  # as in 2(x3),1
    tasks = [int(count) for count, nodes in runs for _ in range(int(nodes or 1))][int(node)]
    if os.getenv("SLURM_GPUS_PER_TASK", "").rpartition(":")[2] == str(gpus):  # bound already
        return list(range(gpus))
    each = max(gpus // tasks, 1)
    return [(int(task) * each + index) % gpus for index in range(each)]


def _visible_gpus() -> list[str]:
    """Without asking JAX, which would take them all."""
    if (listed := os.getenv("CUDA_VISIBLE_DEVICES")) is not None:
        return [gpu for gpu in listed.replace(" ", "").split(",") if gpu not in ("", "-1")]
    try:
        query = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        answer = subprocess.run(query, capture_output=True, text=True, timeout=20, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    return answer.stdout.split()
