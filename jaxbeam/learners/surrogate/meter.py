"""What to make of readings at a meter's limits, and of its glitches."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxbeam.readings import NOBODY, Setup

Powers = Float[Array | np.ndarray, "..."]

_MAX_EXCESS = 30.0  # a neighbour's loudest of 16 beams is at most 16 times their mean
_MAX_USER_EXCESS = 10.0  # over its modelled gain and its strength
_GLITCHES = 0.025  # of a schedule's readings, at most
_TAIL = 8.0  # over the model. A neighbour's bursts give many readings between this and the limit
_NEAR_LIMIT = 1.13  # half a dB, as a meter may round its limits
_HIGH_FLOOR = 2.0  # over the stated noise. Under a lower one there may be noise alone


def uncensored(powers: Array, expected: Array, setup: Setup) -> Array:
    """A reading at the meter's limit agrees with any model that expects more than the limit."""
    if setup.floor <= 0 and setup.ceiling == np.inf:
        return powers
    low = (setup.floor > 0) & (powers <= setup.floor * _NEAR_LIMIT) & (expected < powers)
    high = (powers >= setup.ceiling / _NEAR_LIMIT) & (expected > powers)
    return jnp.where(low | high, expected, powers)


def hides_signals(setup: Setup) -> bool:
    return setup.floor > _HIGH_FLOOR


def filled_in(powers: Float[Array, "*R"], heard: Float[Array, "*R"], setup: Setup) -> Array:
    """Replace each reading at the floor by the power to expect under it, given what is modelled.

    That comes before any mean, which would no longer show which of its readings were lifted.
    The formula is at most 30% below the mean of a fading power that is cut off at the floor.
    """
    hidden = heard / (1 + 2 * heard / (setup.floor - setup.noise_floor))
    return jnp.where(powers <= setup.floor * _NEAR_LIMIT, setup.noise_floor + hidden, powers)


def once_filled_in(setup: Setup) -> Setup:
    """The meter that such readings seem to come from."""
    return replace(setup, floor=0.0) if hides_signals(setup) else setup


def glitches(
    powers: Float[Array, "S rows"],
    muted: Float[Array, " S"],
    gains: Float[Array, "S rows"],
    senders: Int[Array, "S rows"],
) -> Bool[Array, "S rows"]:
    """The few readings that lie far above both the models and the others on their setting.

    `muted` is the modelled power without a user, and `gains` what each sender may add to it.
    Held to a limit, they would still lift every null. Many of them are a change or a neighbour's
    bursts, and two of one user mean that it has grown stronger, so those are no glitches.
    """
    floors = jnp.fmax(muted, jnp.nanmin(powers, axis=1))[:, None]
    wild = jnp.asarray(excess(powers, floors, gains) > 1)
    most = math.ceil(_GLITCHES * wild.size)
    suspects = jax.lax.top_k(jnp.where(wild, senders, NOBODY).ravel(), most)[0]
    repeated = (senders != NOBODY) & (jnp.sum(senders[..., None] == suspects, axis=-1) > 1)
    return wild & ~repeated & are_few(wild, (senders == NOBODY) * powers / floors)


def excess(powers: Powers, floors: Powers, gains: Powers | float = 0.0) -> Powers:
    """Above 1, a reading is wild."""
    return powers / (_MAX_EXCESS * floors + _MAX_USER_EXCESS * gains)


def are_few(wild: Bool[Array | np.ndarray, "..."], muted: Powers) -> Bool[Array, ""]:
    """Whether the wild readings are, with the highest of the `muted` ones, given over the model."""
    return jnp.asarray((wild | (muted > _TAIL)).sum() <= math.ceil(_GLITCHES * muted.size))


def tamed(
    powers: Array,
    expected: Array,
    setup: Setup,
    activity: Array | float = 1.0,
    weights: Array | float = 1.0,
) -> Array:
    """Noisy readings, held to a limit over the model: a single glitch would outweigh all others.

    The limit rises with the readings' typical excess, so a real change gets through.
    """
    if setup.exact:
        return powers
    above = jnp.log(jnp.maximum(powers / expected, 1))
    typical = jnp.nansum(weights * above) / (jnp.sum(weights * jnp.isfinite(above)) + 1e-9)
    return jnp.minimum(powers, _MAX_EXCESS / activity * jnp.exp(typical) * expected)
