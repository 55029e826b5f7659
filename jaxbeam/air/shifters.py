"""The weight that each level of each phase shifter really has."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, ArrayLike, Complex

from jaxbeam.air.settings import Air
from jaxbeam.radio.phases import nearest_level, nominal_weights

_STREAM = 2**31 - 1  # of a seed's key; the BSs' streams count up from 0


class Shifters(struct.PyTreeNode):
    """Ideally `exp(2πj·level / 2^bits) / √M`. A leading axis, if any, is for seeds."""

    receiving: Complex[ArrayLike, "*seeds K M levels"]
    sending: Complex[ArrayLike, "*seeds K M levels"]

    def on_host(self) -> "Shifters":
        """In NumPy, with an axis of seeds."""
        return jax.tree.map(lambda table: np.array(table, complex, ndmin=4), self)


def draw_shifters(key: Array, air: Air, bs: int, antennas: int, bits: int) -> Shifters | None:
    """The hardware of the seed whose key this is, or None if it is ideal. Pure."""
    if not air.shifters:
        return None
    shape = (2, 2, bs, antennas, 2**bits)
    gain, phase = jax.random.normal(jax.random.fold_in(key, _STREAM), shape, jnp.float32)
    nepers, radians = air.gain_error_db * np.log(10) / 20, np.radians(air.phase_error_deg)
    errors = jnp.exp(jax.lax.complex(float(nepers) * gain, float(radians) * phase))
    return Shifters(*(errors * nominal_weights(antennas, 2**bits).astype(np.complex64)))


def shifters_of_seeds(seeds: range, air: Air, bs: int, antennas: int, bits: int) -> Shifters | None:
    """On the host, with an axis of seeds."""
    if not air.shifters:
        return None
    return jax.device_get(_draw_seeds(np.array(seeds, np.int32), air, bs, antennas, bits))


def with_errors(
    tables: Complex[ArrayLike, "K M levels"], beams: Complex[ArrayLike, "K N M"]
) -> Any:
    """Any weights, each with the error of its nearest level. NumPy's stay in float64."""
    xp = np if isinstance(tables, np.ndarray) and isinstance(beams, np.ndarray) else jnp
    bs, antennas, levels = np.shape(tables)
    errors = xp.asarray(tables) / xp.asarray(nominal_weights(antennas, levels))
    nearest = nearest_level(xp.angle(xp.asarray(beams)), levels)
    return beams * errors[np.arange(bs)[:, None, None], np.arange(antennas), nearest]


@partial(jax.jit, static_argnums=(1, 2, 3, 4))
def _draw_seeds(seeds: Array, air: Air, bs: int, antennas: int, bits: int) -> Shifters | None:
    keys = jax.vmap(jax.random.PRNGKey)(seeds)
    return jax.vmap(lambda key: draw_shifters(key, air, bs, antennas, bits))(keys)
