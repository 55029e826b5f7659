"""One move of many beams: the best of some 16,000 changes to up to four antennas of each."""

from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, UInt8

from jaxbeam.radio.arrays import HIGHEST
from jaxbeam.radio.phases import to_weights

_GROUP = 8  # antennas in each of the two groups that a move draws
_CHANGES = 2  # antennas that change in one group


def project(
    beams: Complex[Array, "*batch M"], factor: Complex[Array, "M r"]
) -> Complex[Array, "*batch r"]:
    """wᴴZ for every beam."""
    return jnp.matmul(beams.conj(), factor, precision=HIGHEST)


def squared(values: Complex[Array, "*shape"]) -> Float[Array, "*shape"]:
    return values.real**2 + values.imag**2


def power(
    beams: Complex[Array, "*batch M"], factor: Complex[Array, "M r"]
) -> Float[Array, "*batch"]:
    """‖wᴴZ‖². Unlike wᴴZZᴴw, it keeps deep nulls in float32."""
    return squared(project(beams, factor)).sum(axis=-1)


def move(
    key: Array,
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
    order_key, stride_key = jax.random.split(key)
    block = jax.random.permutation(order_key, antennas)[: 2 * size]
    # Fine phase shifters need strides of every size, from one level up to 45°.
    stride = 2 ** jax.random.randint(stride_key, (), 0, max(bits - 2, 1))
    turns = stride * jnp.asarray(_turns(size))
    change = jnp.exp(-2j * np.pi / 2**bits * turns) - 1
    change = jnp.concatenate([change.real, change.imag], axis=1)
    first, second = change[1:], change[:-1]  # row 0 changes nothing

    slope, curvature = _expand(to_weights(phases, bits), block, targets, interference, caution)
    left, right = slice(0, size), slice(size, None)
    own_first = _score(first, slope[:, left], curvature[:, left, left])
    own_second = _score(second, slope[:, right], curvature[:, right, right])
    cross = 2 * jnp.matmul(first, _real_form(curvature[:, left, right]), precision=HIGHEST)

    # A maximum is much faster than an argmax, so only the winning row is searched for its place.
    pairs = jnp.matmul(cross, second.T, precision=HIGHEST) + own_second[:, None]
    row = jnp.argmax(pairs.max(axis=2) + own_first, axis=1)
    winner = cross[jnp.arange(len(row)), row]
    column = jnp.argmax(jnp.matmul(winner, second.T, precision=HIGHEST) + own_second, axis=1)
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
    curvature = reward[:, None, None] * _outer(wanted) - penalty[:, None, None] * jnp.matmul(
        unwanted, unwanted.conj().T, precision=HIGHEST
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
    return jnp.matmul(terms, features.T, precision=HIGHEST)
