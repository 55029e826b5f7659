"""Seeds of one or more jobs in training: their state on the devices, and the rounds they take."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Complex, UInt8

from jaxbeam.history import Tally
from jaxbeam.learners.surrogate.learner import SurrogateState
from jaxbeam.training import steps
from jaxbeam.training.devices import Layout, replicated, tree_bytes
from jaxbeam.training.rounds import asking_for_sweeps, coming_readings, round_for
from jaxbeam.training.saved import SavedBatch, snapshot, tally_of
from jaxbeam.training.world import Part, World, for_rows, seed_keys
from jaxbeam.trees import assign, joined, take

_SNAPSHOTS_PER_DECADE = 10
# A CPU device queues 32 calls. One more blocks a thread that the devices need to exchange their
# codebooks, and they deadlock.
_MAX_QUEUED = 16


def layout_of(parts: Sequence[Part], block: int | None) -> Layout:
    plan, rows = parts[0].plan, sum(len(part.seeds) for part in parts)
    shape = (rows, plan.site.bs, plan.agents_per_seed // plan.site.bs)
    return Layout.plan(shape, tree_bytes(plan.state_shapes), block)


class Batch:
    """Runs rounds. The result does not depend on where it is saved and restored.

    The parts have the same `Plan.program`, and are at the same step.
    """

    def __init__(
        self, parts: Sequence[Part], saved: Sequence[SavedBatch], block: int | None
    ) -> None:
        self.parts, self.plan, self.step = parts, parts[0].plan, int(saved[0].step)
        ends = np.cumsum([len(part.seeds) for part in parts]).tolist()
        self.rows = [slice(end - len(p.seeds), end) for p, end in zip(parts, ends, strict=True)]
        self.histories = [each.history for each in saved]
        agents, self.labels = joined([(each.agents, each.labels) for each in saved])
        self.layout = layout_of(parts, block)
        self.agents = self.layout.split(agents)
        self.run_round = round_for(self.plan)
        self._load_sites()

    @property
    def finished(self) -> bool:
        return self.step >= self.plan.steps

    @property
    def round(self) -> int:
        return self.step // self.plan.pace.steps_per_round

    def advance(self, rounds: int, record: Callable[[int, Any], None] | None = None) -> None:
        """Run this many rounds, or to the end of the budget.

        `record` is shown each step's schedules and powers, with the axes [rows, K, 1].
        """
        pace = self.plan.pace
        for queued in range(rounds):
            if self.finished:
                break
            if queued and not queued % _MAX_QUEUED:
                jax.block_until_ready(self.agents)
            done = self.step % pace.steps_per_round
            if self.step and not done:
                self._between_rounds()
            count = min(pace.steps_per_round - done, self.plan.steps - self.step)
            if record:
                coming = coming_readings(self.layout, self.world, self.agents, np.int32(self.step))
                record(self.step, self.layout.gather(coming))
                count = 1
            counts = np.int32(self.step), np.int32(count)
            self.agents = self.run_round(
                pace.in_rounds, self.layout, self.world, self.agents, *counts
            )
            self.step += count
            if self.finished or (not self.step % pace.steps_per_round and self._snapshot_due()):
                self._snapshot()
        jax.block_until_ready(self.agents)

    def deployed(self) -> UInt8[np.ndarray, "rows K N M"]:
        beams = self.layout.gather(self.agents.beams)
        return beams.reshape(*beams.shape[:2], -1, beams.shape[-1])

    def save(self) -> list[SavedBatch]:
        """One for each part."""
        agents = self.layout.gather(self.agents)
        return [
            SavedBatch(np.array(self.step), take(agents, rows), self.labels[rows], history)
            for rows, history in zip(self.rows, self.histories, strict=True)
        ]

    def tallies(self) -> list[Tally]:
        tally = tally_of(self.plan, self._counters())
        return [take(tally, rows) for rows in self.rows]

    def calibrations(self) -> list[Complex[np.ndarray, "seeds K M levels"] | None]:
        """The levels that a surrogate has learned, if they are not known to be nominal."""
        state, tables = self.agents.state, None
        if isinstance(state, SurrogateState) and not state.setup.nominal_levels:
            tables = self.layout.gather(state.interference.shifters.table)[:, :, 0]
        return [take(tables, rows) for rows in self.rows]

    def _counters(self) -> steps.Simulated:
        return self.layout.gather(self.agents.replace(state=None, on_air=None, air_key=None))

    def _load_sites(self) -> None:
        changed = self.plan.change_round is not None and self.round >= self.plan.change_round
        self._regroup(World.of(self.parts, changed))

    def _regroup(self, world: World) -> None:
        self._host_world, labels = world, self.labels.astype(np.int32)
        if self.plan.driver.probing:
            world = world.replace(groups=for_rows(steps.group_users, self.plan, world, labels))
        self.world = replicated(world, self.layout.mesh)

    def _between_rounds(self) -> None:
        plan = self.plan
        if self.round == plan.change_round:
            self._load_sites()
        every, may_ask = plan.pace.rounds_per_resurvey, plan.learner.asks_for_surveys
        if not plan.driver.probing or not (may_ask or (every and self.round % every == 0)):
            return
        asking = asking_for_sweeps(self.layout, self.world, self.agents)
        asking, taken, swept = self.layout.gather(
            (asking, self.agents.steps, self.agents.resurveys)
        )
        if (due := plan.pace.resurveys_due(asking, taken, swept, self.step, plan.steps)).any():
            self._resurvey(due)

    def _resurvey(self, due: Bool[np.ndarray, "rows K"]) -> None:
        agents, self.labels = self.layout.gather(self.agents), self.labels.copy()
        rows, world = np.flatnonzero(due.any(axis=1)), self._host_world
        own = seed_keys(self.parts), due, agents, self.labels.astype(np.int32)
        swept = for_rows(steps.resurvey, self.plan, world, *own, rows=rows)
        assign((agents, self.labels), rows, swept)
        self.agents = self.layout.split(agents)
        self._regroup(world)

    def _snapshot_due(self) -> bool:
        """Evenly spaced on a log axis, which starts again when the site changes."""
        age, change = self.round, self.plan.change_round
        if change is not None and age >= change:
            age -= change
        if age <= 1:
            return True
        before, now = np.floor(_SNAPSHOTS_PER_DECADE * np.log10([age - 1, age]) + 1e-9)
        return now > before

    def _snapshot(self) -> None:
        latest = snapshot(self.plan, self.step, self._counters())
        self.histories = [
            joined([history, latest.of_seeds(rows)])
            for history, rows in zip(self.histories, self.rows, strict=True)
        ]
