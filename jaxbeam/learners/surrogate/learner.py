"""The learner's settings, state and step. docs/surrogate.md explains the method."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, Int, UInt8, UInt32

from jaxbeam.errors import InputError, check_range
from jaxbeam.learners.protocol import Learner, static
from jaxbeam.learners.surrogate.bursts import LEAST_ACTIVITY, Activity
from jaxbeam.learners.surrogate.interference import LEVEL_ERROR, InterferenceModel, log_length
from jaxbeam.learners.surrogate.meter import once_filled_in
from jaxbeam.learners.surrogate.roster import Roster
from jaxbeam.learners.surrogate.scheduled import Scheduled, is_exact_and_large
from jaxbeam.learners.surrogate.shifters import ShifterModel, with_sending_errors
from jaxbeam.learners.surrogate.surveyed import PROBES, Surveyed
from jaxbeam.learners.surrogate.tuning import CLEAN, Tuning, is_rough, tuning_for
from jaxbeam.learners.surrogate.watch import Watch
from jaxbeam.radio.phases import random_phases
from jaxbeam.readings import NOBODY, Probes, Readings, Schedule, Setup, Survey
from jaxbeam.search.codebook import Objective, improve, swap_in, walk
from jaxbeam.search.levels import Table
from jaxbeam.trees import chosen, named_leaves, updated_if

_MOVES = 6  # of each walk in one step
_MAX_ROUNDS = 4  # of search in one step
_CHALLENGE_STEPS = 4  # a challenger walks for this long before a new one takes its place
YOUTH = 20  # steps over which the price rises from a tenth
_SWAP_DECAY = 30  # steps. At first, every beam may be replaced in one
TRAFFIC = 0.95  # how far a beam is taken to be used by its share of the users, not evenly
_LEAST_STAKE, _FULL_STAKE = 0.12, 0.6  # at and above the second, a BS pays the whole price
_SURPRISE = 3.0  # muted readings this far above the model mean that a neighbour has changed
_EXACT_HASTE = 3  # how much sooner a large array's exact readings fade: they need no averaging
_MAX_BEAMS = 256
_LARGE_ARRAY = 32  # antennas, beyond which the interference has twice the rank


class SurrogateState(struct.PyTreeNode):
    setup: Setup = struct.field(pytree_node=False)
    key: UInt32[Array, " 2"]
    age: Int[Array, ""]  # steps since the start, set back by a change
    interference: InterferenceModel
    watch: Watch
    beams: UInt8[Array, "N M"]
    challengers: UInt8[Array, "N M"]
    front: Scheduled | Surveyed  # what is known of the users, and the next readings

    def calibrated(self, table: Table) -> "SurrogateState":
        interference = self.interference.replace(shifters=ShifterModel.calibrated(table))
        return self.replace(interference=interference)


class Surrogate(Learner):
    """Fits its BS's hardware, interference and users, and searches the phases on the fit.

    It takes readings through either protocol. `enrol` turns a state to `schedule` and `report`,
    and `resurvey` to `ask` and `tell`.
    """

    default_probes: ClassVar[int] = 2000
    asks_for_surveys: ClassVar[bool] = True

    price: float = 1.0  # on the interference that a beam causes, against its own users' rate
    exploration: float = 0.7  # how far probes stray from a sender's model
    memory: int = static(40)  # lifetime of an interference reading, in later ones an antenna
    interference_rank: int = static(16)
    users: int = static(512)  # whose channels are estimated
    fairness: float = 1.0  # how far a BS whose users are drowned lowers its price
    level_error: float = LEVEL_ERROR  # expected of a phase shifter's level, relative to its size
    activity: float | None = static(None)  # share of the time with any neighbour on; None finds it

    @property
    def owns_codebook(self) -> bool:
        return True

    def validate(self) -> None:
        check_range("agent.price", self.price, 0, 100)
        check_range("agent.exploration", self.exploration, 0, 100)
        check_range("agent.memory", self.memory, 1)
        check_range("agent.interference_rank", self.interference_rank, 1)
        check_range("agent.users", self.users, 1, 16_384)
        check_range("agent.fairness", self.fairness, 0, 10)
        check_range("agent.level_error", self.level_error, 0, 1)
        if self.activity is not None:
            check_range("agent.activity", self.activity, LEAST_ACTIVITY, 1)

    def codebook(self, state: SurrogateState) -> UInt8[Array, "N M"]:
        return state.beams

    def chooses_readings(self, setup: Setup) -> bool:
        def changes(*methods: str) -> bool:
            return any(getattr(type(self), m) is not getattr(Surrogate, m) for m in methods)

        # Schedules would pass by all that such a subclass does.
        only_probes = changes("init", "ask", "tell") and not changes("start", "schedule", "report")
        return not (setup.anonymous or only_probes)

    def start(self, key: Array, setup: Setup, present: Bool[Array, " U"]) -> SurrogateState:
        key, user_key, front_key = jax.random.split(key, 3)
        roster = Roster.start(user_key, present, self.users, setup)
        return self._fresh(key, setup, Scheduled.start(front_key, setup, roster))

    def schedule(self, state: SurrogateState) -> Schedule:
        return _scheduled(state).schedule

    def report(
        self, state: SurrogateState, schedule: Schedule, powers: Float[Array, " R"]
    ) -> SurrogateState:
        activity = self._activity(state)
        front = _scheduled(state).read(powers, state.interference, activity, state.setup)
        # Once the models are good, a mean of several readings teaches more than a new fit would.
        # But only a new schedule can call those who have just joined.
        due = state.setup.exact or (front.passes >= _passes(state)[0]) | front.misses_newcomers
        return updated_if(due, self._step, state.replace(front=front))

    def enrol(self, state: SurrogateState, present: Bool[Array, " U"]) -> SurrogateState:
        key, user_key, front_key = jax.random.split(state.key, 3)
        roster = Roster.start(user_key, present, self.users, state.setup)
        if isinstance(state.front, Surveyed):
            front = Scheduled.start(front_key, state.setup, state.front.filled(roster))
            return state.replace(key=key, front=front, watch=Watch.start())
        roster = roster.keeping(state.front.roster)
        # The more of the known users have gone, the more quickly the codebook must change.
        known, before = (jnp.sum(r.counts > 0) for r in (roster, state.front.roster))
        kept = jnp.where(2 * known >= before, 1, 2 * known / before)
        age = (state.age * kept).astype(jnp.int32)
        outnumbered = 2 * known < jnp.sum(roster.users != NOBODY)  # by newcomers
        age = jnp.where(outnumbered, jnp.minimum(age, YOUTH), age)
        return state.replace(key=key, age=age, front=state.front.with_roster(roster))

    def init(self, key: Array, setup: Setup, survey: Survey) -> SurrogateState:
        key, front_key = jax.random.split(key)
        return self._fresh(key, setup, Surveyed.start(front_key, setup, survey, self.users))

    def ask(self, state: SurrogateState) -> Probes:
        return Probes.of(_surveyed(state).probes, jnp.arange(state.setup.beams))

    def tell(self, state: SurrogateState, probes: Probes, readings: Readings) -> SurrogateState:
        keys, setup = jax.random.split(state.key, 5), state.setup
        settings, muted = probes.phases.reshape(-1, setup.antennas), readings.interference.ravel()
        # Probes come slowly, so they cannot afford a rough radio's long memory.
        span = log_length(self.memory, setup.antennas, setup.beams * PROBES)
        interference = state.interference.learn(
            keys[1], settings, 1 + muted, setup, self.level_error, span
        )
        front, watch = _surveyed(state).learn(
            keys[2], probes.phases, readings, interference, state.watch, setup
        )
        state = state.replace(key=keys[0], interference=interference, watch=watch, front=front)
        objective = self._objective(state)
        exploring, newcomers = front.explore(keys[3], self.exploration, objective)
        state, met = _search_with_probes(keys[4], state, objective, newcomers)
        return state.replace(front=front.planned(exploring, met, objective))

    def wants_survey(self, state: SurrogateState) -> Bool[Array, ""]:
        return state.watch.alarmed

    def resurvey(self, state: SurrogateState, survey: Survey) -> SurrogateState:
        key, front_key = jax.random.split(state.key)
        old = state.front if isinstance(state.front, Surveyed) else state.front.roster
        front = Surveyed.start(front_key, state.setup, survey, self.users)
        return state.replace(
            key=key,
            age=jnp.where(state.watch.alarmed, 0, state.age),
            watch=Watch.start(),
            front=front.following(old, state.interference.shifters.table),
        )

    def migrate(self, setup: Setup, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Version 1 always began with a sweep, and took its levels and its noise as stated."""
        moved = ("sensing_phases", "signal", "users", "probes")
        fresh = named_leaves({"interference": self._silence(setup)})
        kept = {"front." * name.startswith(moved) + name: array for name, array in arrays.items()}
        return kept | {name: _begun_with(kept.get(name), leaf) for name, leaf in fresh.items()}

    def fairly(self, objective: Objective, beams: UInt8[Array, "N M"]) -> Objective:
        """At a lower price, the more the users of these beams are drowned."""
        stake = jnp.clip(objective.stake(beams), _LEAST_STAKE, _FULL_STAKE) / _FULL_STAKE
        return objective.replace(price=objective.price * stake**self.fairness)

    def _silence(self, setup: Setup, haste: int = 1) -> InterferenceModel:
        rank = self.interference_rank * (2 if setup.antennas > _LARGE_ARRAY else 1)
        memory = self.memory * tuning_for(setup).logs // haste
        return InterferenceModel.start(setup, rank, memory, setup.beams * PROBES)

    def _activity(self, state: SurrogateState) -> Activity:
        """Exact readings and those of probes are means over time, which show no pause."""
        if self.activity is not None:
            return self.activity
        unseen = state.setup.exact or isinstance(state.front, Surveyed)
        return 1.0 if unseen else 1 - _scheduled(state).pauses.idle

    def _fresh(self, key: Array, setup: Setup, front: Scheduled | Surveyed) -> SurrogateState:
        if setup.beams > _MAX_BEAMS:
            raise InputError(f"the surrogate learns at most {_MAX_BEAMS} beams, not {setup.beams}")
        key, beam_key = jax.random.split(key)
        beams, challengers = random_phases(beam_key, (2, setup.beams, setup.antennas), setup.bits)
        haste = _EXACT_HASTE if is_exact_and_large(setup) and isinstance(front, Scheduled) else 1
        models = self._silence(setup, haste), Watch.start()
        return SurrogateState(setup, key, jnp.int32(0), *models, beams, challengers, front)

    def _step(self, state: SurrogateState) -> SurrogateState:
        """Learn from a schedule's readings, improve the codebook, and plan the next schedule."""
        keys, front = jax.random.split(state.key, 6), _scheduled(state)
        setup = once_filled_in(state.setup)
        muted, before = front.muted + 1 - setup.noise_floor, state.interference
        sifted = front.sifted(before, self._activity(state)) & (not setup.exact)
        front = front.replace(pauses=front.pauses.concluded())
        activity = self._activity(state.replace(front=front))
        expected = before.floor + before.heard(front.settings)
        surprise = jnp.nanmean(muted / expected) * activity  # bursts scatter more
        if is_rough(setup):
            # A slow drift causes no surprise, but the rare fits of a settled BS fall behind it.
            stale = front.contradicts(expected, setup) & (state.age > YOUTH)
            before = before.replace(shifters=before.shifters.doubted(stale))
            younger = jnp.minimum(state.age, 2 * YOUTH + 1)
            state = state.replace(age=jnp.where(stale, younger, state.age))
        due = _fit_is_due(state)
        interference = updated_if(
            due,
            lambda model: model.refit(keys[1], len(muted), setup, self.level_error, None, activity),
            before.logged(front.settings, muted),
        )
        # The BS itself may have turned, and its users are then too drowned for `watch` to tell.
        changed = (surprise > _SURPRISE) & (state.age > 2 * YOUTH)
        front = front.replace(roster=front.roster.doubted(changed))
        front, watch = front.logged(interference, state.watch, sifted, setup)
        front = updated_if(
            due, lambda f: f.refit(keys[2], interference.shifters.table, setup), front
        )
        age = jnp.where(surprise > _SURPRISE, jnp.minimum(state.age, YOUTH), state.age)
        age = jnp.where(watch.alarmed, 0, age)
        watch = chosen(watch.alarmed, Watch.start(), watch)
        state = state.replace(
            key=keys[0], age=age, interference=interference, watch=watch, front=front
        )
        objective = self._objective(state)
        front, exploring = front.explore(keys[3], self.exploration, objective, state.setup)
        beams = updated_if(
            due, lambda old: _search(keys[4], state.replace(beams=old), objective), state.beams
        )
        front = front.planned(
            keys[5], jnp.concatenate([exploring, beams]), interference, age, setup
        )
        return state.replace(age=age + 1, beams=beams, front=front)

    def _objective(self, state: SurrogateState) -> Objective:
        # At first the neighbours' beams are random, so the full price would give up too much gain,
        # and the users are unknown, so any beam may turn out to be used.
        grown = jnp.minimum(state.age / YOUTH, 1)
        model, (users, shares) = state.interference, state.front.audience
        price, activity = self.price * (0.1 + 0.9 * grown), self._activity(state)
        traffic = 0.0 if state.setup.even_traffic else TRAFFIC * grown
        scale, table = jax.lax.rsqrt(model.floor), model.shifters.table
        objective = Objective(table, scale * users, shares, scale * model.factor, price, traffic)
        if not state.setup.nominal_levels:
            objective = with_sending_errors(objective)
        if isinstance(activity, jax.Array) or activity < 1:  # it is not known to be 1
            objective = objective.in_bursts(activity)
        return self.fairly(objective, state.beams)


