"""The driver's steps, compiled for all the agents of one BS. Probes have a row a cluster."""

import jax
from jaxtyping import Array, Bool, Float, Int, UInt8

from jaxbeam.clustering import Membership
from jaxbeam.compiling import quick_jit
from jaxbeam.driver.driver import Agent, Driver
from jaxbeam.learners.surrogate.head_start import Knowledge, informed
from jaxbeam.readings import Probes, Schedule
from jaxbeam.search.levels import Table
from jaxbeam.trees import map_rows, take

start = quick_jit(Driver.start)
start_from_sweep = quick_jit(Driver.start_from_sweep)
regroup = quick_jit(Driver.regroup)


@quick_jit
def calibrate(agents: Agent, table: Table) -> Agent:
    """For the surrogate."""
    return map_rows(lambda agent: agent.replace(state=agent.state.calibrated(table)), agents)


@quick_jit
def inform(agents: Agent, knowledge: Knowledge) -> Agent:
    """For the surrogate."""
    return map_rows(lambda agent: agent.replace(state=informed(agent.state, knowledge)), agents)


@quick_jit
def codebook(driver: Driver, agents: Agent) -> UInt8[Array, "N M"]:
    return map_rows(driver.codebook, agents).reshape(-1, driver.setup.antennas)


@quick_jit
def schedule(driver: Driver, agents: Agent) -> Schedule:
    return driver.schedule(take(agents, 0))


@quick_jit
def report(driver: Driver, agents: Agent, powers: Float[Array, " R"]) -> Agent:
    return map_rows(lambda agent: driver.report(agent, driver.schedule(agent), powers), agents)


@quick_jit
def enrol(driver: Driver, agents: Agent, present: Bool[Array, " U"]) -> Agent:
    return map_rows(lambda agent: driver.enrol(agent, present), agents)


@quick_jit
def ask(driver: Driver, agents: Agent) -> Probes:
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), map_rows(driver.ask, agents))


@quick_jit
def senders(
    driver: Driver, key: Array, labels: Int[Array, " U"], probes: Probes
) -> Int[Array, "N A Q"]:
    return driver.senders(key, Membership.of(labels, driver.setup.beams), probes)


@quick_jit
def tell(
    driver: Driver,
    agents: Agent,
    muted: Float[Array, "N A P"],
    active: Float[Array, "N A Q"],
    users: Int[Array, "N A Q"],
) -> tuple[Agent, Bool[Array, ""]]:
    """Also says whether any agent wants a new sweep."""

    def tell_agent(agent: Agent, *answer: Array) -> tuple[Agent, Array]:
        probes = driver.ask(agent)
        agent = driver.tell(agent, probes, driver.readings(probes, *answer))
        return agent, driver.wants_sweep(agent)

    answers = (x.reshape(len(driver.owned), -1, *x.shape[1:]) for x in (muted, active, users))
    agents, wanted = map_rows(tell_agent, agents, *answers)
    return agents, wanted.any()
