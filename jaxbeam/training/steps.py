"""The pure steps of simulated training, which put the driver and the air together.

`learn` composes them with `vmap`, and a Batch with devices and blocks.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8, UInt32

from jaxbeam.air.cell import Cell
from jaxbeam.air.clusters import cluster_covariances, expected_readings
from jaxbeam.air.network import Network
from jaxbeam.clustering import Membership
from jaxbeam.driver.driver import Agent, Driver
from jaxbeam.driver.surveys import Sweep
from jaxbeam.radio.phases import random_phases
from jaxbeam.readings import Schedule
from jaxbeam.training.pace import Pace
from jaxbeam.trees import chosen, take

STEP_SCOPE = "agent_step"  # names a step's operations in profiles and compiled programs
_AGENT, _SWEEP = range(2)  # a BS's random streams


class Simulated(Agent):
    """An agent, and what the simulator keeps beside it."""

    beams: UInt8[Array, "*agents n M"]  # the learner's latest
    on_air: UInt8[Array, "*agents n M"]  # what neighbours hear: `beams` as of the last whole round
    air_key: UInt32[Array, "*agents 2"]
    steps: Int[Array, "*agents"]
    resurveys: Int[Array, "*agents"]
    diverged: Bool[Array, "*agents"]

    @classmethod
    def begun(cls, agent: Agent, beams: Any, air_key: Any) -> "Simulated":
        """Before its first step."""
        zero: Any = np.zeros(beams.shape[:-2], np.int32)
        return cls(agent.state, agent.spent, beams, beams, air_key, zero, zero, zero > 0)


def start_seed(driver: Driver, network: Network, key: Array) -> tuple[Simulated, Int[Array, "K U"]]:
    """Every BS's agents, with axes [K, agents] and random codebooks, and its users' clusters."""
    setup, stations = driver.setup, jnp.arange(len(network.user_counts))

    def draw(bs: Array, clusters: Array) -> tuple[Array, Array, Array]:
        learner_key, air_key, beam_key = jax.random.split(_stream(key, bs, _AGENT, clusters[0]), 3)
        shape = (len(clusters), setup.antennas)
        return learner_key, air_key, random_phases(beam_key, shape, setup.bits)

    keys, air_keys, beams = jax.vmap(jax.vmap(draw, (None, 0)), (0, None))(stations, driver.owned)

    def start_bs(bs: Array) -> tuple[Agent, Array]:
        if not driver.probing:
            present = _present(network, bs)
            return driver.start(keys[bs], present), jnp.full(len(present), -1)
        sweep_key = _stream(key, bs, _SWEEP, 0)
        cluster_key, sweep, powers = _swept(driver, network, sweep_key, bs, beams, again=False)
        return driver.start_from_sweep(cluster_key, keys[bs], sweep, powers)

    # This runs once, so compile time counts, and `map` compiles far quicker than `vmap`.
    agents, labels = jax.lax.map(start_bs, stations)
    return Simulated.begun(agents, beams, air_keys), labels


def resurvey(
    driver: Driver,
    network: Network,
    key: Array,
    due: Bool[Array, " K"],
    agents: Simulated,
    labels: Int[Array, "K U"],
) -> tuple[Simulated, Int[Array, "K U"]]:
    """The BSs that are due sweep their users again. The loop costs nothing while none is."""

    def sweep_next(carry: tuple[Array, Simulated, Array]) -> tuple[Array, Simulated, Array]:
        due, agents, labels = carry
        bs = jnp.argmax(due)
        own = take(agents, bs)
        sweep_key = _stream(key, bs, _SWEEP, own.resurveys[0] + 1)
        cluster_key, sweep, powers = _swept(driver, network, sweep_key, bs, agents.on_air, True)
        own, own_labels = driver.regroup(cluster_key, own, sweep, powers)
        changed = False, own.replace(resurveys=own.resurveys + 1), own_labels
        return jax.tree.map(lambda whole, part: whole.at[bs].set(part), carry, changed)

    start = jax.tree.map(jnp.asarray, (due, agents, labels))
    return jax.lax.while_loop(lambda carry: carry[0].any(), sweep_next, start)[1:]


def group_users(driver: Driver, network: Network, labels: Int[Array, "K U"]) -> Any:
    """What answers each BS's probes: its clusters' covariances if exact, or else their members."""
    if not driver.probing:
        return None
    beams, anything = driver.setup.beams, jnp.zeros((len(labels), 1, driver.setup.antennas), int)

    def group(bs: Array) -> Any:
        if driver.setup.exact:
            return cluster_covariances(network.cell(bs, anything), labels[bs], beams)
        return Membership.of(labels[bs], beams)

    return jax.lax.map(group, jnp.arange(len(labels)))


def asks_for_sweep(driver: Driver, agent: Simulated) -> Bool[Array, ""]:
    return driver.wants_sweep(agent) & ~agent.diverged


def scheduled_readings(
    driver: Driver, cell: Cell, key: Array, agent: Agent
) -> tuple[Schedule, Float[Array, " R"]]:
    schedule = driver.schedule(agent)
    settings = jnp.asarray(schedule.phases)[:: schedule.burst]
    users = jnp.reshape(schedule.users, (len(settings), -1))
    return schedule, cell.read_bursts(key, settings, users).ravel()


def agent_round(
    pace: Pace,
    driver: Driver,
    cell: Cell,
    groups: Any,
    at: tuple[Array, ...],
    agent: Simulated,
    first_step: Array,
    steps: Array,
) -> Simulated:
    """Some steps of one agent, after which it deploys. `at` is its BS's place in `groups`."""

    @jax.jit  # `vmap` goes over a loop's body twice, and finds a jitted one in its cache
    @jax.named_scope(STEP_SCOPE)
    def step(index: Array, learning: Agent) -> Agent:
        key = jax.random.fold_in(agent.air_key, index)
        if not driver.probing:
            return driver.report(learning, *scheduled_readings(driver, cell, key, learning))
        probes = driver.ask(learning)
        if driver.setup.exact:
            readings = expected_readings(cell, groups[*at, probes.clusters], probes)
        else:
            muted, (sender_key, key) = driver.setup.muted_readings, jax.random.split(key)
            senders = driver.senders(sender_key, groups, probes, at)
            powers = cell.read_bursts(key, probes.phases, senders, muted)
            readings = driver.readings(probes, powers[..., :muted], powers[..., muted:], senders)
        return driver.tell(learning, probes, readings)

    last = first_step + steps
    learned = jax.lax.fori_loop(first_step, last, step, Agent(agent.state, agent.spent))
    # A budget can end in mid-round, and raising it later must continue that same round.
    beams, whole = driver.codebook(learned), last % pace.steps_per_round == 0
    advanced = agent.replace(
        state=learned.state,
        spent=learned.spent,
        beams=beams,
        on_air=jnp.where(whole, beams, agent.on_air),
        steps=agent.steps + steps,
    )
    # A BS that swept its users again sits out until the others have spent as much.
    idle = agent.diverged | pace.ahead(agent.steps, agent.resurveys, first_step)
    diverged = agent.diverged | (~idle & _has_nan(learned.state))
    kept = chosen(idle | diverged, agent, advanced)
    return kept.replace(diverged=diverged)


