"""Training as one pure function, for users' own `jit` and `vmap`."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, UInt8

from jaxbeam.air.network import Network
from jaxbeam.air.settings import IDEAL_AIR, Air, Measure
from jaxbeam.air.shifters import Shifters
from jaxbeam.arguments import checked
from jaxbeam.clustering import Clustering
from jaxbeam.driver.driver import Driver
from jaxbeam.learners.protocol import Learner
from jaxbeam.radio.scene import Scene
from jaxbeam.sites.site import Site
from jaxbeam.sizes import check_settings
from jaxbeam.training import steps
from jaxbeam.training.pace import Pace
from jaxbeam.training.plan import driver_for
from jaxbeam.trees import map_rows


class Learned(struct.PyTreeNode):
    phase_index: UInt8[Array, "*batch K N M"]
    diverged: Bool[Array, "*batch K N"]
    shifters: Shifters | None  # with `air.shifters`, the true phase levels


@checked
def learn(
    key: Array,
    learner: Learner,
    site: Site | Scene,
    *,
    air: Air = IDEAL_AIR,
    measure: Measure | None = None,
    beams: int = 16,
    bits: int = 3,
    probes: int | None = None,
    readings: int | None = None,
    clustering: Clustering | None = None,
) -> Learned:
    """One seed of `train`, by the same steps: `PRNGKey(s)` stands for seed s.

    The key, the learner's settings and a Scene may be traced; the other arguments are static.
    Any of a Scene's users could be one BS's, so a budget of `readings` pays for sweeping them all.
    """
    measure, clustering = measure or air.default_measure, clustering or Clustering()
    check_settings(beams, bits, 1, 0, probes, readings)
    clustering.validate()
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(learner)):
        learner.validate()
    key = jax.random.key_data(key)
    network = Network.of(key, site, air, measure, bits)
    users, antennas = network.channels.users.shape[1], network.channels.antennas
    known = site if isinstance(site, Site) else None
    driver = driver_for(learner, air.setup(measure, antennas, beams, bits), clustering, known)
    pace = Pace.of(driver, users, readings is not None, clustering.every)
    budget = pace.steps(learner.default_probes if probes is None else probes, readings)
    return _learn(pace, driver, network, key, budget)


@partial(jax.jit, static_argnames="pace")
def _learn(pace: Pace, driver: Driver, network: Network, key: Array, last: Array) -> Learned:
    agents, labels = steps.start_seed(driver, network, key)
    stations = jnp.arange(len(labels))

    def sweep_again(step: Array, agents: steps.Simulated, labels: Array, groups: Any) -> Any:
        asking = jax.vmap(jax.vmap(partial(steps.asks_for_sweep, driver)))(agents)
        due = pace.resurveys_due(asking, agents.steps, agents.resurveys, step, last)

        def regroup(carry: Any) -> Any:
            agents, labels = steps.resurvey(driver, network, key, *carry[:3])
            return jnp.zeros_like(due), agents, labels, steps.group_users(driver, network, labels)

        # Under the caller's vmap, a `cond` would sweep in every round.
        return jax.lax.while_loop(lambda c: c[0].any(), regroup, (due, agents, labels, groups))[1:]

    def one_round(index: Array, carry: tuple[steps.Simulated, Array, Any]) -> Any:
        step = index * pace.steps_per_round
        count = jnp.minimum(pace.steps_per_round, last - step)
        if driver.probing and (pace.rounds_per_resurvey or driver.learner.asks_for_surveys):
            carry = sweep_again(step, *carry)
        agents, labels, groups = carry

        def bs_round(bs: Array, own: steps.Simulated) -> steps.Simulated:
            cell = network.cell(bs, steps.codebooks_of(agents.on_air))
            advance = partial(steps.agent_round, pace, driver, cell, groups, (bs,))
            return map_rows(lambda agent: advance(agent, step, count), own)

        return map_rows(bs_round, stations, agents), labels, groups

    start = agents, labels, steps.group_users(driver, network, labels)
    agents, *_ = jax.lax.fori_loop(0, -(-last // pace.steps_per_round), one_round, start)
    diverged = jnp.repeat(agents.diverged, driver.beams_per_agent, axis=1)
    return Learned(steps.codebooks_of(agents.beams), diverged, network.shifters)
