"""The actor and the critic. They see phases as (cos, sin) pairs or, like the authors', as angles.

Activations are [features, batch]. With the batch last, all three products of a layer's update
run on a CPU without transposing it, which is about a third faster than the usual order.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer


class Layer(nn.Module):
    """W [x₁; x₂; …] + b, without joining the inputs or differentiating through all of them."""

    width: int

    @nn.compact
    def __call__(self, *inputs: Float[Array, "_ batch"]) -> Float[Array, "width batch"]:
        limit = (3 / sum(map(len, inputs))) ** 0.5  # LeCun's variance

        def initial(key: Array, shape: tuple[int, int]) -> Array:
            return jax.random.uniform(key, shape, minval=-limit, maxval=limit)

        output = self.param("bias", nn.initializers.zeros, (self.width,))[:, None]
        for index, x in enumerate(inputs):
            output += _product(self.param(f"kernel{index}", initial, (self.width, len(x))), x)
        return output


class Perceptron(nn.Module):
    """ReLU layers, optionally normalised over the batch, and a linear output."""

    hidden: tuple[int, ...]
    outputs: int
    batch_norm: bool

    @nn.compact
    def __call__(self, *inputs: Float[Array, "_ batch"]) -> Float[Array, "outputs batch"]:
        for width in self.hidden:
            x = Layer(width)(*inputs)
            if self.batch_norm:  # always with the batch's own statistics
                x = nn.LayerNorm(reduction_axes=1, feature_axes=0, epsilon=1e-5)(x)
            inputs = (_relu(x),)
        return Layer(self.outputs)(*inputs)


class Actor(nn.Module):
    """From encoded phases to the encoded phases to try next."""

    hidden: tuple[int, ...]
    batch_norm: bool
    phasors: bool

    @nn.compact
    def __call__(self, states: Float[Array, "F batch"]) -> Float[Array, "F batch"]:
        output = Perceptron(self.hidden, len(states), self.batch_norm)(states)
        if not self.phasors:
            return np.pi * jnp.tanh(output)
        # Points on the unit circle wrap around, and spare the sines and cosines of a whole batch.
        real, imag = jnp.split(output, 2)
        scale = jax.lax.rsqrt(real * real + imag * imag + 1e-6)
        return jnp.concatenate([real * scale, imag * scale])


class Critic(nn.Module):
    """The expected reward of an action. The discount is zero, so that is its whole value."""

    hidden: tuple[int, ...]
    batch_norm: bool

    @nn.compact
    def __call__(
        self, states: Float[Array, "F batch"], actions: Float[Array, "F batch"]
    ) -> Float[Array, " batch"]:
        return Perceptron(self.hidden, 1, self.batch_norm)(states, actions)[0]


def encode(index: Integer[Array, "M batch"], bits: int, phasors: bool) -> Float[Array, "F batch"]:
    """Network inputs: F = 2M cosines and sines, or F = M angles in (−π, π]."""
    if not phasors:
        level = index.astype(jnp.float32)
        return jnp.where(level > 2 ** (bits - 1), level - 2**bits, level) * (2 * np.pi / 2**bits)
    # One rotation for each set bit: unlike a table look-up, this vectorizes.
    real, imag = jnp.float32(1), jnp.float32(0)
    for bit in range(bits):
        angle, is_set = 2 * np.pi * 2.0 ** (bit - bits), (index >> bit) & 1 == 1
        cos, sin = round(np.cos(angle), 12), round(np.sin(angle), 12)
        real, imag = (
            jnp.where(is_set, real * cos - imag * sin, real),
            jnp.where(is_set, real * sin + imag * cos, imag),
        )
    return jnp.concatenate([real, imag])


def decode(action: Float[Array, " F"], phasors: bool) -> Float[Array, " M"]:
    """The phases, in radians, that the actor's output stands for."""
    if not phasors:
        return action
    real, imag = jnp.split(action, 2)
    return jnp.arctan2(imag, real)


@jax.custom_vjp
def _product(kernel: Float[Array, "O I"], x: Float[Array, "I batch"]) -> Float[Array, "O batch"]:
    return kernel @ x


def _product_backward(saved: tuple[Array, Array], gradient: Array) -> tuple[Array, Array]:
    kernel, x = saved
    # Without the barrier, XLA folds these into the products, which are then half as fast.
    transposed, gradient = jax.lax.optimization_barrier((kernel.T, gradient))
    return gradient @ x.T, transposed @ gradient


_product.defvjp(lambda kernel, x: (kernel @ x, (kernel, x)), _product_backward)


@jax.custom_jvp
def _relu(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.maximum(x, 0)


# The output tells which units are on, so the input need not be kept.
_relu.defjvps(lambda tangent, output, _: jnp.where(output > 0, tangent, 0))
