"""Which phase settings to measure next."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, UInt8

from jaxbeam.learners.surrogate.signal import normalized
from jaxbeam.radio.phases import to_weights
from jaxbeam.search.algebra import gaussian, power, times
from jaxbeam.search.codebook import aim
from jaxbeam.search.moves import draw_moves, move

_MOVES = 2


def explore(
    key: Array,
    clusters: Complex[Array, "N M k"],
    interference: Complex[Array, "M r"],
    count: int,
    spread: float,
    bits: int,
) -> UInt8[Array, "N count M"]:
    """Beams for users drawn from each cluster's model, in the modelled nulls.

    Only there can a user be heard under the interference, and there the nulls' errors show most.
    """
    user_key, move_key = jax.random.split(key)
    beams, antennas, rank = clusters.shape
    mixes = gaussian(user_key, (beams, count, rank + antennas))
    targets = times(mixes[..., :rank], normalized(clusters).mT)
    targets = (targets + spread * mixes[..., rank:]).reshape(-1, antennas)

    def deepen(phases: Array, draws: Array) -> tuple[Array, None]:
        return move(draws, phases, bits, targets, interference, jnp.ones(len(targets))), None

    start = aim(targets, interference, bits)
    phases, _ = jax.lax.scan(deepen, start, draw_moves(move_key, _MOVES, antennas))
    return phases.reshape(beams, count, antennas)


def most_promising(
    candidates: UInt8[Array, "#N C M"],
    clusters: Complex[Array, "N M k"],
    interference: Complex[Array, "M r"],
    count: int,
    bits: int,
) -> UInt8[Array, "N count M"]:
    """The candidates with the highest modelled SINR for each cluster."""
    beams, shape = to_weights(candidates, bits), (len(clusters), *candidates.shape[1:])
    sinr: Float[Array, "N C"] = jax.vmap(power)(jnp.broadcast_to(beams, shape), clusters)
    sinr /= 1 + power(beams, interference)
    best = jax.lax.top_k(sinr, count)[1]
    return jnp.take_along_axis(jnp.broadcast_to(candidates, shape), best[..., None], axis=1)
