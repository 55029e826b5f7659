"""A BS's models of single users, each fitted to the readings in which that user transmitted."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Complex, Float, Int, UInt8, UInt32

from jaxbeam.learners.surrogate.meter import uncensored
from jaxbeam.learners.surrogate.power_fit import Observations, fit_power
from jaxbeam.learners.surrogate.tuning import tuning_for
from jaxbeam.radio.arrays import squared
from jaxbeam.readings import NOBODY, Setup
from jaxbeam.search.algebra import gaussian, power
from jaxbeam.search.levels import Table, weights_of
from jaxbeam.trees import map_in_cache, take

PRECISION = 16.0  # of a reading without interference: the model is good to a quarter
_EXACT_PRECISION = 1024.0  # with less, the prior shrinks a user who has had few readings
RANK = 2
_ITERATIONS = 4
_LOG_PER_ANTENNA, _MAX_LOG = 8, 512  # readings of each user
DIFFUSE = 0.1  # gain on every beam, over the user's strength, for what the low rank leaves out
BREADTH = 3.0  # of the prior on a factor, over the user's strength
_MAX_COUNT = 2**30  # then whole turns of the log are taken off, before a count overflows
_MEAN_OVER_MEDIAN = 30.0  # at most. A lower limit costs rate where users differ widely
_LEAST_STRENGTH = 1.0
_STALE = 3.0  # doubt on a reading from before a change, over its power and its user's strength


class Roster(struct.PyTreeNode):
    """V users. A beam w has the mean gain ‖wᴴF‖² from one, over its tones and its fading."""

    users: Int[Array, " V"]  # NOBODY in the empty places, which come last
    factors: Complex[Array, "V M r"]  # F
    counts: Int[Array, " V"]  # readings so far. Each goes to column count % T of the four below
    phases: UInt8[Array, "V T M"]
    powers: Float[Array, "V T"]
    floors: Float[Array, "V T"]  # the noise and the mean interference in each power
    doubts: Float[Array, "V T"]  # a power errs in proportion to its mean plus this

    @classmethod
    def start(cls, key: Array, present: Bool[Array, " U"], most: int, setup: Setup) -> "Roster":
        """Up to `most` of the users, spread evenly over their numbers."""
        size, antennas = min(most, len(present)), setup.antennas
        length = min(_LOG_PER_ANTENNA * tuning_for(setup).logs * antennas, _MAX_LOG)
        order = jnp.lexsort((_turn(jnp.arange(len(present))), ~present))[:size]
        ones = jnp.ones((size, length))
        return cls(
            users=jnp.where(present[order], order, NOBODY).astype(jnp.int32),
            factors=0.1 * gaussian(key, (size, antennas, min(RANK, antennas))),
            counts=jnp.zeros(size, jnp.int32),
            phases=jnp.zeros((size, length, antennas), jnp.uint8),
            powers=ones,
            floors=ones,
            doubts=ones,
        )

    @property
    def strengths(self) -> Float[Array, " V"]:
        """Each user's gain on a random beam."""
        return squared(self.factors).sum(axis=(1, 2)) / self.factors.shape[1]

    @property
    def shares(self) -> Float[Array, " V"]:
        """Equal for all users, once they have had enough readings to be known."""
        known = jnp.minimum(self.counts / (2 * self.factors.shape[1]), 1)
        return known / jnp.maximum(known.sum(), 1e-9)

    @property
    def well_known(self) -> Bool[Array, ""]:
        """Whether most have filled their logs, mostly with readings since the last change."""
        fresh = jnp.mean(self.doubts < _STALE * self.powers, axis=1) > 0.5
        full = fresh & (self.counts >= self.powers.shape[1]) & (self.users != NOBODY)
        return 2 * full.sum() > jnp.sum(self.users != NOBODY)

    def places(self, users: Int[Array, " R"]) -> Int[Array, " R"]:
        """Where each of these users is, or V if it is not here."""
        matches = (users[:, None] == self.users) & (users[:, None] != NOBODY)
        return jnp.where(matches, jnp.arange(len(self.users)), len(self.users)).min(axis=1)

    def keeping(self, old: "Roster") -> "Roster":
        """These users, with what `old` knows of any of them."""
        places = old.places(self.users)

        def merged(known: Array, blank: Array) -> Array:
            return jax.vmap(jnp.where)(places < len(old.users), known, blank)

        return jax.tree.map(merged, take(old, places), self)

    def doubted(self, due: Bool[Array, ""]) -> "Roster":
        """If `due`, the logged readings still guide the fits, but a few new ones outweigh them."""
        more = _STALE * (self.powers + self.strengths[:, None])
        return self.replace(doubts=self.doubts + jnp.where(due, more, 0))

    def add(
        self,
        users: Int[Array, " R"],
        phases: UInt8[Array, "R M"],
        powers: Float[Array, " R"],
        floors: Float[Array, " R"],
        doubts: Float[Array, " R"],
    ) -> "Roster":
        """Log any readings in place of their users' oldest, but not lost ones or strangers'."""
        size, length = self.powers.shape
        places = jnp.where(jnp.isfinite(powers), self.places(users), size)
        order, added = jnp.argsort(places), jnp.bincount(places, length=size + 1)
        places = places[order]
        earlier = jnp.arange(len(places)) - (jnp.cumsum(added) - added)[places]
        rows = jnp.where(earlier >= added[places] - length, places, size)
        columns = (self.counts[places] + earlier) % length

        def logged(old: Array, new: Array) -> Array:
            return old.at[rows, columns].set(new[order], mode="drop")

        turns = length * (self.counts > _MAX_COUNT) * (_MAX_COUNT // 2 // length)
        return self.replace(
            counts=self.counts + added[:-1] - turns,
            phases=logged(self.phases, phases),
            powers=logged(self.powers, powers),
            floors=logged(self.floors, floors),
            doubts=logged(self.doubts, doubts),
        )

    def refit(self, key: Array, places: Int[Array, " B"], table: Table, setup: Setup) -> "Roster":
        """Refit the users in these places, each under a prior as strong as it and its peers."""
        some = take(self, places)
        used = jnp.arange(some.powers.shape[1]) < some.counts[:, None]
        usual = _usual_gain(some, used)
        strengths = (some.strengths + jnp.maximum(0.7 * usual, _LEAST_STRENGTH)) / 2
        precision = _EXACT_PRECISION if setup.exact else PRECISION

        def fit_user(user: Roster, used: Array, strength: Array) -> Array:
            beams, floors = weights_of(table, user.phases), user.floors + DIFFUSE * strength
            powers = uncensored(user.powers, floors + power(beams, user.factors), setup)
            seen = Observations(beams, powers + user.doubts, floors + user.doubts, precision * used)
            ridge = 1 / (BREADTH * strength)
            return fit_power(key, user.factors, seen, _ITERATIONS, whiten=False, ridge=ridge)

        fitted = map_in_cache(fit_user, some, used, strengths)
        return self.replace(factors=self.factors.at[places].set(fitted))


def _usual_gain(some: Roster, used: Bool[Array, "B T"]) -> Float[Array, ""]:
    """Their mean, unless a user beside the BS would make all others pass for noise."""
    gains, masks = some.powers - some.floors, some.floors + some.doubts
    clarity = used / (masks + some.strengths.mean()) ** 2
    own = used / (masks + some.strengths[:, None]) ** 2
    median = jnp.nanmedian(jnp.sum(own * gains, axis=1) / own.sum(axis=1))
    mean = jnp.sum(clarity * gains) / (clarity.sum() + 1e-20)
    return jnp.minimum(mean, _MEAN_OVER_MEDIAN * jnp.fmax(median, _LEAST_STRENGTH))


def _turn(users: Int[Array, " U"]) -> UInt32[Array, " U"]:
    """Steps of the golden angle. The users with the least are spread evenly, whoever is present."""
    return users.astype(jnp.uint32) * jnp.uint32(0x9E3779B9)
