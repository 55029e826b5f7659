"""Element patterns, as amplitudes towards unit vectors in an array's own axes."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

_EDGE_DEG = 1e-3  # so that rounding does not push a ray out of the measured range


class ResponseTable(NamedTuple):
    """A measured response. A short table is padded by repeating its last row."""

    azimuths: Float[Array, "*bs A"]  # degrees from broadside, rising
    responses: Complex[Array, "*bs A M"]


def tr38901_amplitude(directions: Float[ArrayLike, "*batch 3"]) -> Float[Array, "*batch"]:
    """The TR 38.901 element: 8 − min(12 (θ/65°)² + 12 (φ/65°)², 30) dBi, off the broadside."""
    x, y, z = jnp.moveaxis(jnp.asarray(directions), -1, 0)
    azimuth, elevation = jnp.arctan2(y, x), jnp.arctan2(z, jnp.hypot(x, y))
    loss_db = 12 * (azimuth**2 + elevation**2) / jnp.radians(65.0) ** 2
    return 10 ** ((8 - jnp.minimum(loss_db, 30)) / 20)


def measured_response(
    table: ResponseTable, directions: Float[ArrayLike, "*batch 3"]
) -> Complex[Array, "*batch M"]:
    """One array's table, interpolated, and zero outside its azimuths.

    A ray off the measured plane takes the azimuth that has the same angle to the rows. Measured
    rows often have unrelated phase references, and a plain mean of two could cancel, so their
    common phase is interpolated apart.
    """
    known, rows = jnp.asarray(table.azimuths), jnp.asarray(table.responses)
    x, y, z = jnp.moveaxis(jnp.asarray(directions), -1, 0)
    azimuth = jnp.degrees(jnp.arctan2(y, jnp.where(x < 0, -1, 1) * jnp.hypot(x, z)))
    azimuth -= 360 * jnp.floor((azimuth - known[0] + _EDGE_DEG) / 360)
    below = jnp.clip(jnp.searchsorted(known, azimuth) - 1, 0, len(known) - 2)
    step = jnp.maximum(jnp.diff(known), 1e-9)[below]
    share = jnp.clip((azimuth - known[below]) / step, 0, 1)[..., None]
    turn = jnp.angle(jnp.sum(rows[:-1].conj() * rows[1:], axis=-1, keepdims=True))
    blend = (1 - share) * rows[below] + share * (rows[1:] * jnp.exp(-1j * turn))[below]
    heard = (azimuth <= known[-1] + _EDGE_DEG)[..., None]
    return jnp.where(heard, blend * jnp.exp(1j * share * turn[below]), 0)
