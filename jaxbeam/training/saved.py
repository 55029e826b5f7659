"""Some seeds of one job on the host: fresh, or as a checkpoint of any release holds them."""

from dataclasses import fields
from typing import Any

import jax
import numpy as np
from flax import struct
from jaxtyping import Int

from jaxbeam.driver.spending import Spent, Totals
from jaxbeam.history import History, Tally
from jaxbeam.learners.protocol import Learner
from jaxbeam.learners.surrogate.bursts import with_pauses
from jaxbeam.training.plan import Plan
from jaxbeam.training.steps import Simulated, start_seed
from jaxbeam.training.world import Part, World, for_rows, seed_keys
from jaxbeam.trees import named_leaves, stacked, take

_STATE = "agents.state."


class SavedBatch(struct.PyTreeNode):
    """All that a batch needs to go on, on any number of devices."""

    step: Int[np.ndarray, ""]
    agents: Simulated  # leading axes [seeds, K, agents a BS]
    labels: Int[np.ndarray, "seeds K U"]
    history: History


def fresh_batch(plan: Plan, seeds: range) -> SavedBatch:
    """Seeds that have swept their users, if they need to, and deployed random codebooks."""
    parts = [Part(plan, seeds)]
    agents, labels = for_rows(start_seed, plan, World.of(parts), seed_keys(parts))
    return SavedBatch(np.array(0), agents, labels.astype(np.int16), snapshot(plan, 0, agents))


def tally_of(plan: Plan, agents: Simulated) -> Tally:
    """`agents` are on the host, and need no state."""
    each, spent = plan.driver.beams_per_agent, agents.spent.totals()
    resurveys = np.asarray(agents.resurveys, int)
    probes = plan.pace.probes_at(np.asarray(agents.steps, int))
    by_agent = (
        probes + resurveys * plan.pace.probes_per_resurvey,
        spent.readings / each,
        plan.driver.probing + resurveys,
        agents.diverged,
    )
    by_bs = (spent.readings + spent.sweep_readings, spent.sweep_readings, spent.setting_changes)
    return Tally(*(np.repeat(x, each, axis=-1) for x in by_agent), *(x.sum(axis=-1) for x in by_bs))


def snapshot(plan: Plan, step: int, agents: Simulated) -> History:
    """A history of one moment."""
    tally = tally_of(plan, agents)
    return History(
        probes=np.array([plan.pace.probes_at(step)]),
        readings=tally.readings.mean(axis=(1, 2))[None],
        phase_index=np.reshape(agents.beams, (1, *tally.probes.shape, -1)),
        readings_per_bs=tally.all_readings.max(axis=1)[None],
        steps=np.array([step]),
    )


def batch_structure(plan: Plan) -> Any:
    """The tree structure of this plan's SavedBatch."""
    leaf: Any = 0
    shapes, beside = plan.agent_shapes, len(fields(Simulated)) - 2
    agent = Simulated(shapes.state, shapes.spent, *[leaf] * beside)
    return jax.tree.structure(SavedBatch(leaf, agent, leaf, History(*[leaf] * 5)))


def migrated(plan: Plan, arrays: dict[str, np.ndarray], version: int) -> dict[str, np.ndarray]:
    return _from_version_1(plan, arrays) if version == 1 else with_pauses(arrays)


def _from_version_1(plan: Plan, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """It counted steps and muted probes, from which every reading follows."""
    arrays, setup, sensing = dict(arrays), plan.setup, plan.clustering.sensing_beams
    steps, listened, resurveys = (
        arrays[f"agents.{name}"].astype(int) for name in ("steps", "listened", "resurveys")
    )
    probes = plan.pace.probes_at(steps) * plan.driver.beams_per_agent
    swept = (sensing + resurveys * (sensing + plan.beams)) * (np.arange(steps.shape[-1]) == 0)
    spent = Totals(
        probes * setup.active_readings + listened * setup.muted_readings,
        swept * plan.user_counts[:, None],
        probes + swept,
    )
    del arrays["agents.listened"]
    arrays |= named_leaves({"agents": {"spent": Spent.of(spent)}})
    arrays["history.steps"] = arrays["history.probes"] // int(plan.pace.probes_per_step)
    in_probes = np.rint(arrays["history.readings"] * plan.beams).astype(int)
    arrays["history.readings_per_bs"] = in_probes + plan.pace.sweep_readings
    if type(plan.learner).migrate is Learner.migrate:
        return arrays
    old = {n.removeprefix(_STATE): arrays.pop(n) for n in list(arrays) if n.startswith(_STATE)}
    new = stacked([plan.learner.migrate(setup, take(old, at)) for at in np.ndindex(steps.shape)])
    return arrays | {_STATE + n: a.reshape(*steps.shape, *a.shape[1:]) for n, a in new.items()}
