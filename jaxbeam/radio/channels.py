"""The narrowband geometric multipath model. Pad unused paths with a gain of zero."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxbeam.radio.arrays import HIGHEST, array_response


@jax.jit
def user_channel(
    positions: Float[ArrayLike, "M 3"],
    gains: Complex[ArrayLike, "*batch L"],
    directions: Float[ArrayLike, "*batch L 3"],
) -> Complex[Array, "*batch M"]:
    """h = Σ α a(d). The BS receives wᴴ h."""
    return jnp.sum(jnp.asarray(gains)[..., None] * array_response(positions, directions), axis=-2)


@jax.jit
def link_matrix(
    receiver: Float[ArrayLike, "M 3"],
    transmitter: Float[ArrayLike, "T 3"],
    gains: Complex[ArrayLike, " L"],
    arrivals: Float[ArrayLike, "L 3"],
    departures: Float[ArrayLike, "L 3"],
) -> Complex[Array, "M T"]:
    """H = Σ α a_r a_tᴴ, as in the paper. The coupling is wᴴ H f.

    `arrivals` point away from the receiver and `departures` away from the transmitter.
    """
    return jnp.einsum(
        "l,lm,lt->mt",
        gains,
        array_response(receiver, arrivals),
        array_response(transmitter, departures).conj(),
        precision=HIGHEST,
    )
