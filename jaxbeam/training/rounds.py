"""The compiled core: every agent takes some ask/tell steps, then deploys its beams.

Deployed codebooks are constant during a round, so agents are independent within it. A device can
therefore run one cache-sized block of them after another, and devices exchange only the deployed
phase indices, once a round.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jax.sharding import PartitionSpec
from jaxtyping import Array, ArrayLike, Bool, Complex, Int

from jaxbeam.learners.protocol import Learner, Setup
from jaxbeam.measurement.channels import Channels
from jaxbeam.measurement.readings import Air, Measure, real_map
from jaxbeam.radio.phases import to_weights
from jaxbeam.training.agents import Agent
from jaxbeam.training.devices import AXIS, Layout


@dataclass(frozen=True)
class Rules:
    """The static part of a round."""

    setup: Setup
    measure: Measure
    random_neighbours: bool
    probes_per_step: int
    probes_per_resurvey: int
    layout: Layout


class World(struct.PyTreeNode):
    """What stays the same from one round to the next."""

    channels: Channels
    statistics: Any  # leading axes [seeds, K]
    transmitted: Complex[ArrayLike, "K T M"] | None  # None: neighbours send what they deploy


@partial(jax.jit, static_argnames="rules", donate_argnames="agents")
def run_round(
    rules: Rules,
    learner: Learner,
    world: World,
    agents: Agent,
    first_step: Int[Array, ""],
    steps: Int[Array, ""],
) -> Agent:
    """Advance all agents, whose leading axis is the layout's, by `steps` steps."""
    shared, split = PartitionSpec(), PartitionSpec(AXIS)
    return jax.shard_map(
        partial(_device_round, rules),
        mesh=rules.layout.mesh,
        in_specs=(shared, shared, split, shared, shared),
        out_specs=split,
        check_vma=False,
    )(learner, world, agents, first_step, steps)


def _device_round(
    rules: Rules, learner: Learner, world: World, agents: Agent, first_step: Array, steps: Array
) -> Agent:
    layout, setup = rules.layout, rules.setup
    seeds, stations, per_station = layout.shape
    if world.transmitted is None:
        deployed = jax.lax.all_gather(agents.on_air, AXIS, tiled=True)[: layout.agents]
        sent = to_weights(deployed.reshape(seeds, stations, setup.beams, -1), setup.bits)
    else:
        sent = jnp.broadcast_to(world.transmitted, (seeds, *jnp.shape(world.transmitted)))
    incoming = jax.vmap(world.channels.incoming)(sent)

    def agent_round(agent: Agent, position: Array) -> Agent:
        seed, bs = jnp.divmod(position // per_station, stations)
        heard = incoming[seed, bs]
        air = Air(
            world.channels.users,
            world.statistics,
            seed,
            bs,
            real_map(heard.reshape(-1, setup.antennas)),
            len(heard),
            rules.random_neighbours,
        )
        return _agent_round(rules, learner, air, agent, first_step, steps)

    def block_round(index: Array, agents: Agent) -> Agent:
        start = index * layout.block
        position = jax.lax.axis_index(AXIS) * layout.per_device + start + jnp.arange(layout.block)
        block = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, layout.block), agents)
        block = jax.vmap(agent_round)(block, jnp.minimum(position, layout.agents - 1))
        return jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(whole, part, start, 0),
            agents,
            block,
        )

    return jax.lax.fori_loop(0, layout.per_device // layout.block, block_round, agents)


def _agent_round(
    rules: Rules, learner: Learner, air: Air, agent: Agent, first_step: Array, steps: Array
) -> Agent:
    def step(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, listened = carry
        probes = learner.ask(state)
        key = jax.random.fold_in(agent.air_key, index)
        readings = rules.measure.read(key, rules.setup, air, probes)
        return learner.tell(state, probes, readings), listened + probes.listen.sum()

    state, listened = jax.lax.fori_loop(
        first_step, first_step + steps, step, (agent.state, agent.listened)
    )
    # A budget can end in mid-round, and raising it later must continue that same round.
    beams, whole = learner.codebook(state), (first_step + steps) % learner.steps_per_round == 0
    advanced = agent.replace(
        state=state,
        beams=beams,
        on_air=jnp.where(whole, beams, agent.on_air),
        steps=agent.steps + steps,
        listened=listened,
    )
    # A BS that swept its users again sits out until the others have spent as many probes.
    ahead = agent.resurveys * rules.probes_per_resurvey
    idle = agent.diverged | (ahead > (first_step - agent.steps) * rules.probes_per_step)
    diverged = agent.diverged | (~idle & _has_nan(state))
    kept = jax.tree.map(partial(jnp.where, idle | diverged), agent, advanced)
    return kept.replace(diverged=diverged)


def _has_nan(tree: Any) -> Bool[Array, ""]:
    inexact = [leaf for leaf in jax.tree.leaves(tree) if jnp.issubdtype(leaf.dtype, jnp.inexact)]
    return jnp.any(jnp.array([False, *(jnp.isnan(leaf).any() for leaf in inexact)]))