def codebooks_of(beams: UInt8[Array, "K agents n M"]) -> UInt8[Array, "K N M"]:
    return beams.reshape(len(beams), -1, beams.shape[-1])


def _swept(
    driver: Driver,
    network: Network,
    key: Array,
    bs: Array,
    deployed: UInt8[Array, "K agents n M"],
    again: bool,
) -> tuple[Array, Sweep, Float[Array, "U B"]]:
    """A key for clustering, and a sweep with its readings, which are like any others."""
    beam_key, air_key, cluster_key = jax.random.split(key, 3)
    codebooks = codebooks_of(deployed)
    sweep = driver.sweep(beam_key, _present(network, bs), codebooks[bs] if again else None)
    everyone, quiet = jnp.arange(len(sweep.present)), network.air.quiet_sweep
    powers = network.cell(bs, codebooks).read_bursts(air_key, sweep.phases, everyone, quiet=quiet)
    return cluster_key, sweep, powers.T


def _present(network: Network, bs: Array) -> Bool[Array, " U"]:
    return jnp.arange(network.channels.users.shape[1]) < network.user_counts[bs]


def _stream(key: Array, bs: Array, stream: int, index: Array | int) -> UInt32[Array, " 2"]:
    """A key that does not depend on how many seeds, BSs or devices run beside it."""
    return jax.random.fold_in(jax.random.fold_in(key, 2 * bs + stream), index)


def _has_nan(tree: Any) -> Bool[Array, ""]:
    inexact = [leaf for leaf in jax.tree.leaves(tree) if jnp.issubdtype(leaf.dtype, jnp.inexact)]
    return jnp.any(jnp.array([False, *(jnp.isnan(leaf).any() for leaf in inexact)]))
