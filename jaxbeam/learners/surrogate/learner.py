"""The learner's settings, state and step. docs/surrogate.md explains the method."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Int, UInt8, UInt32

from jaxbeam.errors import InputError, check_range
from jaxbeam.learners.protocol import Learner, Probes, Readings, Setup, Survey, static
from jaxbeam.learners.surrogate.groups import Groups
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.probing import explore, most_promising
from jaxbeam.learners.surrogate.signal import SignalModel
from jaxbeam.learners.surrogate.users import UserSample
from jaxbeam.learners.surrogate.watch import Watch
from jaxbeam.radio.phases import random_phases, to_weights
from jaxbeam.search.algebra import gaussian, power
from jaxbeam.search.codebook import Objective, swap_in, walk

_EXPLORING, _CHECKING = 6, 4  # probes a beam in one step
_PER_STEP = _EXPLORING + _CHECKING
_MOVES = 6  # of each walk in one step
_CHALLENGE_STEPS = 4  # a challenger walks for this long before a new one takes its place
_YOUTH = 20  # steps over which the price rises from a tenth
_SWAPS, _SWAP_DECAY = 2, 30  # beams replaced in a step: all at first, and so many in the end
_MARGIN = 0.02  # nats that a swap must gain, for a beam with its fair share of users
_MAX_BEAMS = 256
_MAX_SENSING_BEAMS = 128  # used of a larger sweep


class SurrogateState(struct.PyTreeNode):
    setup: Setup = struct.field(pytree_node=False)
    key: UInt32[Array, " 2"]
    age: Int[Array, ""]  # steps since the start or the last alarm
    sensing_phases: UInt8[Array, "B M"]
    interference: InterferenceModel
    signal: SignalModel
    users: UserSample
    watch: Watch
    beams: UInt8[Array, "N M"]
    challengers: UInt8[Array, "N M"]
    probes: UInt8[Array, "N A M"]


class Surrogate(Learner):
    """Fits its BS's signal and interference powers, and searches the phases on the fit."""

    default_probes: ClassVar[int] = 2000
    asks_for_surveys: ClassVar[bool] = True

    price: float = 1.0  # on the interference that a beam causes, against its own users' rate
    exploration: float = 0.7  # how far probes stray from a cluster's model
    memory: int = static(40)  # lifetime of an interference reading, in later ones an antenna
    interference_rank: int = static(16)
    users: int = static(512)  # whose channels are estimated

    @property
    def owns_codebook(self) -> bool:
        return True

    def validate(self) -> None:
        check_range("agent.price", self.price, 0, 100)
        check_range("agent.exploration", self.exploration, 0, 100)
        check_range("agent.memory", self.memory, 1)
        check_range("agent.interference_rank", self.interference_rank, 1)
        check_range("agent.users", self.users, 1, 16_384)

    def init(self, key: Array, setup: Setup, survey: Survey) -> SurrogateState:
        beams, antennas = setup.beams, setup.antennas
        if beams > _MAX_BEAMS:
            raise InputError(f"the surrogate learns at most {_MAX_BEAMS} beams, not {beams}")
        key, signal_key, user_key, phase_key = jax.random.split(key, 4)
        sensing, groups, users = self._digest(user_key, setup, survey)
        factors = gaussian(signal_key, (*groups.sizes.shape, antennas, _model_size(setup)[1]))
        phases = random_phases(phase_key, (beams, _PER_STEP, antennas), setup.bits)
        return SurrogateState(
            setup=setup,
            key=key,
            age=jnp.int32(0),
            sensing_phases=sensing,
            interference=InterferenceModel.start(
                antennas, self.interference_rank, self.memory, beams * _PER_STEP
            ),
            signal=SignalModel.start(factors, groups, _PER_STEP),
            users=users,
            watch=Watch.start(),
            beams=phases[:, 0],
            challengers=phases[:, 1],
            probes=phases,
        )

    def ask(self, state: SurrogateState) -> Probes:
        return Probes.of(state.probes, jnp.arange(state.setup.beams))

    def tell(self, state: SurrogateState, probes: Probes, readings: Readings) -> SurrogateState:
        keys = jax.random.split(state.key, 6)
        state = self._search(keys[1:3], self._fit(keys[3:], state, probes.phases, readings))
        return state.replace(key=keys[0], age=state.age + 1)

    def codebook(self, state: SurrogateState) -> UInt8[Array, "N M"]:
        return state.beams

    def wants_survey(self, state: SurrogateState) -> Bool[Array, ""]:
        return state.watch.alarmed

    def resurvey(self, state: SurrogateState, survey: Survey) -> SurrogateState:
        key, user_key = jax.random.split(state.key)
        sensing, groups, users = self._digest(user_key, state.setup, survey)
        bits = state.setup.bits
        return state.replace(
            key=key,
            age=jnp.where(state.watch.alarmed, 0, state.age),
            sensing_phases=sensing,
            signal=state.signal.regrouped(to_weights(sensing, bits), groups, bits),
            users=users,
            watch=Watch.start(),
        )

    def _digest(
        self, key: Array, setup: Setup, survey: Survey
    ) -> tuple[UInt8[Array, "B M"], Groups, UserSample]:
        """What is kept of a sweep: its beams, its users' groups, and some of the users."""
        gains = jnp.maximum(survey.powers[:, :_MAX_SENSING_BEAMS] - setup.noise_floor, 0)
        groups = Groups.split(gains, survey.labels, (setup.beams, _model_size(setup)[0]))
        each = -(-self.users // groups.sizes.size)
        users = UserSample.draw(key, gains, groups, each, setup.antennas)
        return survey.sensing_phases[:_MAX_SENSING_BEAMS], groups, users

    def _fit(
        self, keys: Array, state: SurrogateState, phases: UInt8[Array, "N A M"], readings: Readings
    ) -> SurrogateState:
        setup, bits = state.setup, state.setup.bits
        beams, sensing = to_weights(phases, bits), to_weights(state.sensing_phases, bits)
        interference = state.interference.learn(
            keys[0], phases.reshape(-1, setup.antennas), readings.interference.ravel(), bits
        )
        # A sampled gain is a difference of two means, as uncertain as the interference is high.
        heard = jnp.fmax(power(beams, interference.factor), readings.interference)
        doubts = 0.5 + (0 if setup.exact else 2) * heard
        predicted = jax.vmap(power)(beams, state.signal.clusters)
        watch = state.watch.update(predicted, readings.gain, doubts)
        if _knows_users(setup):
            evidence = state.signal.groups.attribute(readings, doubts)
        else:
            evidence = readings.gain[:, None], doubts[:, None], jnp.ones_like(doubts)[:, None]
        signal = state.signal.learn(keys[1], sensing, phases, *evidence, bits)
        users = jax.vmap(UserSample.refine, (0, None, None, 0))(
            state.users, keys[2], sensing, jnp.concatenate(signal.factors)
        )
        return state.replace(interference=interference, signal=signal, users=users, watch=watch)

    def _search(self, keys: Array, state: SurrogateState) -> SurrogateState:
        beams, antennas, bits = state.setup.beams, state.setup.antennas, state.setup.bits
        models = state.signal.clusters, state.interference.factor
        exploring = explore(keys[0], *models, _EXPLORING, self.exploration, bits)
        due = (state.age < _YOUTH) | ((jnp.arange(beams) + state.age) % _CHALLENGE_STEPS == 0)
        newcomers = most_promising(exploring, *models, 1, bits)[:, 0]
        challengers = jnp.where(due[:, None], newcomers, state.challengers)

        # While the neighbours' beams are still random, the full price would give up too much gain.
        objective = Objective(
            state.users.channels.reshape(-1, antennas),
            state.users.shares.ravel(),
            state.interference.factor,
            self.price * jnp.minimum(0.1 + 0.9 * state.age / _YOUTH, 1),
        )
        met = walk(keys[1], objective, state.beams, challengers, bits, _MOVES)
        candidates = met.reshape(-1, antennas)
        # Neighbours null the beams that they hear, so only a few may change at once.
        swaps = _SWAPS + beams * jnp.exp(-state.age / _SWAP_DECAY)
        codebook = swap_in(objective, state.beams, candidates, bits, swaps, _MARGIN)
        pool = jnp.concatenate([codebook, candidates])[None]
        probes = jnp.concatenate([exploring, most_promising(pool, *models, _CHECKING, bits)], 1)
        return state.replace(beams=codebook, challengers=met[-1, beams:], probes=probes)


def _knows_users(setup: Setup) -> bool:
    return not (setup.exact or setup.anonymous)


def _model_size(setup: Setup) -> tuple[int, int]:
    """The groups in a cluster, and the rank of each. A cluster spans about M / N beamwidths."""
    widths = -(-setup.antennas // setup.beams)
    if not _knows_users(setup):
        return 1, min(4 * widths, 16, setup.antennas)
    return min(2 * widths, 16), min(2 if widths <= 2 else 1, setup.antennas)
