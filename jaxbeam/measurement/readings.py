"""The two ways of answering probes: exact expectations, and the paper's sampled protocol."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Complex, Float, Int, UInt8

from jaxbeam.errors import check_range
from jaxbeam.learners.protocol import Probes, Readings, Setup
from jaxbeam.radio.arrays import HIGHEST, beam_gain
from jaxbeam.radio.phases import random_phases, to_weights

_USERS_PER_BLOCK = 256
_MANY_SYMBOLS = 16


class Membership(struct.PyTreeNode):
    """A BS's users in order of cluster."""

    users: Int[Array, "*batch U"]
    start: Int[Array, "*batch N"]
    size: Int[Array, "*batch N"]

    @classmethod
    def of(cls, labels: Int[Array, " U"], clusters: int) -> "Membership":
        labels = jnp.where(labels < 0, clusters, labels).astype(jnp.int32)
        size = jnp.bincount(labels, length=clusters + 1)[:-1]
        return cls(jnp.argsort(labels), jnp.cumsum(size) - size, size)


class Air(struct.PyTreeNode):
    """Everything that shapes one BS's readings during a round.

    `users` and `statistics` are the arrays of all BSs and seeds, indexed only where a probe needs
    them, so that a step costs the same for any number of users.
    """

    users: Complex[Array, "K U M"]
    statistics: Any  # from `summarize`, with leading axes [seeds, K]
    seed: Int[Array, ""]
    bs: Int[Array, ""]
    incoming: Float[Array, "2M 2JT"]  # `real_map` of H f for each neighbour and beam
    neighbours: int = struct.field(pytree_node=False)
    random_neighbours: bool = struct.field(pytree_node=False)


