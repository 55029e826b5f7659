"""The measurements themselves. They drive the same Batch that training does."""

import math
import platform
import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxbeam.air.neighbours import Neighbours
from jaxbeam.air.settings import IDEAL_AIR, Air
from jaxbeam.benchmarks.isolation import peak_memory_gb
from jaxbeam.benchmarks.timing import median_seconds
from jaxbeam.clustering import Clustering
from jaxbeam.cores import usable_cores
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.learners.protocol import Learner
from jaxbeam.radio.phases import host_weights
from jaxbeam.sites.site import Site
from jaxbeam.training.batch import Batch
from jaxbeam.training.footprint import seeds_at_once
from jaxbeam.training.loop import CHUNK_SECONDS
from jaxbeam.training.plan import Plan
from jaxbeam.training.saved import fresh_batch
from jaxbeam.training.steps import STEP_SCOPE
from jaxbeam.training.world import Part

BITS, BEAMS = 3, 16
_ENDLESS = 10**7  # probes
_KERNELS = "fusion|dot|custom-call|sort|scatter|gather|reduce|reduce-window|copy"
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
    air: Air = IDEAL_AIR,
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
    batch = _batch(site, learner, _ENDLESS, range(seeds), beams, air)
    setup_seconds = time.perf_counter() - started - sum(compiling)
    batch_round = partial(batch.advance, 1)
    batch_round()
    compile_seconds = sum(compiling)
    # Training queues short rounds too, and does not wait for each.
    rounds = max(1, int(min(CHUNK_SECONDS, seconds / 10) / median_seconds(batch_round, 0)))
    steps = rounds * batch.layout.agents * learner.steps_per_round
    cost = median_seconds(partial(batch.advance, rounds), seconds) / steps
    device = jax.local_devices()[0].memory_stats() or {}
    return {
        "agents": batch.layout.agents,
        "bs": site.bs,
        "antennas": site.antennas,
        "users": site.users,
        "agent_steps_per_second": 1 / cost,
        "microseconds_per_agent_step": 1e6 * cost,
        "readings_per_second": batch.plan.pace.readings_per_step
        / batch.plan.agents_per_seed
        * site.bs
        / cost,
        "kernels_per_step": _kernels_per_step(batch),
        "compile_seconds": compile_seconds,
        "setup_seconds": setup_seconds,
        "peak_memory_gb": peak_memory_gb(),
        "device_memory_gb": device["peak_bytes_in_use"] / 1e9 if device else None,
    }


def has_rays(build_site: Callable[[], Site]) -> bool:
    return build_site().checked_scene() is not None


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


def _batch(
    site: Site,
    learner: Learner,
    probes: int,
    seeds: range,
    beams: int = BEAMS,
    air: Air = IDEAL_AIR,
) -> Batch:
    fixed = (air.default_measure, Neighbours(), Clustering(), beams, BITS)
    plan = Plan(site, learner, *fixed, len(seeds), seeds[0], probes, air=air)
    seeds = seeds[: seeds_at_once(plan, None)]
    return Batch([Part(plan, seeds)], [fresh_batch(plan, seeds)], None)


def _kernels_per_step(batch: Batch) -> int:
    """In the compiled program, for this backend. The body of an inner loop counts once."""
    counts = np.int32(0), np.int32(1)
    traced = batch.run_round.trace(
        batch.plan.pace.in_rounds, batch.layout, batch.world, batch.agents, *counts
    )
    program = traced.lower().compile().as_text() or ""
    fused = set(re.findall(r" fusion\(.*calls=(%[\w.-]+)", program))
    computations = (text.strip() for text in program.split("\n\n"))
    launched = "\n".join(text for text in computations if text.partition(" ")[0] not in fused)
    return len(re.findall(rf" (?:{_KERNELS})\(.*op_name=\"[^\"]*/{STEP_SCOPE}\b", launched))
