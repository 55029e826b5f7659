"""One move of many beams: the best of some 16,000 changes to up to four antennas of each."""

import math
from functools import cache, reduce
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, UInt8

from jaxbeam.radio.arrays import squared
from jaxbeam.search.algebra import project, times
from jaxbeam.search.levels import Table, bits_of, weights_of

_GROUP = 8  # antennas in each of the two groups that a move draws
_CHANGES = 2  # antennas that change in one group
_TOGETHER = 8  # changes that are scored in one kernel


def draw_moves(key: Array, moves: int, antennas: int) -> Float[Array, "moves M+1"]:
    """The randomness of several moves: a priority for each antenna, and a stride."""
    return jax.random.uniform(key, (moves, antennas + 1))


def move(
    draws: Float[Array, " M+1"],
    phases: UInt8[Array, "C M"],
    table: Table,
    targets: Complex[Array, "C M"],
    interference: Complex[Array, "M r"],
    caution: Float[Array, " C"],
) -> UInt8[Array, "C M"]:
    """Each beam's best neighbour by ln|wᴴt|² − caution · ln(1 + ‖wᴴZ‖²), linearized in the powers.

    A beam always moves, even downhill, so repeated moves walk out of local optima. The score is
    quadratic in w, so it is cheap to find for all pairs of changes to two groups of antennas.
    """
    antennas, highest = phases.shape[1], table.shape[1] - 1
    size = min(_GROUP, antennas // 2)
    if size == 0:
        return phases
    block = jax.lax.top_k(draws[:-1], 2 * size)[1]
    # Fine phase shifters need strides of every size, from one level up to 45°.
    stride = 1 << (draws[-1] * max(bits_of(table) - 2, 0)).astype(jnp.int32)

    # A flip turns one antenna of the block up or down. A change is a set of flips in one group.
    beams, flipped = weights_of(table, phases), jnp.repeat(block, 2)
    levels = (phases[:, flipped] + stride * np.tile([1, -1], 2 * size)) & highest
    flips = weights_of(table[flipped], levels) - beams[:, flipped]
    slope, curvature = _expand(beams, flips, flipped, targets, interference, caution)
    turns = _turns(size)
    changes = (turns[..., None] == [1, -1]).reshape(len(turns), -1).astype(np.float32)
    first, second = changes[1:], changes[:-1]  # row 0 changes nothing

    left, right = slice(0, 2 * size), slice(2 * size, None)
    own_first = _score(first, slope[:, left], curvature[:, left, left])
    own_second = _score(second, slope[:, right], curvature[:, right, right])
    cross = 2 * times(curvature[:, right, left].swapaxes(0, 1), first.T)

    # A maximum is much faster than an argmax, so only the winning row is searched for its place.
    row = jnp.argmax(_best_reply(second, own_second, cross) + own_first, axis=1)
    winner = cross[:, jnp.arange(len(row)), row].T
    column = jnp.argmax(times(winner, second.T) + own_second, axis=1)
    chosen = jnp.asarray(turns)[jnp.stack([row + 1, column], axis=1)].reshape(len(row), -1)
    turned = (phases[:, block] + stride * chosen) & highest
    return phases.at[:, block].set(turned.astype(jnp.uint8))


@cache
def _turns(size: int) -> Int[np.ndarray, "changes size"]:
    """Every way to turn a few of `size` antennas one stride up or down, the fewest first."""
    turns = [
        turn for turn in product((0, 1, -1), repeat=size) if np.count_nonzero(turn) <= _CHANGES
    ]
    return np.array(sorted(turns, key=np.count_nonzero), np.int32)


def _expand(
    beams: Complex[Array, "C M"],
    flips: Complex[Array, "C F"],
    flipped: Int[Array, " F"],
    targets: Complex[Array, "C M"],
    interference: Complex[Array, "M r"],
    caution: Float[Array, " C"],
) -> tuple[Float[Array, "C F"], Float[Array, "C F F"]]:
    """l and Q such that the flips marked in x add 2 lᵀx + xᵀQx to the score."""
    signal, leak = jnp.sum(beams.conj() * targets, axis=1), project(beams, interference)
    reward = 1 / (squared(signal) + 1e-4 * squared(targets).mean(axis=1) + 1e-30)
    penalty = caution / (1 + squared(leak).sum(axis=1))
    wanted, unwanted = flips.conj() * targets[:, flipped], interference[flipped]
    gained = (reward * signal.conj())[:, None] * wanted
    slope = gained - penalty[:, None] * flips.conj() * project(leak, unwanted.T)
    leaked = _outer(flips.conj()) * times(unwanted, unwanted.conj().T)
    curvature = reward[:, None, None] * _outer(wanted).real - penalty[:, None, None] * leaked.real
    return slope.real, curvature


def _best_reply(
    changes: Float[np.ndarray, "L F"], own: Float[Array, "C L"], cross: Float[Array, "F C K"]
) -> Float[Array, "C K"]:
    """The most that any of `changes` adds to each of K changes to the other group."""
    no_flip, cross = len(cross), jnp.pad(cross, [(0, 1), (0, 0), (0, 0)])
    flips = np.sort(np.where(changes, np.arange(no_flip), no_flip), axis=1)[:, :_CHANGES]

    def best_of(few: tuple[Array, Array]) -> Array:
        added = (sum(cross[f] for f in flip) + x[:, None] for flip, x in zip(*few, strict=True))
        return reduce(jnp.maximum, added)

    # A few at a time: all at once leave the cache, and a running maximum is not vectorized.
    together = math.gcd(len(flips), _TOGETHER)
    parts = (x.reshape(-1, together, x.shape[1]) for x in (jnp.asarray(flips, jnp.uint32), own.T))
    return jax.lax.map(best_of, tuple(parts)).max(axis=0)


def _outer(vectors: Complex[Array, "C F"]) -> Complex[Array, "C F F"]:
    return vectors[:, :, None] * vectors[:, None].conj()


def _score(
    changes: Float[np.ndarray, "L F"], slope: Float[Array, "C F"], curvature: Float[Array, "C F F"]
) -> Float[Array, "C L"]:
    squares = (changes[:, :, None] * changes[:, None]).reshape(len(changes), -1)
    terms = jnp.concatenate([slope, curvature.reshape(len(slope), -1)], axis=1)
    return times(terms, np.concatenate([2 * changes, squares], axis=1).T)
