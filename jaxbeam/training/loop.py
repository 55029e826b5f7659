"""The host loop: batches of seeds, progress, checkpoints and signals around compiled rounds."""

import logging
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from jaxbeam.clustering import Clustering
from jaxbeam.codebook import Codebook
from jaxbeam.errors import InputError, check_range
from jaxbeam.files import PathLike
from jaxbeam.learners.ddpg import DDPG
from jaxbeam.learners.protocol import Learner
from jaxbeam.measurement.neighbours import Neighbours
from jaxbeam.measurement.readings import Exact, Measure
from jaxbeam.sites.site import Site
from jaxbeam.training.batch import Batch, History, Tally, batch_structure, fresh_batch
from jaxbeam.training.checkpoints import Checkpoints, saved_batch_size
from jaxbeam.training.devices import agree, is_leader
from jaxbeam.training.footprint import seeds_at_once
from jaxbeam.training.interrupts import Signals, deferred_signals
from jaxbeam.training.plan import Plan, SiteChange

_CHUNK_SECONDS = 0.4  # between looks at the clock and at signals
_log = logging.getLogger("jaxbeam")


@dataclass(frozen=True)
class Resources:
    """How a run uses the machine. None of it changes what is being learned."""

    block: int | None = None  # agents under one vmap; None: cache-sized on a CPU, else all
    memory_gb: float | None = None  # None: 70% of what the process may use
    checkpoint_seconds: float = 60.0

    def validate(self) -> None:
        check_range("resources.checkpoint_seconds", self.checkpoint_seconds, 0)
        for name, lowest in (("block", 1), ("memory_gb", 0)):
            if getattr(self, name) is not None:
                check_range(f"resources.{name}", getattr(self, name), lowest)


@dataclass(frozen=True)
class Result:
    """The deployed codebooks, how they came about, and what they cost."""

    codebook: Codebook
    history: History
    tally: Tally

    @property
    def probes_per_beam(self) -> int:
        """As counted, for the beam that used the most."""
        return int(self.tally.probes.max())

    @property
    def readings_per_beam(self) -> float:
        return float(self.tally.readings.mean())


def train(
    site: Site,
    learner: Learner | None = None,
    *,
    measure: Measure | None = None,
    beams: int = 16,
    bits: int = 3,
    probes: int | None = None,
    seeds: int = 1,
    seed: int = 0,
    neighbours: Neighbours | None = None,
    clustering: Clustering | None = None,
    change: SiteChange | None = None,
    resources: Resources | None = None,
    progress: bool = False,
) -> Result:
    """Learn every BS's codebook, by default with the paper's learner and exact measurements."""
    learner = DDPG() if learner is None else learner
    plan = Plan(
        site,
        learner,
        measure or Exact(),
        neighbours or Neighbours(),
        clustering or Clustering(),
        beams,
        bits,
        seeds,
        seed,
        learner.default_probes if probes is None else probes,
        change,
    )
    return run_plan(plan, resources or Resources(), progress=progress)


def run_plan(
    plan: Plan,
    resources: Resources,
    checkpoints: PathLike | None = None,
    progress: bool = False,
    watch: Callable[[History], None] | None = None,
) -> Result:
    """Train, going on from whatever is under `checkpoints`.

    `watch` is shown the history of the seeds begun so far as it grows, but not the final one:
    the caller has the result to write first.
    """
    resources.validate()
    root = None if checkpoints is None else Path(checkpoints)
    fitting = -agree(-seeds_at_once(plan, resources.memory_gb, resources.block))[0]
    size = (root and saved_batch_size(root)) or fitting
    everything = range(plan.seed, plan.seed + plan.seeds)
    batches = [everything[start : start + size] for start in range(0, plan.seeds, size)]
    if len(batches) > 1:
        _log.warning("To fit in memory, seeds run in %d batches of %d.", len(batches), size)
    history: History | None = None
    tallies = []

    def joined(batch: Batch) -> History:
        return batch.history if history is None else history.beside(batch.history)

    with (
        deferred_signals(enabled=root is not None) as signals,
        logging_redirect_tqdm() if progress else nullcontext(),  # warnings go above the bar
        tqdm(
            total=len(batches) * plan.steps,
            desc="learning",
            bar_format="{desc} {percentage:3.0f}% |{bar:30}| {elapsed} gone, {remaining} left",
            disable=not (progress and is_leader()),
            mininterval=0.3 if sys.stderr.isatty() else 5,
        ) as bar,
    ):
        for done, seeds in enumerate(batches):
            store = None if root is None else Checkpoints(root, seeds)
            batch = _open_batch(plan, seeds, store, resources.block)

            def report(batch: Batch, done: int = done) -> None:
                advanced = done * plan.steps + batch.step - bar.n
                if advanced and bar.n == bar.initial:
                    bar.unpause()  # set-up and compilation say nothing of the time left
                    bar.n = bar.last_print_n = bar.n + advanced
                else:
                    bar.update(advanced)
                if watch and not (batch.finished and done == len(batches) - 1):
                    watch(joined(batch))

            bar.initial = bar.n = bar.last_print_n = done * plan.steps + batch.step
            _finish_batch(batch, store, resources.checkpoint_seconds, signals, report)
            history = joined(batch)
            tallies.append(batch.tally())
            del batch  # before the next one is allocated

    assert history is not None
    tally = jax.tree.map(lambda *parts: np.concatenate(parts), *tallies)
    if tally.diverged.any() and is_leader():
        _log.warning(
            "%d of %d beams diverged to NaN and were left as they were before that.",
            tally.diverged.sum(),
            tally.diverged.size,
        )
    return Result(Codebook(history.phase_index[-1], plan.bits), history, tally)


def _open_batch(plan: Plan, seeds: range, store: Checkpoints | None, block: int | None) -> Batch:
    saved = store.restore(batch_structure(plan)) if store else None
    step = -1 if saved is None else int(saved.step)
    latest, earliest = agree(step, -step)
    if latest != -earliest:
        raise InputError("the processes see different checkpoints: `out` must be a shared folder")
    if step > plan.steps:
        raise InputError(
            f"probes={plan.probes} is less than the {step * plan.probes_per_step} already used"
        )
    return Batch(plan, seeds, fresh_batch(plan, seeds) if saved is None else saved, block)


def _finish_batch(
    batch: Batch,
    store: Checkpoints | None,
    checkpoint_seconds: float,
    signals: Signals,
    report: Callable[[Batch], None],
) -> None:
    rounds, last_saved = 1, time.monotonic()
    report(batch)
    while not batch.finished:
        started = time.monotonic()
        batch.advance(rounds)
        now = time.monotonic()
        report(batch)
        stop, due, rounds = agree(
            signals.take(),
            now - last_saved >= checkpoint_seconds,
            int(np.clip(rounds * _CHUNK_SECONDS / max(now - started, 1e-6), 1, 4 * rounds)),
        )
        if store and (stop or due or batch.finished):
            saved, last_saved = store.save(batch.step, batch.save()), time.monotonic()
            if stop:
                probes = batch.step * batch.plan.probes_per_step
                outcome = "saved" if saved else "could not save"
                signals.deliver(stop, f"Stopped after {probes} probes a beam, and {outcome}.")
