"""A ring buffer of transitions, one byte a phase."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float, Int, UInt8


@struct.dataclass
class Replay:
    """Each row is a state, an action and whether it was rewarded, so one gather draws a batch."""

    rows: UInt8[Array, "slots per_step 2M+1"]

    @classmethod
    def empty(cls, capacity: int, per_step: int, antennas: int) -> "Replay":
        slots = max(capacity // per_step, 1)
        return cls(jnp.zeros((slots, per_step, 2 * antennas + 1), jnp.uint8))

    def add(
        self,
        step: Int[Array, ""],
        state: UInt8[Array, " M"],
        actions: UInt8[Array, "per_step M"],
        rewarded: Bool[Array, " per_step"],
    ) -> "Replay":
        states = jnp.broadcast_to(state, actions.shape)
        rows = jnp.concatenate([states, actions, rewarded[:, None].astype(jnp.uint8)], axis=1)
        return Replay(self.rows.at[step % len(self.rows)].set(rows, mode="promise_in_bounds"))

    def sample(
        self, uniform: Float[Array, " batch"], steps: Int[Array, ""]
    ) -> tuple[UInt8[Array, "batch M"], UInt8[Array, "batch M"], Float[Array, " batch"]]:
        """States, actions and rewards of ±1 from the `steps` steps added so far."""
        slots, per_step, width = self.rows.shape
        filled = jnp.minimum(steps, slots) * per_step
        picks = jnp.minimum((uniform * filled).astype(jnp.int32), filled - 1)
        rows = self.rows.reshape(-1, width).at[picks].get(mode="promise_in_bounds")
        states, actions = jnp.split(rows[:, :-1], 2, axis=1)
        return states, actions, jax.lax.convert_element_type(rows[:, -1], jnp.float32) * 2 - 1
