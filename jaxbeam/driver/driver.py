"""Pure steps between a learner and a radio. Each asks for readings, or takes them in."""

from typing import Any, TypeVar

import chex
import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float, Int, UInt8, UInt32

from jaxbeam.clustering import Membership
from jaxbeam.compiling import require_single_precision
from jaxbeam.driver.spending import Spent
from jaxbeam.driver.surveys import Sweep, survey_of
from jaxbeam.errors import InputError
from jaxbeam.learners.protocol import Learner
from jaxbeam.radio.phases import random_phases
from jaxbeam.readings import NOBODY, Probes, Readings, Schedule, Setup, Survey
from jaxbeam.trees import map_rows


class Agent(struct.PyTreeNode):
    """A learner's state, and what it has spent. A BS's first agent pays for the BS's sweeps."""

    state: Any
    spent: Spent


AnyAgent = TypeVar("AnyAgent", bound=Agent)


class Driver(struct.PyTreeNode):
    """A learner that probes is given its BS's sweep and clusters, and the users to ask.

    One that chooses its readings is given only their powers. Methods that take `agents` work on
    all of one BS's agents, and the others on one agent.
    """

    learner: Learner
    setup: Setup = struct.field(pytree_node=False)
    sensing_beams: int = struct.field(pytree_node=False)
    probing: bool = struct.field(pytree_node=False)

    @classmethod
    def of(
        cls, learner: Learner, setup: Setup, sensing_beams: int, must_probe: str | None = None
    ) -> "Driver":
        """The learner chooses its readings if it can, unless `must_probe` gives a reason."""
        require_single_precision()
        chooses = hasattr(learner, "chooses_readings") and learner.chooses_readings(setup)
        probing = must_probe is not None or not chooses
        if probing and type(learner).ask is Learner.ask:
            reason = must_probe or ("an anonymous radio" if setup.anonymous else "this radio")
            raise InputError(
                f"{reason} needs a learner with `init`, `ask` and `tell`, "
                f"which {type(learner).__name__} lacks"
            )
        return cls(learner, setup, sensing_beams, probing)

    @property
    def beams_per_agent(self) -> int:
        return 1 if self.probing and not self.learner.owns_codebook else self.setup.beams

    @property
    def owned(self) -> Int[Array, "agents n"]:
        """The clusters of each agent's beams."""
        return jnp.arange(self.setup.beams).reshape(-1, self.beams_per_agent)

    def codebook(self, agent: Agent) -> UInt8[Array, "n M"]:
        beams = self.learner.codebook(agent.state)
        self._check_phases("codebook", beams, (self.beams_per_agent,))
        return beams.astype(jnp.uint8)

    def start(self, keys: UInt32[Array, "1 2"], present: Bool[Array, " U"]) -> Agent:
        """The agents of a BS whose learner chooses its readings."""

        def start_agent(key: Array) -> Agent:
            return Agent(self.learner.start(key, self.setup, present), Spent.nothing())

        return map_rows(start_agent, keys)

    def schedule(self, agent: Agent) -> Schedule:
        schedule = self.learner.schedule(agent.state)
        chex.assert_rank(schedule.users, 1, custom_message="a schedule's users must be [R]")
        self._check_phases("schedule", schedule.phases, jnp.shape(schedule.users))
        return schedule

    @jax.jit(inline=True)  # so that the memory estimate and the round share one trace of it
    def report(self, agent: AnyAgent, schedule: Schedule, powers: Float[Array, " R"]) -> AnyAgent:
        chex.assert_equal_shape([schedule.users, powers])
        changes = 1 + jnp.diff(jnp.asarray(schedule.phases), axis=0).any(axis=1).sum()
        state = self.learner.report(agent.state, schedule, powers)
        return agent.replace(state=state, spent=agent.spent.plus(changes, len(powers)))

    def enrol(self, agent: AnyAgent, present: Bool[Array, " U"]) -> AnyAgent:
        return agent.replace(state=self.learner.enrol(agent.state, present))

    def sweep(
        self, key: Array, present: Bool[Array, " U"], deployed: UInt8[Array, "N M"] | None = None
    ) -> Sweep:
        phases = random_phases(key, (self.sensing_beams, self.setup.antennas), self.setup.bits)
        return Sweep(phases if deployed is None else jnp.concatenate([phases, deployed]), present)

    @jax.jit(inline=True)  # like `report`, for `shapes` and the start
    def start_from_sweep(
        self, key: Array, keys: UInt32[Array, "agents 2"], sweep: Sweep, powers: Float[Array, "U B"]
    ) -> tuple[Agent, Int[Array, " U"]]:
        """The agents of a BS whose learner probes, and its users' clusters."""
        survey = self._survey(key, sweep, powers)

        def start_agent(row: tuple[Array, Array]) -> Agent:
            state = self.learner.init(row[0], self.setup, survey.replace(clusters=row[1]))
            return _charged(Agent(state, Spent.nothing()), row[1], sweep)

        # This runs once, so compile time counts, and `map` compiles far quicker than `vmap`.
        return jax.lax.map(start_agent, (keys, self.owned)), survey.labels

    def regroup(
        self, key: Array, agents: AnyAgent, sweep: Sweep, powers: Float[Array, "U B"]
    ) -> tuple[AnyAgent, Int[Array, " U"]]:
        """Take in a later sweep."""
        survey = self._survey(key, sweep, powers)

        def regroup_agent(agent: AnyAgent, clusters: Array) -> AnyAgent:
            state = self.learner.resurvey(agent.state, survey.replace(clusters=clusters))
            return _charged(agent.replace(state=state), clusters, sweep)

        return map_rows(regroup_agent, agents, self.owned), survey.labels

    def wants_sweep(self, agent: Agent) -> Bool[Array, ""]:
        return jnp.asarray(self.learner.asks_for_surveys and self.learner.wants_survey(agent.state))

    def ask(self, agent: Agent) -> Probes:
        probes = self.learner.ask(agent.state)
        chex.assert_rank(probes.listen, 2, custom_message="probes must be [n, A, M]")
        chex.assert_equal_shape_prefix([probes.listen, probes.clusters], 1)
        self._check_phases("ask", probes.phases, probes.listen.shape)
        return probes

    def senders(
        self, key: Array, members: Membership, probes: Probes, at: tuple[Array, ...] = ()
    ) -> Int[Array, "n A Q"]:
        """Random users of the probed clusters. `at` is the BS's place among several `members`."""
        start, size = (
            x[*at, probes.clusters][:, None, None] for x in (members.start, members.size)
        )
        uniform = jax.random.uniform(key, (*probes.listen.shape, self.setup.active_readings))
        rank = jnp.minimum((uniform * size).astype(jnp.int32), jnp.maximum(size - 1, 0))
        return jnp.where(size > 0, members.users[*at, start + rank], NOBODY)

    def readings(
        self,
        probes: Probes,
        muted: Float[Array, "n A P"],
        active: Float[Array, "n A Q"],
        senders: Int[Array, "n A Q"],
    ) -> Readings:
        """What the learner may know of these powers."""
        muted = jnp.where(probes.listen[..., None], muted, jnp.nan)
        users = jnp.full_like(senders, NOBODY) if self.setup.anonymous else senders
        return Readings.from_samples(muted, active, users, self.setup.noise_floor)

    @jax.jit(inline=True)  # like `report`
    def tell(self, agent: AnyAgent, probes: Probes, readings: Readings) -> AnyAgent:
        chex.assert_equal_shape_prefix([probes.listen, readings.muted, readings.active], 2)
        taken = readings.active.size + probes.listen.sum() * readings.muted.shape[-1]
        state = self.learner.tell(agent.state, probes, readings)
        return agent.replace(state=state, spent=agent.spent.plus(probes.listen.size, taken))

    def shapes(self, users: int) -> Agent:
        """A BS's agents as shapes, found without allocating or compiling anything."""
        return jax.eval_shape(Driver._begin, self, jax.ShapeDtypeStruct((users,), bool))

    def _begin(self, present: Bool[Array, " U"]) -> Agent:
        """A method and not a closure, so that JAX keeps its trace."""
        keys = jnp.zeros((len(self.owned), 2), jnp.uint32)
        if not self.probing:
            return self.start(keys, present)
        powers = jnp.zeros((len(present), self.sensing_beams))
        return self.start_from_sweep(keys[0], keys, self.sweep(keys[0], present), powers)[0]

    def _survey(self, key: Array, sweep: Sweep, powers: Float[Array, "U B"]) -> Survey:
        chex.assert_shape(powers, (len(sweep.present), len(sweep.phases)))
        return survey_of(key, self.setup, self.sensing_beams, sweep, powers)

    def _check_phases(self, method: str, phases: Any, leading: tuple[int, ...]) -> None:
        blame = f"the phases from {type(self.learner).__name__}.{method}"
        chex.assert_shape(phases, (*leading, self.setup.antennas), custom_message=blame)
        if not jnp.issubdtype(phases.dtype, jnp.integer):
            raise TypeError(f"{blame} must be level indices, not {phases.dtype}")


def _charged(agent: AnyAgent, clusters: Int[Array, " n"], sweep: Sweep) -> AnyAgent:
    settings = len(sweep.phases) * (clusters[0] == 0)
    return agent.replace(spent=agent.spent.plus(settings, swept=settings * sweep.present.sum()))
