"""The latest readings, newest first."""

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float, Shaped


class Log(struct.PyTreeNode):
    """T probes, each with one observation for each of any number of groups."""

    phases: Shaped[Array, "*batch T M"]
    values: Float[Array, "... T"]
    floors: Float[Array, "... T"]
    weights: Float[Array, "... T"]

    @classmethod
    def empty(
        cls, length: int, antennas: int, batch: tuple[int, ...] = (), groups: tuple[int, ...] = ()
    ) -> "Log":
        phases, shape = jnp.zeros((*batch, length, antennas), jnp.uint8), (*batch, *groups, length)
        return cls(phases, jnp.ones(shape), jnp.ones(shape), jnp.zeros(shape))

    def add(
        self,
        phases: Shaped[Array, "*batch A M"],
        values: Float[Array, "... A"],
        floors: Float[Array, "... A"],
        weights: Float[Array, "... A"],
    ) -> "Log":
        """The log with these in place of its oldest. A NaN value marks a lost reading."""
        length, usable = self.values.shape[-1], jnp.isfinite(values) & (weights > 0)

        def joined(new: Array, old: Array, blank: float) -> Array:
            return jnp.concatenate([jnp.where(usable, new, blank), old], axis=-1)[..., :length]

        return Log(
            jnp.concatenate([phases, self.phases], axis=-2)[..., :length, :],
            joined(values, self.values, 1),
            joined(floors, self.floors, 1),
            joined(weights, self.weights, 0),
        )