def _passes(state: SurrogateState) -> tuple[Int[Array, ""], Bool[Array, ""]]:
    """How often a schedule is read before the next fit, and whether that has stopped growing."""
    tuning, settings = tuning_for(state.setup), state.age * len(_scheduled(state).settings)
    doublings = jnp.minimum(settings // tuning.doubling, tuning.doublings)
    return 2**doublings, (doublings == tuning.doublings) & (not state.setup.exact)


def _fit_is_due(state: SurrogateState) -> Bool[Array, ""] | bool:
    """Exact readings are never repeated, so a large array takes two schedules to each fit."""
    if not is_exact_and_large(state.setup):
        return True
    return (state.age < YOUTH) | (state.age % 2 == 1)


def _search(key: Array, state: SurrogateState, objective: Objective) -> UInt8[Array, "N M"]:
    """A move touches 16 antennas, so a larger array needs more rounds to keep up."""
    rounds = int(np.clip(state.setup.antennas // 16, 1, _MAX_ROUNDS))
    tuning = tuning_for(state.setup)
    margin = jnp.where(_passes(state)[1], tuning.settled_margin, tuning.margin)

    def search_on(index: Array, codebook: Array) -> Array:
        swaps = rounds * _swaps(state, tuning)
        return improve(jax.random.fold_in(key, index), objective, codebook, margin, swaps)

    return jax.lax.fori_loop(0, rounds, search_on, state.beams)


def _search_with_probes(
    key: Array, state: SurrogateState, objective: Objective, newcomers: UInt8[Array, "N M"]
) -> tuple[SurrogateState, UInt8[Array, "C M"]]:
    """The state one step older with a better codebook, and all the beams that were met."""
    beams = state.setup.beams
    due = (state.age < YOUTH) | ((jnp.arange(beams) + state.age) % _CHALLENGE_STEPS == 0)
    challengers = jnp.where(due[:, None], newcomers, state.challengers)
    met = walk(key, objective, state.beams, challengers, _MOVES)
    candidates = jnp.concatenate(met)
    codebook = swap_in(objective, state.beams, candidates, _swaps(state, CLEAN), CLEAN.margin)
    state = state.replace(age=state.age + 1, beams=codebook, challengers=met[-1, beams:])
    return state, jnp.concatenate([codebook, candidates])


def _swaps(state: SurrogateState, tuning: Tuning) -> Float[Array, ""]:
    """Neighbours null the beams that they hear, so only a few may change at once."""
    return tuning.swaps + state.setup.beams * jnp.exp(-state.age / _SWAP_DECAY)


def _begun_with(old: np.ndarray | None, fresh: Array) -> np.ndarray:
    """A large array's factor and log have grown since version 1, and keep all that they held."""
    grown = np.array(fresh)
    if old is None or old.ndim != grown.ndim or np.any(np.greater(old.shape, grown.shape)):
        return grown if old is None else old
    grown = np.zeros_like(grown) if np.iscomplexobj(grown) else grown
    grown[tuple(map(slice, old.shape))] = old
    return grown


def _scheduled(state: SurrogateState) -> Scheduled:
    assert isinstance(state.front, Scheduled), "a state that began with a sweep needs `enrol` first"
    return state.front


def _surveyed(state: SurrogateState) -> Surveyed:
    assert isinstance(state.front, Surveyed), "a state that schedules needs `resurvey` first"
    return state.front
