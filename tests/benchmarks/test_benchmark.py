"""What the benchmark counts and reports. No test here depends on a time."""

import json

import numpy as np
import pytest
from support import complex_normal, random_site, run_command

from jaxbeam import DDPG, save_site
from jaxbeam.benchmarks.flops import useful_flops
from jaxbeam.benchmarks.peer import torch_speeds

pytestmark = pytest.mark.slow


def torch_agent():
    pytest.importorskip("torch").set_num_threads(1)  # its threads wait for a busy core
    from jaxbeam.benchmarks.torch_ddpg import TorchDDPG

    users, incoming = complex_normal(np.random.default_rng(0), 2, 3, 1, 16)
    return TorchDDPG(DDPG(), 3, users, incoming), users[:, 0]


def test_useful_flops_match_pytorchs_own_count():
    agent, _ = torch_agent()
    from torch.utils.flop_counter import FlopCounterMode

    with FlopCounterMode(display=False) as counter:
        agent.step()
    # PyTorch also differentiates through the state half of the critic's input.
    needless = 2 * DDPG().actor_batch * 32 * 32
    assert counter.get_total_flops() == 3 * (useful_flops(DDPG(), 16) + needless)


def test_each_of_the_peers_agents_really_learns():
    agent, users = torch_agent()
    gains = []
    for _ in range(1000):
        agent.step()
        gains.append(
            abs(np.sum(np.exp(-1j * agent.action) * users, 1)) ** 2 / abs(users).sum(1) ** 2
        )
    assert (
        np.mean(gains[-200:], axis=0).min() > 0.4
    )  # of equal-gain combining; a random beam has 0.08


def test_the_report(tmp_path):
    small = [
        "agents=[32]",
        "seconds=0",
        "matrix_size=64",
        "site.user_spacing=4",
        "seeds=1",
        "torch_compile=false",
    ]
    target = ["target_rate=2.5", "target_agents=[local_search]", "only=[throughput,target]"]
    printed = run_command("benchmark", *small, *target, f"out={tmp_path}").stdout
    report = json.loads((tmp_path / "benchmark.json").read_text())
    (row,), (target,) = report["throughput"], report["time_to_target"]
    limit = max(report["matmul_flops_per_second"].values())
    assert row["share_of_matmul_rate"] == pytest.approx(row["useful_gflops"] * 1e9 / limit)
    assert row["agents"] == 32 and row["compile_seconds"] > 0 and "agent-steps/s" in printed
    assert row["kernels_per_step"] > 20  # the networks alone have that many products
    if peer := row.get("torch_agent_steps_per_second"):
        assert row["ratio_to_torch"] == row["agent_steps_per_second"] / max(peer.values())
    assert target["reached"] and target["rate"] >= 2.5


def test_learners_are_measured_on_a_site_without_rays(tmp_path):
    save_site(random_site(), tmp_path / "site.npz")
    site = "site=file", f"site.path={tmp_path}/site.npz"
    small = "only=learners", "target_agents=[local_search]", "seconds=0"
    run_command("benchmark", *site, *small, f"out={tmp_path}")
    rows = json.loads((tmp_path / "benchmark.json").read_text())["learners"]
    assert [row["air"] for row in rows] == ["ideal", "real, still and narrowband"]


@pytest.mark.parametrize(("agents", "blocks"), [(128, {64}), (1024, {64, 512})])
def test_the_peer_tries_large_batches_where_they_differ_from_small_ones(agents, blocks):
    def measure(case, agents, threads, compiled, antennas, block, seconds, copies=1):
        return block if copies == 1 else [block] * copies

    speeds = torch_speeds(measure, agents, 16, 2, 0, compile_too=True)
    assert sorted(speeds.values()) == sorted(n * block for block in blocks for n in (1, 2, 2))
