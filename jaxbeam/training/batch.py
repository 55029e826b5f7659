"""A batch of seeds in training: their state on the devices, and the steps that move it on."""

from dataclasses import fields
from functools import partial
from typing import Any

import jax
import numpy as np
from flax import struct
from jaxtyping import Bool, Float, Int, UInt8

from jaxbeam.measurement.channels import Channels
from jaxbeam.training.agents import Agent, resurvey_bs, start_seed, summarize_seed
from jaxbeam.training.devices import Layout, tree_bytes
from jaxbeam.training.plan import Plan
from jaxbeam.training.rounds import Rules, World, run_round

_SNAPSHOTS_PER_DECADE = 10


class History(struct.PyTreeNode):
    """The deployed codebooks at T moments of training."""

    probes: Int[np.ndarray, " T"]  # the budget used by then, per beam
    readings: Float[np.ndarray, "T seeds"]  # per beam, sweeps aside
    phase_index: UInt8[np.ndarray, "T seeds K N M"]

    def beside(self, other: "History") -> "History":
        """These seeds and the other's, at the moments that both recorded."""
        probes, mine, theirs = np.intersect1d(self.probes, other.probes, return_indices=True)
        return History(
            probes,
            np.concatenate([self.readings[mine], other.readings[theirs]], axis=1),
            np.concatenate([self.phase_index[mine], other.phase_index[theirs]], axis=1),
        )


class SavedBatch(struct.PyTreeNode):
    """All that a batch needs to go on, on any number of devices."""

    step: Int[np.ndarray, ""]
    agents: Agent  # leading axes [seeds, K, agents a BS]
    labels: Int[np.ndarray, "seeds K U"]
    history: History


class Tally(struct.PyTreeNode):
    """What each beam spent, and whether its agent diverged."""

    probes: Int[np.ndarray, "seeds K N"]
    readings: Float[np.ndarray, "seeds K N"]
    sweeps: Int[np.ndarray, "seeds K N"]
    diverged: Bool[np.ndarray, "seeds K N"]


def fresh_batch(plan: Plan, seeds: range) -> SavedBatch:
    """Seeds that have swept their users and deployed random codebooks."""
    channels = jax.device_put(Channels.of(plan.site, plan.serving))
    start = partial(start_seed, plan.learner, plan.setup, plan.clustering.sensing_beams, channels)
    agents, labels = _stacked(lambda row: start(np.int32(seeds[row])), len(seeds))
    deployed = agents.beams.reshape(1, len(seeds), plan.site.bs, plan.beams, -1)
    history = History(np.zeros(1, int), np.zeros((1, len(seeds))), deployed)
    return SavedBatch(np.array(0), agents, labels.astype(np.int16), history)


def batch_structure(plan: Plan) -> Any:
    """The tree structure of this plan's SavedBatch."""
    leaf: Any = 0
    agent = Agent(plan.state_shapes, *[leaf] * (len(fields(Agent)) - 1))
    return jax.tree.structure(SavedBatch(leaf, agent, leaf, History(leaf, leaf, leaf)))


