"""Tables of the weight that each level of each phase shifter has."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Integer, Shaped

from jaxbeam.radio.phases import nominal_weights

Table = Complex[Array, "M L"]
Settings = Shaped[Array, "... M"]  # level indices, or the weights of a log that is not on levels


def nominal_table(antennas: int, bits: int) -> Table:
    """Ideal levels, which give beams of unit norm."""
    return jnp.asarray(np.tile(nominal_weights(antennas, 2**bits), (antennas, 1)), jnp.complex64)


def bits_of(table: Table) -> int:
    return table.shape[1].bit_length() - 1


def weights_of(table: Table, phases: Shaped[Array, "*batch M"]) -> Complex[Array, "*batch M"]:
    if jnp.iscomplexobj(phases):
        return phases
    return jnp.ravel(table).at[entries(table, phases)].get(mode="promise_in_bounds")


def entries(table: Table, phases: Integer[Array, "*batch M"]) -> Integer[Array, "*batch M"]:
    """Where each level is in the flattened table."""
    return jnp.arange(len(table), dtype=jnp.uint32) * table.shape[1] + phases