@dataclass(frozen=True)
class Exact:
    """The cluster's mean gain and the expected interference, with no noise."""

    def validate(self) -> None:
        """There is nothing to set."""

    def setup(self, antennas: int, beams: int, bits: int) -> Setup:
        return Setup(antennas, beams, bits)

    def summarize(
        self, users: Complex[Array, "U M"], labels: Int[Array, " U"], clusters: int
    ) -> Float[Array, "N 2M 2M"]:
        """Each cluster's mean h hᴴ, summed over blocks of users that each lie in one cluster."""
        members = Membership.of(labels, clusters)
        blocks = -(-members.size // _USERS_PER_BLOCK)
        ends = jnp.cumsum(blocks)

        def add_block(block: Array, total: Array) -> Array:
            cluster = jnp.sum(ends <= block)
            first = (block - ends[cluster] + blocks[cluster]) * _USERS_PER_BLOCK
            rank = first + jnp.arange(_USERS_PER_BLOCK)
            rows = users[members.users[members.start[cluster] + rank]]
            factor = real_map(jnp.where((rank < members.size[cluster])[:, None], rows, 0))
            return total.at[cluster].add(jnp.matmul(factor, factor.T, precision=HIGHEST))

        size = 2 * users.shape[1]
        total = jax.lax.fori_loop(0, ends[-1], add_block, jnp.zeros((clusters, size, size)))
        return total / jnp.maximum(members.size, 1)[:, None, None]

    def read(self, key: Array, setup: Setup, air: Air, probes: Probes) -> Readings:
        beams = _real_weights(probes.phases, setup.bits)
        covariance = air.statistics[air.seed, air.bs, probes.clusters]
        gain = jnp.sum(jnp.matmul(beams, covariance, precision=HIGHEST) * beams, axis=-1)
        gain = jnp.maximum(gain, 0)
        coupling = jnp.matmul(beams, air.incoming, precision=HIGHEST)
        leak = jnp.mean(coupling**2, axis=-1) * (2 * air.neighbours)
        heard = jnp.where(probes.listen, leak, jnp.nan)
        nobody = jnp.full((*gain.shape, 1), -1)
        return Readings(gain, heard, heard[..., None], (gain + leak)[..., None], nobody)


@dataclass(frozen=True)
class Sampled:
    """The paper's Practical Operations. Every reading draws the neighbours' beams afresh."""

    P: int = 10  # readings with users muted
    Q: int = 10  # readings with a user of the cluster transmitting
    n: int = 64  # symbols averaged in one reading
    noise: bool = True

    def validate(self) -> None:
        check_range("measure.P", self.P, 1, 10_000)
        check_range("measure.Q", self.Q, 1, 10_000)
        check_range("measure.n", self.n, 1)

    def setup(self, antennas: int, beams: int, bits: int) -> Setup:
        return Setup(antennas, beams, bits, self.P, self.Q, self.n, float(self.noise), exact=False)

    def summarize(
        self, users: Complex[Array, "U M"], labels: Int[Array, " U"], clusters: int
    ) -> Membership:
        return Membership.of(labels, clusters)

    def read(self, key: Array, setup: Setup, air: Air, probes: Probes) -> Readings:
        # One call to the generator serves every draw: each call has a large fixed cost on a CPU.
        key, beam_key = jax.random.split(key) if air.random_neighbours else (key, key)
        shape = (*probes.listen.shape, 1 + air.neighbours + _noise_draws(setup), self.P + self.Q)
        uniform = _open_uniform(key, shape)
        for_users, for_beams, for_noise = jnp.split(uniform, [1, 1 + air.neighbours], axis=-2)
        beams = _real_weights(probes.phases, setup.bits)
        floor = _interference(beam_key, for_beams, setup, air, beams) + _noise(for_noise, setup)

        members, cluster = air.statistics, (air.seed, air.bs, probes.clusters)
        start, size = members.start[cluster][:, None, None], members.size[cluster][:, None, None]
        rank = _below(for_users[..., 0, : self.Q], size)
        users = members.users[air.seed, air.bs, start + rank]
        weights = to_weights(probes.phases, setup.bits).conj()
        received = jnp.einsum(
            "...qm,...m->...q", air.users[air.bs, users], weights, precision=HIGHEST
        )
        signal = jnp.where(size > 0, received.real**2 + received.imag**2, 0)

        muted = jnp.where(probes.listen[..., None], floor[..., : self.P], jnp.nan)
        active = signal + floor[..., self.P :]
        users = jnp.where(size > 0, users, -1)
        return Readings.from_samples(muted, active, users, setup.noise_floor)


Measure = Exact | Sampled


def sweep(
    key: Array,
    setup: Setup,
    users: Complex[Array, "U M"],
    count: Int[Array, ""],
    phases: UInt8[Array, "B M"],
) -> Float[Array, "U B"]:
    """One reading of each of a BS's users on each beam: noisy, but free of interference."""
    powers = beam_gain(to_weights(phases, setup.bits), users).T
    real = jnp.arange(len(users)) < count
    return jnp.where(real[:, None], powers + draw_noise(key, powers.shape, setup), 0)


def draw_noise(key: Array, shape: tuple[int, ...], setup: Setup) -> Float[Array, "..."]:
    """Gamma(n) / n: unit noise averaged over n symbols."""
    return _noise(_open_uniform(key, (*shape[:-1], _noise_draws(setup), shape[-1])), setup)


def real_map(vectors: Complex[Array, "V M"]) -> Float[Array, "2M 2V"]:
    """The matrix that takes [Re w, Im w] to [Re wᴴv, Im wᴴv]. Real products are faster."""
    real, imag = vectors.real.T, vectors.imag.T
    return jnp.block([[real, imag], [imag, -real]])


def _real_weights(phases: UInt8[Array, "*batch M"], bits: int) -> Float[Array, "*batch 2M"]:
    weights = to_weights(phases, bits)
    return jnp.concatenate([weights.real, weights.imag], axis=-1)


def _open_uniform(key: Array, shape: tuple[int, ...]) -> Float[Array, "..."]:
    return jax.random.uniform(key, shape, minval=2.0**-24)


def _below(uniform: Float[Array, "*shape"], limit: Array | int) -> Int[Array, "*shape"]:
    """Uniform integers below `limit`."""
    return jnp.minimum((uniform * limit).astype(jnp.int32), jnp.maximum(limit - 1, 0))


def _noise_draws(setup: Setup) -> int:
    return setup.symbols if setup.symbols < _MANY_SYMBOLS else 1


def _noise(uniform: Float[Array, "*batch draws R"], setup: Setup) -> Float[Array, "*batch R"]:
    n = setup.symbols
    if n < _MANY_SYMBOLS:
        return -setup.noise_floor * jnp.log(uniform).mean(axis=-2)
    # Wilson and Hilferty's cube is within 0.001 of the CDF here, and needs no rejection loop.
    normal = 2**0.5 * jax.lax.erf_inv(2 * uniform[..., 0, :] - 1)
    return setup.noise_floor * jnp.maximum(1 - 1 / (9 * n) + normal / (3 * n**0.5), 0) ** 3


def _interference(
    key: Array,
    uniform: Float[Array, "n A J R"],
    setup: Setup,
    air: Air,
    beams: Float[Array, "n A 2M"],
) -> Float[Array, "n A R"]:
    coupling = jnp.matmul(beams, air.incoming, precision=HIGHEST)
    coupling = coupling.reshape(*beams.shape[:-1], 2, air.neighbours, -1)
    real, imag = coupling[..., 0, :, :], coupling[..., 1, :, :]  # [n, A, J, T]
    if air.random_neighbours:  # the couplings are then the entries of wᴴH
        sent = random_phases(key, (*uniform.shape, setup.antennas), setup.bits)
        products = jax.lax.complex(real, imag)[..., None, :] * to_weights(sent, setup.bits)
        powers = jnp.abs(products.sum(axis=-1)) ** 2
    else:
        picks = _below(uniform, real.shape[-1])
        powers = jnp.take_along_axis(real**2 + imag**2, picks, axis=-1, mode="promise_in_bounds")
    return powers.sum(axis=-2)
