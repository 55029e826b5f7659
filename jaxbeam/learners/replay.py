"""A ring buffer of transitions, one byte a phase."""

from typing import Any, Self

import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt8, UInt32


class Replay(struct.PyTreeNode):
    """A transition is a state, an action and its reward. A word is four phases, lowest first."""

    words: UInt32[Array, "slots per_step W"]

    @classmethod
    def empty(cls, capacity: int, per_step: int, antennas: int) -> "Replay":
        slots = max(capacity // per_step, 1)
        return cls(jnp.zeros((slots, per_step, 2 * -(-antennas // 4) + 1), jnp.uint32))

    def add(
        self,
        step: Int[Array, ""],
        state: UInt8[Array, " M"],
        actions: UInt8[Array, "per_step M"],
        rewarded: Bool[Array, " per_step"],
    ) -> "Replay":
        states = jnp.broadcast_to(state, actions.shape)
        rows = jnp.concatenate([_pack(states), _pack(actions), rewarded[:, None]], axis=1)
        return Replay(self.words.at[step % len(self.words)].set(rows, mode="promise_in_bounds"))

    def draw(self, uniform: Float[Array, " batch"], steps: ArrayLike) -> Int[Array, " batch"]:
        """Random rows among those that `steps` steps fill."""
        slots, per_step, _ = self.words.shape
        filled = jnp.minimum(steps, slots) * per_step
        return jnp.minimum((uniform * filled).astype(jnp.int32), filled - 1)

    def take(
        self, rows: Int[Array, " batch"], antennas: int
    ) -> tuple[UInt32[Array, "batch M"], UInt32[Array, "batch M"], Float[Array, " batch"]]:
        """States, actions, and rewards of ±1."""
        places = self.words.reshape(-1, self.words.shape[-1]).at[rows]
        words = places.get(mode="promise_in_bounds", wrap_negative_indices=False)
        states, actions = (_unpack(part, antennas) for part in jnp.hsplit(words[:, :-1], 2))
        return states, actions, jnp.where(words[:, -1] == 1, 1.0, -1.0)


class Experience(struct.PyTreeNode):
    """The part of an agent's state that stores transitions and samples them."""

    replay: Replay
    # The next batch. Drawing it a step early saves only about 1%, but stored states hold it.
    rows: Int[Array, " batch"]

    @staticmethod
    def blank(capacity: int, batch: int, per_step: int, antennas: int) -> dict[str, Any]:
        """The fields to start with."""
        replay = Replay.empty(capacity, per_step, antennas)
        return {"replay": replay, "rows": jnp.arange(batch) % per_step}

    def store(
        self,
        step: Int[Array, ""],
        state: UInt8[Array, " M"],
        actions: UInt8[Array, "per_step M"],
        rewarded: Bool[Array, " per_step"],
    ) -> Self:
        return self.replace(replay=self.replay.add(step, state, actions, rewarded))

    def sample(
        self, step: Int[Array, ""], uniform: Float[Array, " batch"], antennas: int
    ) -> tuple[Self, tuple[Array, Array, Array]]:
        """A random batch of states, actions and rewards, once this step's have been stored."""
        batch = self.replay.take(self.rows, antennas)
        return self.replace(rows=self.replay.draw(uniform, step + 2)), batch


def _pack(phases: UInt8[Array, "rows M"]) -> UInt32[Array, "rows W"]:
    return jnp.pad(phases, ((0, 0), (0, -phases.shape[1] % 4))).view(jnp.uint32)


def _unpack(words: UInt32[Array, "batch W"], antennas: int) -> UInt32[Array, "batch M"]:
    return words.view(jnp.uint8)[:, :antennas].astype(jnp.uint32)
