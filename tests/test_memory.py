import subprocess
import sys

import psutil
import pytest

from jaxbeam import memory

JOB = "slurm/uid_1/job_2"


@pytest.mark.parametrize(
    ("membership", "root", "name", "unlimited"),
    [
        (f"0::/{JOB}/step_0/task_0", "", "memory.max", "max"),
        (f"5:cpu:/\n4:memory:/{JOB}/step_0/task_0\n0::/", "memory", "memory.limit_in_bytes", 2**63),
    ],
    ids=["v2", "v1"],
)
def test_a_limit_on_any_enclosing_cgroup(membership, root, name, unlimited, tmp_path, monkeypatch):
    (tmp_path / "membership").write_text(membership)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    limits = {f"{JOB}/step_0/task_0": unlimited, JOB: 10**8, "slurm/uid_1/job_3": 10**6}
    for group, limit in limits.items():
        (tmp_path / root / group).mkdir(parents=True, exist_ok=True)
        (tmp_path / root / group / name).write_text(f"{limit}\n")
    assert memory.host_memory() == 10**8
    (tmp_path / root / name).write_text(f"{10**7}\n")  # a container sees its own group as the root
    assert memory.host_memory() == 10**7


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux enforces these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_ulimit(kind):
    script = f"""
import resource
resource.setrlimit(resource.{kind}, (10**9, 10**9))
from jaxbeam.memory import host_memory
print(host_memory())
"""
    assert 5e8 < int(subprocess.check_output([sys.executable, "-c", script])) <= 1e9
