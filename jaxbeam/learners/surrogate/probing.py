"""Which phase settings to measure next, and who should transmit on them."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int, UInt8

from jaxbeam.learners.surrogate.signal import normalized
from jaxbeam.learners.surrogate.tuning import CLEAN, Tuning
from jaxbeam.search.algebra import gaussian, power, times
from jaxbeam.search.codebook import Objective, aim
from jaxbeam.search.levels import weights_of
from jaxbeam.search.moves import draw_moves, move

_BALANCING = 3


def explore(
    key: Array,
    senders: Complex[Array, "C M k"],
    count: int,
    spread: float,
    objective: Objective,
    tuning: Tuning = CLEAN,
) -> UInt8[Array, "C count M"]:
    """Beams for channels drawn from each sender's model, in the modelled nulls.

    Only there can a user be heard under the interference, and there the nulls' errors show most.
    """
    user_key, move_key = jax.random.split(key)
    table, interference = objective.table, objective.interference
    antennas, rank = senders.shape[1:]
    mixes = gaussian(user_key, (len(senders), count, rank + antennas))
    targets = times(mixes[..., :rank], normalized(senders).mT)
    targets = (targets + spread * mixes[..., rank:]).reshape(-1, antennas)

    def deepen(phases: Array, draws: Array) -> tuple[Array, None]:
        caution = jnp.full(len(targets), tuning.caution)
        return move(draws, phases, table, targets, interference, caution), None

    start = aim(targets, interference, table)
    phases, _ = jax.lax.scan(deepen, start, draw_moves(move_key, tuning.moves, antennas))
    return phases.reshape(len(senders), count, antennas)


def most_promising(
    candidates: UInt8[Array, "#N C M"],
    clusters: Complex[Array, "N M k"],
    count: int,
    objective: Objective,
) -> UInt8[Array, "N count M"]:
    """The candidates with the highest modelled SINR for each cluster."""
    beams, shape = weights_of(objective.table, candidates), (len(clusters), *candidates.shape[1:])
    sinr: Float[Array, "N C"] = jax.vmap(power)(jnp.broadcast_to(beams, shape), clusters)
    sinr /= 1 + power(beams, objective.interference)
    best = jax.lax.top_k(sinr, count)[1]
    return jnp.take_along_axis(jnp.broadcast_to(candidates, shape), best[..., None], axis=1)


def draw_senders(
    key: Array,
    gains: Float[Array, "S B"],
    masks: Float[Array, " S"],
    able: Bool[Array, " B"],
    count: int,
) -> Int[Array, "S count"]:
    """Users for each setting, drawn by what a reading would tell, and all about equally often.

    A reading errs in proportion to gain + mask, so its Fisher information on the channel is
    gain / (gain + mask)².
    """
    chances = able * gains / (gains + masks[:, None]) ** 2
    for _ in range(_BALANCING):
        chances /= chances.sum(axis=0) + 1e-30
        chances /= chances.sum(axis=1, keepdims=True) + 1e-30
    marks = (jnp.arange(count) + jax.random.uniform(key, (len(gains), 1))) / count
    passed = jnp.cumsum(chances, axis=1)[:, None] <= marks[..., None]
    return jnp.minimum(passed.sum(axis=2), len(able) - 1)
