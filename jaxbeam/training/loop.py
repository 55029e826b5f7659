"""The host loop: batches of seeds, progress, checkpoints and signals around compiled rounds."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex
from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from jaxbeam.codebook import Codebook
from jaxbeam.errors import InputError
from jaxbeam.files import PathLike
from jaxbeam.history import History, Result, Tally
from jaxbeam.training.advice import advise
from jaxbeam.training.ahead import compiling_round
from jaxbeam.training.batch import Batch
from jaxbeam.training.checkpoints import Checkpoints, saved_batch_size, saved_sizes
from jaxbeam.training.devices import agree, is_leader
from jaxbeam.training.footprint import seeds_at_once
from jaxbeam.training.interrupts import Signals, deferred_signals
from jaxbeam.training.plan import Plan
from jaxbeam.training.resources import Resources
from jaxbeam.training.saved import SavedBatch, batch_structure, fresh_batch, migrated
from jaxbeam.training.world import Part
from jaxbeam.trees import joined, take

CHUNK_SECONDS = 0.4  # between looks at the clock and at signals
_log = logging.getLogger("jaxbeam")


class Finished(NamedTuple):
    """One batch of a task's seeds."""

    history: History
    tally: Tally
    calibration: Complex[np.ndarray, "seeds K M levels"] | None


@dataclass(eq=False)
class Task:
    """A plan to carry out, going on from whatever is under `checkpoints`.

    `watch` is shown the history of the seeds begun so far as it grows, but not the final one:
    the caller has the result to write first.
    """

    plan: Plan
    checkpoints: Path | None = None
    watch: Callable[[History], None] | None = None
    record: Callable[[range, int, Any], None] | None = None  # seeds, step, and `Batch`'s readings
    done: list[Finished] = field(default_factory=list)

    def history(self, *running: History) -> History:
        first, *others = *(batch.history for batch in self.done), *running
        return first.beside(*others)

    def store(self, seeds: range) -> Checkpoints | None:
        return None if self.checkpoints is None else Checkpoints(self.checkpoints, seeds)


Share = tuple[Task, range]  # some of a task's seeds


def as_checkpointed(plan: Plan, checkpoints: Path | None) -> Plan:
    """The plan with what its checkpoints have fixed, if it has any."""
    sizes = checkpoints and saved_sizes(checkpoints)
    return replace(plan, **sizes) if sizes else plan


def run_plan(
    plan: Plan,
    resources: Resources,
    checkpoints: PathLike | None = None,
    progress: bool = False,
    watch: Callable[[History], None] | None = None,
) -> Result:
    root = None if checkpoints is None else Path(checkpoints)
    return run_tasks([Task(as_checkpointed(plan, root), root, watch)], resources, progress)[0]


def run_tasks(tasks: Sequence[Task], resources: Resources, progress: bool = False) -> list[Result]:
    """One task, in batches of seeds if need be, or several with one program that fit together."""
    resources.validate()
    for task in tasks if is_leader() else ():
        advise(task.plan)
    batches, steps = _batches(tasks, resources), tasks[0].plan.steps
    with (
        deferred_signals(enabled=tasks[0].checkpoints is not None) as signals,
        _progress_bar(sum(map(len, batches)) * steps, progress) as show,
    ):
        for shares in batches:
            # A stop between two jobs' checkpoints leaves them at different steps.
            by_step: dict[int, dict[Share, SavedBatch | None]] = {}
            for share in shares:
                saved = _restore(*share)
                by_step.setdefault(_step_of(saved), {})[share] = saved
            del saved
            while by_step:
                _run_batch(by_step.popitem()[1], resources, signals, show)
    return [_result(task) for task in tasks]


def seeds_that_fit(plan: Plan, resources: Resources, jobs: int = 1) -> int:
    """On the process with the least room, so that all make the same batches."""
    return -agree(-seeds_at_once(plan, resources.memory_gb, resources.block, jobs))[0]


def _batches(tasks: Sequence[Task], resources: Resources) -> list[list[Share]]:
    if len(tasks) > 1:
        return [[(task, task.plan.all_seeds) for task in tasks]]
    (task,), seeds = tasks, tasks[0].plan.all_seeds
    fitting = seeds_that_fit(task.plan, resources)
    size = (task.checkpoints and saved_batch_size(task.checkpoints)) or fitting
    batches = [[(task, seeds[start : start + size])] for start in range(0, len(seeds), size)]
    if len(batches) > 1:
        _log.warning("To fit in memory, seeds run in %d batches of %d.", len(batches), size)
    return batches


