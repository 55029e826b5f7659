"""A perceptron that is quick for many small agents on a CPU.

Activations are [features, batch]. With the batch last, all three products of a layer's update
run on a CPU without transposing it, which is about a third faster than the usual order.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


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
