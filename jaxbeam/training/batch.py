"""Seeds of one or more jobs in training: their state on the devices, and the rounds they take."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, UInt8

from jaxbeam.air.network import Network
from jaxbeam.compiling import quick_jit
from jaxbeam.history import Tally
from jaxbeam.training import steps
from jaxbeam.training.devices import Layout, tree_bytes
from jaxbeam.training.plan import Plan
from jaxbeam.training.rounds import (
    World,
    asking_for_sweeps,
    coming_readings,
    run_round,
    run_round_of_schedules,
)
from jaxbeam.training.saved import SavedBatch, assign, snapshot, stacked, tally_of
from jaxbeam.trees import joined, take

_SNAPSHOTS_PER_DECADE = 10
# A CPU device queues 32 calls. One more blocks a thread that the devices need to exchange their
# codebooks, and they deadlock.
_MAX_QUEUED = 16
_group_users, _resurvey = quick_jit(steps.group_users), quick_jit(steps.resurvey)


class Part(NamedTuple):
    """One job's share of a batch."""

    plan: Plan
    seeds: range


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
        self.layout = Layout.plan(agents.steps.shape, tree_bytes(self.plan.state_shapes), block)
        self.agents = self.layout.split(agents)
        self.run_round = run_round if self.plan.driver.probing else run_round_of_schedules
        self._seeds = [(plan, seed) for plan, seeds in parts for seed in seeds]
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

    def _counters(self) -> steps.Simulated:
        return self.layout.gather(self.agents.replace(state=None, on_air=None, air_key=None))

    def _load_sites(self) -> None:
        changed = self.plan.change_round is not None and self.round >= self.plan.change_round
        networks: list[Network] = []
        places: dict[Any, int] = {}
        sites = []
        for plan, seed in self._seeds:
            same = (plan.site_of(seed), plan.neighbours, plan.change)
            if same not in places:
                places[same] = len(networks)
                networks.append(plan.network(plan.site_of(seed), changed))
            sites.append(places[same])
        shifters = joined([plan.shifters(seeds) for plan, seeds in self.parts])
        self._world = World(
            joined([take(jax.tree.map(np.asarray, p.plan.driver), None) for p in self.parts]),
            _stacked_networks(networks).replace(shifters=shifters),
            np.repeat(np.arange(len(self.parts)), [len(part.seeds) for part in self.parts]),
            np.array(sites),
        )
        self._on_device: dict[int, Network] = {}
        self._world = self._world.replace(groups=stacked(self._groups, len(sites)))
        self._share_world()

    def _share_world(self) -> None:
        self.world, self._on_device = self.layout.share(self._world), {}

    def _arguments(self, row: int) -> tuple[Any, Network]:
        """One row's driver and network. Rows on one site follow each other, and share its copy."""
        network, site = self._world.network(row), int(self._world.sites[row])
        if site not in self._on_device:
            self._on_device = {site: jax.device_put(network)}
        return self._seeds[row][0].driver, self._on_device[site].replace(shifters=network.shifters)

    def _groups(self, row: int) -> Any:
        return _group_users(*self._arguments(row), self.labels[row].astype(np.int32))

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
        for row in np.flatnonzero(due.any(axis=1)).tolist():
            key, labels = jax.random.PRNGKey(self._seeds[row][1]), self.labels[row].astype(np.int32)
            swept = _resurvey(*self._arguments(row), key, due[row], take(agents, row), labels)
            assign((agents, self.labels), row, swept)
            assign(self._world.groups, row, self._groups(row))
        self.agents = self.layout.split(agents)
        self._share_world()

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


def _stacked_networks(networks: Sequence[Network]) -> Network:
    """Sites differ in their numbers of paths and of users in a crowd, which zeros make up."""

    def stack(*arrays: np.ndarray) -> np.ndarray:
        shape = np.max([array.shape for array in arrays], axis=0)
        return np.stack([np.pad(a, [(0, more) for more in shape - a.shape]) for a in arrays])

    return take(networks[0], None) if len(networks) == 1 else jax.tree.map(stack, *networks)
