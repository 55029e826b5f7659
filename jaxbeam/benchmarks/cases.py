"""The measurements themselves. They drive the same Batch that training does."""

import itertools
import math
import platform
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbeam.air.neighbours import Neighbours
from jaxbeam.air.settings import Exact
from jaxbeam.benchmarks.isolation import peak_memory_gb
from jaxbeam.clustering import Clustering
from jaxbeam.errors import import_extra
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.learners.ddpg import DDPG
from jaxbeam.learners.protocol import Learner
from jaxbeam.radio.phases import host_weights
from jaxbeam.sites.site import Site
from jaxbeam.training.batch import Batch, Part
from jaxbeam.training.footprint import seeds_at_once
from jaxbeam.training.plan import Plan
from jaxbeam.training.runtime import usable_cores
from jaxbeam.training.saved import fresh_batch

BITS, BEAMS = 3, 16
_ENDLESS = 10**7  # probes
Row = dict[str, Any]


def describe_machine() -> Row:
    return {
        "platform": platform.platform(terse=True),
        "processor": platform.machine(),
        "cores": usable_cores(),
        "devices": [device.device_kind for device in jax.local_devices()],
    }


def training_speed(
    build_site: Callable[[], Site],
    learner: Learner,
    agents: int | None,
    seconds: float,
    beams: int = BEAMS,
) -> Row:
    """Compile time, set-up time, the median cost of an agent-step, and peak memory."""
    compiling: list[float] = []

    def note(event: str, duration_secs: float, **_: Any) -> None:
        if event.endswith(("backend_compile_duration", "jaxpr_to_mlir_module_duration")):
            compiling.append(duration_secs)

    jax.monitoring.register_event_duration_secs_listener(note)
    started = time.perf_counter()
    site = build_site()
    seeds = math.ceil((agents or 1) / (site.bs * beams))
    batch = _batch(site, learner, _ENDLESS, range(seeds), beams)
    setup_seconds = time.perf_counter() - started - sum(compiling)
    batch.advance(1)
    steps = batch.layout.agents * learner.steps_per_round
    cost = _median_seconds(lambda: batch.advance(1), seconds) / steps
    device = jax.local_devices()[0].memory_stats() or {}
    return {
        "agents": batch.layout.agents,
        "bs": site.bs,
        "antennas": site.antennas,
        "users": site.users,
        "agent_steps_per_second": 1 / cost,
        "microseconds_per_agent_step": 1e6 * cost,
        "compile_seconds": sum(compiling),
        "setup_seconds": setup_seconds,
        "peak_memory_gb": peak_memory_gb(),
        "device_memory_gb": device["peak_bytes_in_use"] / 1e9 if device else None,
    }


def time_to_rate(
    build_site: Callable[[], Site], learner: Learner, rate: float, seeds: int
) -> list[Row]:
    """For each seed alone: seconds (set-up included, compiling and scoring not) and probes."""
    site = build_site()
    scorer, rows = Scorer(site), []
    _batch(site, learner, learner.default_probes, range(1)).advance(1)
    for seed in range(seeds):
        started = time.perf_counter()
        batch = _batch(site, learner, learner.default_probes, range(seed, seed + 1))
        seconds, reached = time.perf_counter() - started, 0.0
        while reached < rate and not batch.finished:
            started = time.perf_counter()
            batch.advance(1)
            seconds += time.perf_counter() - started
            reached = scorer.score(host_weights(batch.deployed(), BITS)).mean["rate"]
        probes = int(batch.tallies()[0].probes.max())
        outcome = {"reached": reached >= rate, "rate": reached}
        rows.append({"seed": seed, **outcome, "seconds": seconds, "probes": probes})
    return rows


def torch_speed(antennas: int, threads: int, seconds: float) -> float:
    """Agent-steps a second of the PyTorch baseline."""
    import_extra("torch", "baseline").set_num_threads(threads)
    from jaxbeam.benchmarks.torch_ddpg import TorchDDPG

    channels = np.random.default_rng(0).normal(size=(2, BEAMS, antennas, 2)) @ np.array([1, 1j])
    agent, steps = TorchDDPG(DDPG(), BITS, *channels), 100

    def some_steps() -> None:
        for _ in range(steps):
            agent.step()

    some_steps()
    return steps / _median_seconds(some_steps, seconds)


def _batch(site: Site, learner: Learner, probes: int, seeds: range, beams: int = BEAMS) -> Batch:
    fixed = (Exact(), Neighbours(), Clustering(), beams, BITS)
    plan = Plan(site, learner, *fixed, len(seeds), seeds[0], probes)
    seeds = seeds[: seeds_at_once(plan, None)]
    return Batch([Part(plan, seeds)], [fresh_batch(plan, seeds)], None)


def _median_seconds(work: Callable[[], None], seconds: float) -> float:
    stamps = [time.perf_counter()]
    while len(stamps) < 4 or stamps[-1] - stamps[0] < seconds:
        work()
        stamps.append(time.perf_counter())
    return float(np.median([b - a for a, b in itertools.pairwise(stamps)]))