class Batch:
    """Runs rounds. The result does not depend on where it is saved and restored."""

    def __init__(self, plan: Plan, seeds: range, saved: SavedBatch, block: int | None) -> None:
        self.plan, self.seeds = plan, seeds
        self.step, self.labels, self.history = int(saved.step), saved.labels, saved.history
        self.layout = Layout.plan(saved.agents.steps.shape, tree_bytes(plan.state_shapes), block)
        self.agents = self.layout.split(saved.agents)
        self.learner = self.layout.share(plan.learner)
        self.rules = Rules(
            plan.setup,
            plan.measure,
            plan.neighbours.mode == "random",
            plan.probes_per_step,
            plan.probes_per_resurvey,
            self.layout,
        )
        self._change_round = plan.round_at(plan.change.at) if plan.change else None
        self._load_site()

    @property
    def finished(self) -> bool:
        return self.step >= self.plan.steps

    @property
    def round(self) -> int:
        return self.step // self.plan.learner.steps_per_round

    def advance(self, rounds: int) -> None:
        """Run this many rounds, or to the end of the budget."""
        length = self.plan.learner.steps_per_round
        for _ in range(rounds):
            if self.finished:
                break
            if self.step and self.step % length == 0:
                self._between_rounds()
            steps = min(length - self.step % length, self.plan.steps - self.step)
            counts = np.int32(self.step), np.int32(steps)
            self.agents = run_round(self.rules, self.learner, self.world, self.agents, *counts)
            self.step += steps
            if self.finished or self._snapshot_due():
                self._snapshot()
        jax.block_until_ready(self.agents)

    def deployed(self) -> UInt8[np.ndarray, "seeds K N M"]:
        return self.layout.gather(self.agents.beams).reshape(self.history.phase_index.shape[1:])

    def save(self) -> SavedBatch:
        agents = self.layout.gather(self.agents)
        return SavedBatch(np.array(self.step), agents, self.labels, self.history)

    def tally(self) -> Tally:
        plan, setup = self.plan, self.plan.setup
        bulk: dict[str, Any] = dict.fromkeys(("state", "beams", "on_air", "air_key"))
        counts = self.layout.gather(self.agents.replace(**bulk))
        counts = jax.tree.map(lambda x: np.repeat(x, plan.beams_per_agent, axis=-1), counts)
        probes = counts.steps.astype(int) * plan.probes_per_step
        listened = counts.listened / plan.beams_per_agent
        return Tally(
            probes + counts.resurveys * plan.probes_per_resurvey,
            probes * setup.active_readings + listened * setup.muted_readings,
            1 + counts.resurveys,
            counts.diverged,
        )

    def _load_site(self) -> None:
        plan, site = self.plan, self.plan.site
        if plan.change and self._change_round is not None and self.round >= self._change_round:
            site = plan.change.site
        self._channels = jax.device_put(Channels.of(site, plan.serving))
        self._statistics = _stacked(self._summarize, len(self.seeds))
        self._transmitted = plan.neighbours.transmitted(site, plan.beams, plan.bits)
        self._share_world()

    def _summarize(self, row: int) -> Any:
        plan = self.plan
        return summarize_seed(plan.measure, plan.beams, self._channels.users, self.labels[row])

    def _share_world(self) -> None:
        self.world = self.layout.share(World(self._channels, self._statistics, self._transmitted))

    def _between_rounds(self) -> None:
        plan = self.plan
        if self.round == self._change_round:
            self._load_site()
        every = plan.round_at(plan.clustering.every)
        wanted = np.full(self.layout.shape[:2], every > 0 and self.round % every == 0)
        if plan.learner.asks_for_surveys:
            wanted |= self.layout.gather(_wants_survey(self.learner, self.agents)).any(axis=-1)
        if wanted.any():
            spent = self.tally().probes.max(axis=-1)
            idle = spent > self.step * plan.probes_per_step
            self._resurvey(wanted & ~idle & (spent + plan.probes_per_resurvey < plan.probes))

    def _resurvey(self, stations: Bool[np.ndarray, "seeds K"]) -> None:
        plan, agents = self.plan, self.layout.gather(self.agents)
        self.labels = self.labels.copy()
        for row, bs in zip(*np.nonzero(stations), strict=True):
            regrouped, self.labels[row, bs] = resurvey_bs(
                plan.learner,
                plan.setup,
                plan.clustering.sensing_beams,
                self._channels,
                np.int32(self.seeds[row]),
                np.int32(bs),
                jax.tree.map(lambda x, at=(row, bs): x[at], agents),
            )
            _assign(agents, (row, bs), regrouped)
            _assign(self._statistics, row, self._summarize(row))
        self.agents = self.layout.split(agents)
        self._share_world()

    def _snapshot_due(self) -> bool:
        """Evenly spaced on a log axis, which starts again when the site changes."""
        age = self.round
        if self._change_round is not None and age >= self._change_round:
            age -= self._change_round
        if age <= 1:
            return True
        before, now = np.floor(_SNAPSHOTS_PER_DECADE * np.log10([age - 1, age]) + 1e-9)
        return now > before

    def _snapshot(self) -> None:
        beams, readings = self.deployed(), self.tally().readings.mean(axis=(1, 2))
        latest = History(np.array(self.step * self.plan.probes_per_step), readings, beams)
        self.history = jax.tree.map(lambda a, b: np.concatenate([a, b[None]]), self.history, latest)


@jax.jit
def _wants_survey(learner: Any, agents: Agent) -> jax.Array:
    return jax.vmap(learner.wants_survey)(agents.state) & ~agents.diverged


def _stacked(make_row: Any, rows: int) -> Any:
    """Host arrays filled one seed at a time, so that a sweep's memory is never multiplied."""
    first = make_row(0)
    stack = jax.tree.map(lambda x: np.empty((rows, *x.shape), x.dtype), first)
    for row in range(rows):
        _assign(stack, row, make_row(row) if row else first)
    return stack


def _assign(tree: Any, index: Any, values: Any) -> None:
    for array, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        array[index] = value
