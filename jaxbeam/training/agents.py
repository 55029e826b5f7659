"""Agents' carried state, and the sweeps that create and regroup it. One seed at a time."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Complex, Int, UInt8, UInt32

from jaxbeam.clustering import assign_to_beams, cluster_users
from jaxbeam.learners.protocol import Learner, Setup, Survey
from jaxbeam.measurement.channels import Channels
from jaxbeam.measurement.readings import Measure, sweep
from jaxbeam.radio.phases import random_phases

_AGENT, _SWEEP = range(2)  # a BS's random streams


class Agent(struct.PyTreeNode):
    """A learner's state, and what the loop keeps beside it."""

    state: Any
    beams: UInt8[Array, "n M"]  # the learner's latest
    on_air: UInt8[Array, "n M"]  # what neighbours hear: `beams` as of the last whole round
    air_key: UInt32[Array, " 2"]
    steps: Int[Array, ""]
    listened: Int[Array, ""]  # probes, over all its beams, that took muted readings
    resurveys: Int[Array, ""]
    diverged: Bool[Array, ""]


@partial(jax.jit, static_argnames=("setup", "sensing_beams"))
def start_seed(
    learner: Learner, setup: Setup, sensing_beams: int, channels: Channels, seed: Int[Array, ""]
) -> tuple[Agent, Int[Array, "K U"]]:
    """Sweep and cluster every BS's users. Returns agents with axes [K, agents], and labels."""

    def start_bs(bs: Array) -> tuple[Agent, Array]:
        users, count = channels.users[bs], channels.counts[bs]
        survey = _survey(_stream(seed, bs, _SWEEP, 0), setup, sensing_beams, users, count)

        def start_agent(clusters: Array) -> Agent:
            key = _stream(seed, bs, _AGENT, clusters[0])
            learner_key, air_key, beam_key = jax.random.split(key, 3)
            state = learner.init(learner_key, setup, survey.replace(clusters=clusters))
            beams = random_phases(beam_key, (len(clusters), setup.antennas), setup.bits)
            zero = jnp.int32(0)
            return Agent(state, beams, beams, air_key, zero, zero, zero, jnp.array(False))

        return jax.lax.map(start_agent, _owned(learner, setup)), survey.labels

    # This runs once, so compile time counts, and `map` compiles far quicker than `vmap`.
    return jax.lax.map(start_bs, jnp.arange(len(channels.users)))


@partial(jax.jit, static_argnames=("setup", "sensing_beams"))
def resurvey_bs(
    learner: Learner,
    setup: Setup,
    sensing_beams: int,
    channels: Channels,
    seed: Int[Array, ""],
    bs: Int[Array, ""],
    agents: Agent,
) -> tuple[Agent, Int[Array, " U"]]:
    """Sweep one BS's users again, and give the new clusters to its beams by gain."""
    users, count = channels.users[bs], channels.counts[bs]
    survey_key, gain_key = jax.random.split(_stream(seed, bs, _SWEEP, agents.resurveys[0] + 1))
    survey = _survey(survey_key, setup, sensing_beams, users, count)
    gains = sweep(gain_key, setup, users, count, agents.beams.reshape(-1, setup.antennas))
    survey = survey.replace(labels=assign_to_beams(survey.labels, gains))

    def regroup(state: Any, clusters: Array) -> Any:
        return learner.resurvey(state, survey.replace(clusters=clusters))

    state = jax.vmap(regroup)(agents.state, _owned(learner, setup))
    return agents.replace(state=state, resurveys=agents.resurveys + 1), survey.labels


@partial(jax.jit, static_argnames=("measure", "beams"))
def summarize_seed(
    measure: Measure, beams: int, users: Complex[Array, "K U M"], labels: Int[Array, "K U"]
) -> Any:
    """The cluster statistics from which `measure` answers probes."""
    return jax.lax.map(lambda bs: measure.summarize(bs[0], bs[1], beams), (users, labels))


def _survey(
    key: Array, setup: Setup, sensing_beams: int, users: Complex[Array, "U M"], count: Array
) -> Survey:
    beam_key, noise_key, cluster_key = jax.random.split(key, 3)
    phases = random_phases(beam_key, (sensing_beams, setup.antennas), setup.bits)
    powers = sweep(noise_key, setup, users, count, phases)
    labels = cluster_users(cluster_key, powers - setup.noise_floor, count, setup.beams)
    return Survey(phases, powers, labels, jnp.arange(setup.beams))


def _owned(learner: Learner, setup: Setup) -> Int[Array, "agents n"]:
    return jnp.arange(setup.beams).reshape(-1, setup.beams if learner.owns_codebook else 1)


def _stream(seed: Array, bs: Array, stream: int, index: Array | int) -> UInt32[Array, " 2"]:
    """A key that does not depend on how many seeds, BSs or devices run beside it."""
    key = jax.random.fold_in(jax.random.PRNGKey(seed), 2 * bs + stream)
    return jax.random.fold_in(key, index)
