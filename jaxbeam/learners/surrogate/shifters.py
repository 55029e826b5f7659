"""A BS's model of its own phase shifters, learned from the interference that leaks past them."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Complex, Float, UInt8

from jaxbeam.learners.surrogate.power_fit import Observations, best_step, listener
from jaxbeam.radio.arrays import real_map, squared
from jaxbeam.search.algebra import times
from jaxbeam.search.codebook import Objective
from jaxbeam.search.levels import Table, bits_of, entries, nominal_table, weights_of

_ITERATIONS = 2
_CARRIED_ERROR = 0.05  # of a carried level, relative to its size; a quiet site taught it little
_KEPT = 0.01  # of the evidence that leaves the log, since it was weighed under older models
_DRIFT = 0.01  # of the kept evidence is forgotten in each fit
_DOUBTED = 0.2  # of the kept evidence outlives a schedule that contradicts the models
_WIDENING = 20.0  # of the prior, for a table rougher than expected: the prior has shrunk that table
_WIDEST = 0.5**2
_ROUGH = 0.005  # variance of the levels at which the price is halved


@struct.dataclass
class ShifterModel:
    """The weight of each level when the BS receives.

    An antenna's own gain cannot be told from its channels, so its levels are right on average.
    """

    table: Table
    anchor: Table  # what readings older than the log say of the table
    certainty: Float[Array, "M L"]  # and their precision

    @classmethod
    def start(cls, antennas: int, bits: int) -> "ShifterModel":
        table = nominal_table(antennas, bits)
        return cls(table, table, jnp.zeros(table.shape))

    @classmethod
    def calibrated(cls, table: Table) -> "ShifterModel":
        """From a table that was learned or measured before. Readings can still correct it."""
        return cls(table, table, jnp.full(table.shape, len(table) / _CARRIED_ERROR**2))

    def doubted(self, due: Bool[Array, ""]) -> "ShifterModel":
        """If `due`, the hardware may have drifted, so older readings count for less."""
        return ShifterModel(self.table, self.anchor, self.certainty * jnp.where(due, _DOUBTED, 1))

    def learn(
        self,
        phases: UInt8[Array, "T M"],
        seen: Observations,
        factor: Complex[Array, "M r"],
        expiring: float,
        level_error: Array | float,
    ) -> "ShifterModel":
        """Fisher scoring, for readings of ‖wᴴZ‖² whose weights are their precisions.

        The share `expiring` of their weight will be gone by the next fit, and joins the anchor.
        """
        antennas = len(self.table)
        nominal = nominal_table(antennas, bits_of(self.table))

        def by_level(values: Array) -> Array:
            totals = jax.ops.segment_sum(values.ravel(), places.ravel(), nominal.size)
            return totals.reshape(nominal.shape)

        def heard(table: Table) -> Float[Array, "parts T"]:
            return listener(weights_of(table, phases))(factor.T)

        def slopes(received: Array) -> Complex[Array, "T M"]:
            """ZZᴴw: how each power changes with each weight."""
            return jax.lax.complex(*jnp.split(times(received.T, real_map(factor.T).T), 2, axis=1))

        places, received = entries(nominal, phases), heard(self.table)
        trust = seen.weights / (seen.floors + (received**2).sum(axis=0)) ** 2
        information = by_level(trust[:, None] * squared(slopes(received)))
        precision = antennas / _prior_variance(self.table, level_error) + self.certainty
        centre = nominal + self.certainty / precision * (self.anchor - nominal)
        freedom = 1 / (information + precision)

        def score(_: int, last: tuple[Array, Array]) -> tuple[Array, Array]:
            table, received = last
            mean = seen.floors + (received**2).sum(axis=0)
            pull = seen.weights * (seen.values / mean - 1) / mean
            restoring = precision * (table - centre)
            direction = freedom * (by_level(slopes(pull * received)) - restoring)
            gain = antennas * jnp.sum(direction * nominal.conj(), axis=1) / freedom.sum(axis=1)
            direction -= freedom * gain[:, None] * nominal
            prior = jnp.vdot(restoring, direction).real, jnp.sum(precision * squared(direction))
            change = heard(direction)
            step = best_step(received, change, mean, seen, prior)
            return table + step * direction, received + step * change

        table = jax.lax.fori_loop(0, _ITERATIONS, score, (self.table, received))[0]
        gained = _KEPT * expiring * information
        certainty = (1 - _DRIFT) * self.certainty + gained
        anchor = self.anchor + gained / (certainty + 1e-20) * (table - self.anchor)
        return ShifterModel(table, anchor, certainty)


def with_sending_errors(objective: Objective) -> Objective:
    """The BS sends with other errors than it receives with, taken to be as large as its table's."""
    table, heard = objective.table, objective.interference
    nominal = nominal_table(len(table), bits_of(table))
    roughness = _roughness(table)
    return objective.replace(
        # A null that rests on the errors of receiving is not there when the BS sends.
        sending=nominal,
        spill=roughness * squared(heard).sum() / len(heard),
        # BSs that pay the whole price then chase each other's beams and never settle.
        price=objective.price / (1 + roughness / _ROUGH),
    )


def _roughness(table: Table) -> Float[Array, ""]:
    """The variance of the levels, relative to their size."""
    gains = table / nominal_table(len(table), bits_of(table))
    return squared(gains / gains.mean(axis=1, keepdims=True) - 1).mean()


def _prior_variance(table: Table, level_error: Array | float) -> Float[Array, ""]:
    """Levels that err far more than expected would otherwise never be learned."""
    expected = jnp.maximum(level_error, 1e-6) ** 2
    excess = jnp.maximum(_roughness(table) - expected, 0) * (level_error > 0)
    return jnp.maximum(expected, jnp.minimum(expected + _WIDENING * excess, _WIDEST))
