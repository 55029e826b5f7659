"""The actor and the critic. Both see phases as (cos, sin) pairs or, like the authors', as angles."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt8

from jaxbeam.radio.phases import phasor_table, to_radians


class Perceptron(nn.Module):
    """ReLU layers, optionally normalised over the batch, and a linear output."""

    hidden: tuple[int, ...]
    outputs: int
    batch_norm: bool

    @nn.compact
    def __call__(self, x: Float[Array, "batch inputs"]) -> Float[Array, "batch outputs"]:
        for width in self.hidden:
            x = nn.Dense(width)(x)
            if self.batch_norm:  # always with the batch's own statistics
                x = nn.LayerNorm(reduction_axes=0, epsilon=1e-5)(x)
            x = nn.relu(x)
        return nn.Dense(self.outputs)(x)


class Actor(nn.Module):
    """From encoded phases to the encoded phases to try next."""

    hidden: tuple[int, ...]
    batch_norm: bool
    phasors: bool

    @nn.compact
    def __call__(self, states: Float[Array, "batch F"]) -> Float[Array, "batch F"]:
        output = Perceptron(self.hidden, states.shape[1], self.batch_norm)(states)
        if not self.phasors:
            return np.pi * jnp.tanh(output)
        # Points on the unit circle wrap around, and spare the sines and cosines of a whole batch.
        real, imag = jnp.split(output, 2, axis=1)
        return output * jnp.tile(jax.lax.rsqrt(real**2 + imag**2 + 1e-6), 2)


class Critic(nn.Module):
    """The expected reward of an action. The discount is zero, so that is its whole value."""

    hidden: tuple[int, ...]
    batch_norm: bool

    @nn.compact
    def __call__(
        self, states: Float[Array, "batch F"], actions: Float[Array, "batch F"]
    ) -> Float[Array, " batch"]:
        inputs = jnp.concatenate([states, actions], axis=1)
        return Perceptron(self.hidden, 1, self.batch_norm)(inputs)[:, 0]


def encode(index: UInt8[Array, "*batch M"], bits: int, phasors: bool) -> Float[Array, "*batch F"]:
    """Network inputs: F = 2M cosines and sines, or F = M angles in (−π, π]."""
    if not phasors:
        radians = to_radians(index, bits)
        return jnp.where(index > 2 ** (bits - 1), radians - 2 * np.pi, radians)
    table = phasor_table(bits).astype(np.complex64)
    return jnp.concatenate([jnp.asarray(part)[index] for part in (table.real, table.imag)], axis=-1)


def decode(action: Float[Array, " F"], phasors: bool) -> Float[Array, " M"]:
    """The phases, in radians, that the actor's output stands for."""
    if not phasors:
        return action
    real, imag = jnp.split(action, 2)
    return jnp.arctan2(imag, real)