def _restore(task: Task, seeds: range) -> SavedBatch | None:
    plan, store = task.plan, task.store(seeds)
    saved = store.restore(batch_structure(plan), partial(migrated, plan)) if store else None
    step = _step_of(saved)
    latest, earliest = agree(step, -step)
    if latest != -earliest:
        raise InputError("the processes see different checkpoints: `out` must be a shared folder")
    if step > plan.steps:
        raise InputError(
            f"{plan.budget} is less than the {plan.pace.probes_at(step)} probes a beam already used"
        )
    return saved


def _step_of(saved: SavedBatch | None) -> int:
    return -1 if saved is None else int(saved.step)


def _new_batch(opened: dict[Share, SavedBatch | None], block: int | None) -> Batch:
    """All of these have a checkpoint, or none has. `opened` is emptied, to free their memory."""
    parts = [Part(task.plan, seeds) for task, seeds in opened]
    if saved := [each for each in map(opened.pop, list(opened)) if each is not None]:
        return Batch(parts, saved, block)
    with compiling_round(parts, block):
        return Batch(parts, [fresh_batch(*part) for part in parts], block)


def _run_batch(
    opened: dict[Share, SavedBatch | None],
    resources: Resources,
    signals: Signals,
    show: Callable[[int, bool], None],
) -> None:
    shares = list(opened)
    batch = _new_batch(opened, resources.block)

    def report(steps: int, timed: bool) -> None:
        show(steps * len(shares), timed)
        for (task, seeds), history in zip(shares, batch.histories, strict=True):
            if task.watch and not (batch.finished and seeds[-1] == task.plan.all_seeds[-1]):
                task.watch(task.history(history))

    def record(step: int, readings: Any) -> None:
        for (task, seeds), rows in zip(shares, batch.rows, strict=True):
            if task.record and is_leader():
                task.record(seeds, step, take(readings, rows))

    recording = any(task.record for task, _ in shares)
    rounds, last_saved, compiled = 1, time.monotonic(), False
    report(batch.step, False)
    while not batch.finished:
        started, step = time.monotonic(), batch.step
        batch.advance(rounds, record if recording else None)
        now = time.monotonic()
        report(batch.step - step, compiled)
        compiled = True
        stop, due, rounds = agree(
            signals.take(),
            now - last_saved >= resources.checkpoint_seconds,
            int(np.clip(rounds * CHUNK_SECONDS / max(now - started, 1e-6), 1, 4 * rounds)),
        )
        if shares[0][0].checkpoints and (stop or due or batch.finished):
            outcome = "saved" if _save(batch, shares) else "could not save"
            last_saved, probes = time.monotonic(), batch.plan.pace.probes_at(batch.step)
            if stop:
                signals.deliver(stop, f"Stopped after {probes} probes a beam, and {outcome}.")
    finished = map(Finished, batch.histories, batch.tallies(), batch.calibrations())
    for (task, _), own in zip(shares, finished, strict=True):
        task.done.append(own)


def _save(batch: Batch, shares: Sequence[Share]) -> bool:
    outcomes = [
        store.save(batch.step, saved, task.plan.fixed_by_checkpoints)
        for (task, seeds), saved in zip(shares, batch.save(), strict=True)
        if (store := task.store(seeds))
    ]
    return all(outcomes)


def _result(task: Task) -> Result:
    plan, history = task.plan, task.history()
    tally, calibration = joined([(batch.tally, batch.calibration) for batch in task.done])
    if tally.diverged.any() and is_leader():
        _log.warning(
            "%d of %d beams diverged to NaN and were left as they were before that.",
            tally.diverged.sum(),
            tally.diverged.size,
        )
    codebook = Codebook(history.phase_index[-1], plan.bits, plan.site.antenna_counts)
    return Result(codebook, history, tally, plan.shifters(plan.all_seeds), calibration)


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[int, bool], None]]:
    """Yields a function that adds steps. Set-up and compilation say nothing of the time left."""
    with (
        logging_redirect_tqdm() if shown else nullcontext(),  # warnings go above the bar
        tqdm(
            total=total,
            desc="learning",
            bar_format="{desc} {percentage:3.0f}% |{bar:30}| {elapsed} gone, {remaining} left",
            disable=not (shown and is_leader()),
            mininterval=0.3 if sys.stderr.isatty() else 5,
        ) as bar,
    ):

        def add(steps: int, timed: bool) -> None:
            if timed:
                bar.update(steps)
            else:
                bar.unpause()
                bar.initial = bar.n = bar.last_print_n = bar.n + steps

        yield add
