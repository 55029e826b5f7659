"""A BS's model of what it hears while its own users are silent, shared by all its beams."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxbeam.learners.surrogate.bursts import Activity
from jaxbeam.learners.surrogate.log import Log
from jaxbeam.learners.surrogate.meter import tamed, uncensored
from jaxbeam.learners.surrogate.power_fit import Observations, fit_power
from jaxbeam.learners.surrogate.shifters import ShifterModel
from jaxbeam.readings import Setup
from jaxbeam.search.algebra import power
from jaxbeam.search.levels import Settings, weights_of

LEVEL_ERROR = 0.1
_ITERATIONS = 6
LIFETIMES = 3  # in the log; by then a reading's weight has fallen to 5%
_MAX_LOG = 8192
_SMOOTHING = 0.3  # weight of the latest readings in the noise
_LEAST_SCATTER = 0.01
_TRUST = 3.0  # over a reading's precision; with less, the table is slow to leave its prior
_QUIETEST = 4  # settings of a step whose readings give the noise
_STATED = 3.0  # readings that the stated noise counts for
_LOW_PART = 10  # one new reading in so many is a low one
_FLOOR_OVER_LOW = 1.5


def log_length(memory: int, antennas: int, per_step: int) -> int:
    return max(min(LIFETIMES * memory * antennas, _MAX_LOG), LIFETIMES * per_step)


def resized(factor: Complex[ArrayLike, "M k"], rank: int) -> Complex[Array, "M r"]:
    """With `rank` columns: the strongest directions, and then zeros."""
    directions, sizes, _ = jnp.linalg.svd(jnp.asarray(factor), full_matrices=False)
    return jnp.pad(directions * sizes, [(0, 0), (0, rank)])[:, :rank]


class InterferenceModel(struct.PyTreeNode):
    """A beam w hears floor + ‖wᴴZ‖² on average over the neighbours' beams."""

    factor: Complex[Array, "M r"]  # Z
    log: Log
    shifters: ShifterModel
    floor: Float[Array, ""]  # Z can hold some of the noise too, so this is often less
    scatter: Float[Array, ""]  # variance of a logged value, over its squared interference
    noise: Float[Array, ""]  # the power in the deepest nulls. It is only reported

    @classmethod
    def start(cls, setup: Setup, rank: int, memory: int, per_step: int) -> "InterferenceModel":
        """`memory` is a reading's lifetime, in later readings for each antenna."""
        antennas, one = setup.antennas, jnp.float32(1)
        length = log_length(memory, antennas, per_step)
        factor = 100 * jnp.eye(antennas, min(rank, antennas), dtype=jnp.complex64)
        shifters = ShifterModel.start(antennas, setup.bits)
        return cls(factor, Log.empty(length, antennas), shifters, one, one, one)

    def heard(self, phases: Settings) -> Float[Array, "..."]:
        """The mean interference on each setting, without the floor."""
        return power(weights_of(self.shifters.table, phases), self.factor)

    def learn(
        self,
        key: Array,
        phases: Settings,
        powers: Float[Array, " A"],
        setup: Setup,
        level_error: Array | float = LEVEL_ERROR,
        span: int | None = None,
    ) -> "InterferenceModel":
        """Refit to more muted powers, which hold the noise."""
        return self.logged(phases, powers).refit(key, len(powers), setup, level_error, span)

    def logged(self, phases: Settings, powers: Float[Array, " A"]) -> "InterferenceModel":
        ones = jnp.ones_like(powers)
        return self.replace(log=self.log.add(phases, jnp.maximum(powers, 0), ones, ones))

    def refit(
        self,
        key: Array,
        count: int,
        setup: Setup,
        level_error: Array | float = LEVEL_ERROR,
        span: int | None = None,
        activity: Activity = 1.0,
    ) -> "InterferenceModel":
        """Move towards the best fit to the log, whose readings came `count` at a time.

        Old readings fade, because the neighbours have changed their beams since. That takes `span`
        later ones, by default the whole log.
        """
        log, length = self.log, len(self.log.values)
        span = span or length
        fading = np.exp(-LIFETIMES * count * (np.arange(length) // count) / span)
        fading[span:] = 0  # however faint its weight, a reading from before a null was made pulls
        weights = fading.astype(np.float32) * log.weights
        beams = weights_of(self.shifters.table, log.phases)
        expected = self.floor + power(beams, self.factor)
        values = uncensored(log.values, expected, setup)
        values = tamed(values, expected, setup, activity, weights)
        seen = Observations(beams, values, jnp.full(length, self.floor), weights)
        factor = fit_power(key, self.factor, seen, _ITERATIONS, whiten=True)

        heard = power(beams, factor)
        mean, new = self.floor + heard, log.weights[:count]
        errors = jnp.sum(weights * (values / mean - 1) ** 2)
        scatter = (errors + 1) / (jnp.sum(weights * (heard / mean) ** 2) + 1)
        seen = seen._replace(weights=_TRUST * weights / (scatter + _LEAST_SCATTER))
        expiring = 1 - float(np.exp(-LIFETIMES * count / span))
        shifters = self.shifters
        if not (setup.nominal_levels or jnp.iscomplexobj(log.phases)):
            shifters = shifters.learn(log.phases, seen, factor, expiring, level_error)

        share = weights * self.floor / mean
        floor = (self.floor * jnp.sum(share * values / mean) + _STATED) / (share.sum() + _STATED)
        floor = jnp.minimum(floor, _highest_floor(values[:count], new > 0))
        noise = _towards_quietest(self.noise, expected[:count], values[:count], new > 0)
        return InterferenceModel(factor, log, shifters, floor, scatter, noise)


def _highest_floor(powers: Float[Array, " A"], kept: Bool[Array, " A"]) -> Float[Array, ""]:
    """Under a floor that bursts have lifted to the readings' mean, Z would never grow again."""
    lowest = -jax.lax.top_k(jnp.where(kept, -powers, -jnp.inf), -(-len(powers) // _LOW_PART))[0]
    return jnp.maximum(_FLOOR_OVER_LOW * lowest[-1], 1)


def _towards_quietest(
    noise: Float[Array, ""], expected: Float[Array, " A"], powers: Float[Array, " A"], kept: Array
) -> Float[Array, ""]:
    """Settings are picked by what was expected of them, as the least readings are just lucky."""
    places = jax.lax.top_k(jnp.where(kept, -expected, -jnp.inf), min(_QUIETEST, len(kept)))[1]
    ratios = jnp.where(kept, jnp.log((powers + 1e-3) / noise), 0)[places]
    return noise * jnp.exp(_SMOOTHING * ratios.mean())
