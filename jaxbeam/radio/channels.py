"""The geometric multipath model, for one array or one pair. Pad unused paths with a gain of zero.

Every channel that jaxbeam synthesizes comes from `path_channels` or `link_channel`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from jaxbeam.radio.arrays import HIGHEST, phasor, wavelengths_ahead
from jaxbeam.radio.patterns import ResponseTable, measured_response, tr38901_amplitude


class Arrays(NamedTuple):
    """One BS's array, or with a leading axis every BS's. A field that is None has no effect."""

    positions: Float[Array, "*bs M 3"]  # wavelengths at the carrier, in the array's own axes
    axes: Float[Array, "*bs 3 3"] | None = None  # rows: its broadside, left and up in the world
    gains: Complex[Array, "*bs M"] | None = None  # each element's error
    counts: Int[Array, "*bs"] | None = None  # the elements that exist; the rest are padding
    tr38901: Bool[Array, "*bs"] | None = None  # whether the elements have that pattern
    measured: ResponseTable | None = None


def world_positions(arrays: Arrays) -> Float[Array, "*bs M 3"]:
    if arrays.axes is None:
        return jnp.asarray(arrays.positions)
    return jnp.matmul(arrays.positions, arrays.axes, precision=HIGHEST)


def tr38901_gain(
    arrays: Arrays, k: int, directions: Float[np.ndarray, "N *more 3"]
) -> Float[np.ndarray, " N *more"]:
    """On the host: the power gain of BS k's elements, or 1 if they lack that pattern."""
    if arrays.tr38901 is None or not arrays.tr38901[k]:
        return np.ones(directions.shape[:-1])
    own = directions if arrays.axes is None else directions @ np.asarray(arrays.axes)[k].T
    # JAX compiles for each shape, and every mast has another number of users.
    rows = 1 << (len(own) - 1).bit_length()
    padded = np.resize(own, (rows, *own.shape[1:])).astype(np.float32)
    return np.asarray(tr38901_amplitude(padded))[: len(own)] ** 2


def response(
    array: Arrays, directions: Float[ArrayLike, "*batch 3"], stretch: Float[ArrayLike, ""] = 1.0
) -> Complex[Array, "*batch M"]:
    """a_m = g_m F_m(d) exp(2πj s p_m·d), at s times the carrier. F is the element's pattern.

    An array of M_k < M elements is padded with zeros and scaled by √(M / M_k), so that weights
    of modulus 1/√M give its true powers.
    """
    result = phasor(stretch * wavelengths_ahead(world_positions(array), directions))
    own = directions
    if array.axes is not None:
        own = jnp.einsum("...x,ax->...a", directions, array.axes, precision=HIGHEST)
    if array.tr38901 is not None:
        result *= jnp.where(array.tr38901, tr38901_amplitude(own), 1)[..., None]
    if array.measured is not None:
        result *= measured_response(array.measured, own)
    if array.gains is not None:
        result *= array.gains
    if array.counts is not None:
        size = result.shape[-1]
        result *= (jnp.arange(size) < array.counts) * jnp.sqrt(size / array.counts)
    return result


@jax.jit(inline=True)  # like `phasor`
def delay_phasor(
    delays: Float[ArrayLike, "*batch"], tone: Float[ArrayLike, ""]
) -> Complex[Array, "*batch"]:
    """exp(−2πj τ f). τ f can be thousands of cycles, so it is summed from exact products."""

    def halves(value: ArrayLike) -> tuple[Array, Array]:
        whole = jnp.asarray(value, jnp.float32)
        high = jax.lax.reduce_precision(whole, exponent_bits=8, mantissa_bits=11)
        return high, whole - high

    products = [tau * f for tau in halves(delays) for f in halves(tone)]
    return phasor(jnp.asarray(sum(jnp.round(cycles) - cycles for cycles in products)))


def path_channels(
    array: Arrays,
    gains: Complex[ArrayLike, "*#batch"],
    directions: Float[ArrayLike, "*#batch 3"],
    stretch: Float[ArrayLike, ""] = 1.0,
) -> Complex[Array, "*batch M"]:
    """α a(d) for each path."""
    return jnp.asarray(gains)[..., None] * response(array, directions, stretch)


def link_channel(
    receiver: Arrays,
    transmitter: Arrays,
    gains: Complex[ArrayLike, " L"],
    arrivals: Float[ArrayLike, "L 3"],
    departures: Float[ArrayLike, "L 3"],
    stretch: Float[ArrayLike, ""] = 1.0,
    transmit_conjugate: bool = False,
) -> Complex[Array, "M T"]:
    """Σ α a_r a_tᴴ, or Σ α a_r a_tᵀ with `transmit_conjugate`."""
    arriving = response(receiver, arrivals, stretch)
    leaving = response(transmitter, departures, stretch)
    leaving = leaving if transmit_conjugate else leaving.conj()
    return jnp.einsum("l,lm,lt->mt", gains, arriving, leaving, precision=HIGHEST)


@jax.jit
def user_channel(
    positions: Float[ArrayLike, "M 3"],
    gains: Complex[ArrayLike, "*batch L"],
    directions: Float[ArrayLike, "*batch L 3"],
) -> Complex[Array, "*batch M"]:
    """h = Σ α a(d), for isotropic elements at the carrier. The BS receives wᴴ h."""
    return path_channels(Arrays(jnp.asarray(positions)), gains, directions).sum(axis=-2)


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
    ends = Arrays(jnp.asarray(receiver)), Arrays(jnp.asarray(transmitter))
    return link_channel(*ends, gains, arrivals, departures)
