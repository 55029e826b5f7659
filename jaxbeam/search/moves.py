"""One move of many beams: the best of some 16,000 changes to up to four antennas of each."""

from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, UInt8

from jaxbeam.radio.phases import to_weights
from jaxbeam.search.algebra import project, squared, times

_GROUP = 8  # antennas in each of the two groups that a move draws
_CHANGES = 2  # antennas that change in one group


def draw_moves(key: Array, moves: int, antennas: int) -> Float[Array, "moves M+1"]:
    """The randomness of several moves: a priority for each antenna, and a stride."""
    return jax.random.uniform(key, (moves, antennas + 1))


def move(
    draws: Float[Array, " M+1"],
    phases: UInt8[Array, "C M"],
    bits: int,
    targets: Complex[Array, "C M"],
    interference: Complex[Array, "M r"],
    caution: Float[Array, " C"],
) -> UInt8[Array, "C M"]:
    """Each beam's best neighbour by ln|wᴴt|² − caution · ln(1 + ‖wᴴZ‖²), linearized in the powers.

    A beam always moves, even downhill, so repeated moves walk out of local optima. The score is
    quadratic in w, so one matrix product scores all pairs of changes to two groups of antennas.
    """
    antennas = phases.shape[1]
    size = min(_GROUP, antennas // 2)
    if size == 0:
        return phases
    block = jax.lax.top_k(draws[:-1], 2 * size)[1]
    # Fine phase shifters need strides of every size, from one level up to 45°.
    stride = 1 << (draws[-1] * max(bits - 2, 0)).astype(jnp.int32)
    turns = stride * jnp.asarray(_turns(size))
    change = jnp.exp(-2j * np.pi / 2**bits * turns) - 1
    change = jnp.concatenate([change.real, change.imag], axis=1)
    first, second = change[1:], change[:-1]  # row 0 changes nothing

    slope, curvature = _expand(to_weights(phases, bits), block, targets, interference, caution)
    left, right = slice(0, size), slice(size, None)
    own_first = _score(first, slope[:, left], curvature[:, left, left])
    own_second = _score(second, slope[:, right], curvature[:, right, right])
    cross = 2 * times(first, _real_form(curvature[:, left, right]))

    # A maximum is much faster than an argmax, so only the winning row is searched for its place.
    pairs = times(cross, second.T) + own_second[:, None]
    row = jnp.argmax(pairs.max(axis=2) + own_first, axis=1)
    winner = cross[jnp.arange(len(row)), row]
    column = jnp.argmax(times(winner, second.T) + own_second, axis=1)
    turned = phases[:, block] + jnp.concatenate([turns[row + 1], turns[column]], axis=1)
    return phases.at[:, block].set((turned & (2**bits - 1)).astype(jnp.uint8))


@cache
def _turns(size: int) -> Int[np.ndarray, "changes size"]:
    """Every way to turn a few of `size` antennas one stride up or down, the fewest first."""
    turns = [
        turn for turn in product((0, 1, -1), repeat=size) if np.count_nonzero(turn) <= _CHANGES
    ]
    return np.array(sorted(turns, key=np.count_nonzero), np.int32)


def _expand(
    beams: Complex[Array, "C M"],
    block: Int[Array, " B"],
    targets: Complex[Array, "C M"],
    interference: Complex[Array, "M r"],
    caution: Float[Array, " C"],
) -> tuple[Complex[Array, "C B"], Complex[Array, "C B B"]]:
    """l and Q such that scaling conj(w) by 1 + d on the block adds 2 Re(dᵀl) + dᵀQ conj(d)."""
    signal, leak = jnp.sum(beams.conj() * targets, axis=1), project(beams, interference)
    reward = 1 / (squared(signal) + 1e-4 * squared(targets).mean(axis=1) + 1e-30)
    penalty = caution / (1 + squared(leak).sum(axis=1))
    own, wanted, unwanted = beams[:, block].conj(), targets[:, block], interference[block]
    slope = (reward * signal.conj())[:, None] * wanted - penalty[:, None] * project(
        leak, unwanted.T
    )
    curvature = reward[:, None, None] * _outer(wanted) - penalty[:, None, None] * times(
        unwanted, unwanted.conj().T
    )
    return own * slope, _outer(own) * curvature


def _outer(vectors: Complex[Array, "C B"]) -> Complex[Array, "C B B"]:
    return vectors[:, :, None] * vectors[:, None].conj()


def _real_form(matrix: Complex[Array, "C G G"]) -> Float[Array, "C 2G 2G"]:
    """The real matrix whose bilinear form in [Re, Im] is Re(aᵀQ conj(b))."""
    return jnp.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


def _score(
    changes: Float[Array, "L 2G"], slope: Complex[Array, "C G"], curvature: Complex[Array, "C G G"]
) -> Float[Array, "C L"]:
    squares = (changes[:, :, None] * changes[:, None]).reshape(len(changes), -1)
    features = jnp.concatenate([2 * changes, squares], axis=1)
    flat = _real_form(curvature).reshape(len(slope), -1)
    terms = jnp.concatenate([slope.real, -slope.imag, flat], axis=1)
    return times(terms, features.T)
