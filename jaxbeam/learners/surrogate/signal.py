"""A BS's models of its groups' mean gains, fitted to the sweep and to the probes."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Complex, Float, UInt8

from jaxbeam.learners.surrogate.groups import Groups
from jaxbeam.learners.surrogate.log import Log
from jaxbeam.learners.surrogate.power_fit import Observations, fit_power
from jaxbeam.radio.arrays import squared
from jaxbeam.search.algebra import power
from jaxbeam.search.levels import Table, weights_of
from jaxbeam.trees import map_in_cache

_ITERATIONS = 2
_LOG_PER_ANTENNA, _MAX_LOG = 32, 2048  # probes of each cluster
# Both in units of a group's mean swept gain.
_DIFFUSE = 0.3  # gain on every beam, which stands for what the low rank leaves out
_LEAST_DOUBT = 0.5  # without it, the fit would hang on the few probes near a null


@struct.dataclass
class SignalModel:
    """A beam w has the mean gain ‖wᴴF‖², and a diffuse part, over one group's users."""

    factors: Complex[Array, "N S M r"]  # F
    groups: Groups
    log: Log

    @classmethod
    def start(
        cls, factors: Complex[Array, "N S M r"], groups: Groups, per_step: int
    ) -> "SignalModel":
        clusters, each, antennas, _ = factors.shape
        length = max(min(_LOG_PER_ANTENNA * antennas, _MAX_LOG), per_step)
        return cls(factors, groups, Log.empty(length, antennas, (clusters,), (each,)))

    @property
    def clusters(self) -> Complex[Array, "N M k"]:
        """The factor of each whole cluster's mean gain."""
        sizes = self.groups.sizes + 1e-3
        shares = sizes / sizes.sum(axis=1, keepdims=True)
        weighted = jnp.sqrt(shares)[..., None, None] * self.factors
        return jnp.concatenate(weighted.swapaxes(0, 1), axis=-1)

    def learn(
        self,
        key: Array,
        sensing: Complex[Array, "B M"],
        phases: UInt8[Array, "N A M"],
        gains: Float[Array, "N S A"],
        doubts: Float[Array, "N S A"],
        weights: Float[Array, "N S A"],
        table: Table,
    ) -> "SignalModel":
        """Refit every group. A gain's error is in proportion to the gain plus its doubt."""
        swept, typical = self.groups.swept, self.groups.typical
        least = _LEAST_DOUBT * typical
        floors = doubts + least
        # A neighbour's rare, strong beam may fall on the active readings alone.
        ceiling = 4 * (floors + sensing.shape[1] * typical)
        log = self.log.add(phases, jnp.clip(gains + floors, 0, ceiling), floors, weights)

        def with_sweep(sweep: Array | float, logged: Array) -> Array:
            return jnp.concatenate([jnp.broadcast_to(sweep, swept.shape), logged], axis=-1)

        def fit_cluster(factors: Array, phases: Array, *observed: Array) -> Array:
            beams = jnp.concatenate([sensing, weights_of(table, phases)])

            def fit_group(factor: Array, *observed: Array) -> Array:
                seen = Observations(beams, *observed)
                return fit_power(key, factor, seen, _ITERATIONS, whiten=False)

            return jax.vmap(fit_group)(factors, *observed)

        observed = (
            with_sweep(swept + least, log.values),
            with_sweep(least, log.floors) + _DIFFUSE * typical,
            with_sweep(1.0, log.weights),
        )
        factors = map_in_cache(fit_cluster, self.factors, log.phases, *observed)
        return SignalModel(factors, self.groups, log)

    def regrouped(
        self,
        old: Complex[Array, "C M r"],
        sensing: Complex[Array, "B M"],
        groups: Groups,
        table: Table,
    ) -> "SignalModel":
        """Each group of a new sweep inherits the `old` model that best predicts its swept gains.

        The old readings were of other groups. The inherited model's predictions take their place
        in the log, with a weight that vanishes if it predicted the sweep poorly.
        """
        old = normalized(old)
        patterns = jax.vmap(power, (None, 0))(sensing, old)
        likeness = _standardized(groups.swept) @ _standardized(patterns).T
        typical = groups.typical
        factors = old[likeness.argmax(axis=-1)] * jnp.sqrt((1 - _DIFFUSE) * typical[..., None])
        gains = jax.vmap(jax.vmap(power, (None, 0)))(weights_of(table, self.log.phases), factors)
        trust = jnp.clip(2 * likeness.max(axis=-1, keepdims=True) - 1, 0, 1) ** 2
        weights = trust * self.log.weights.mean(axis=1, keepdims=True)
        floors = jnp.broadcast_to((1 + _LEAST_DOUBT) * typical, gains.shape)
        log = Log(self.log.phases, gains + _DIFFUSE * typical + floors, floors, weights)
        return SignalModel(factors, groups, log)


def normalized(factor: Complex[Array, "*batch M r"]) -> Complex[Array, "*batch M r"]:
    """The factor scaled so that a random beam has a mean gain of 1."""
    mean_gain = squared(factor).sum(axis=(-2, -1), keepdims=True) / factor.shape[-2]
    return factor * jax.lax.rsqrt(mean_gain + 1e-30)


def _standardized(rows: Float[Array, "*batch B"]) -> Float[Array, "*batch B"]:
    rows = rows / (rows.mean(axis=-1, keepdims=True) + 1e-20) - 1
    return rows / (jnp.linalg.norm(rows, axis=-1, keepdims=True) + 1e-20)
