"""Every BS of one site and one seed, from which each BS's cell follows."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, ArrayLike, Complex, Float, Int, Integer

from jaxbeam.air.band import Band
from jaxbeam.air.cell import Cell
from jaxbeam.air.channels import Channels
from jaxbeam.air.settings import IDEAL_AIR, Air, Measure, Sampled
from jaxbeam.air.shifters import Shifters, draw_shifters, with_errors
from jaxbeam.arguments import checked
from jaxbeam.errors import check_range
from jaxbeam.radio.arrays import HIGHEST, real_pairs
from jaxbeam.radio.phases import MAX_BITS, to_weights
from jaxbeam.radio.scene import Scene
from jaxbeam.sites.site import Site
from jaxbeam.trees import take


class Traffic(NamedTuple):
    """What every BS sends, as it enters its links."""

    beams: Complex[Array, "*seeds K T M"]
    usage: Float[Array, "*seeds K T"] | None  # the chance of each beam; None: equal


class Network(struct.PyTreeNode):
    """A pytree, so `vmap` adds seeds and sites. `network.cell(k, codebooks).read(...)` is pure."""

    air: Air = struct.field(pytree_node=False)
    measure: Measure = struct.field(pytree_node=False)
    bits: int = struct.field(pytree_node=False)
    channels: Channels
    shifters: Shifters | None = None  # None: the nominal levels
    fixed_beams: Complex[ArrayLike, "*sites K T M"] | None = None  # sent in place of codebooks
    random_neighbours: bool = struct.field(pytree_node=False, default=False)

    @classmethod
    @checked
    def of(
        cls,
        key: Array,
        site: Site | Scene,
        air: Air = IDEAL_AIR,
        measure: Measure | None = None,
        bits: int = 3,
    ) -> "Network":
        """`key` draws the phase shifters' errors. A Scene may be traced."""
        measure = measure or Sampled()
        check_range("bits", bits, 1, MAX_BITS)
        measure.validate()
        air.validate(measure)
        if isinstance(site, Site):
            with jax.ensure_compile_time_eval():  # a site is worked out on the host, under jit too
                channels = jax.device_put(Channels.of_site(Band(site, air)))
        else:
            channels = Channels.of_scene(site, air)
        shifters = draw_shifters(key, air, len(channels.counts), channels.antennas, bits)
        return cls(air, measure, bits, channels, shifters)

    @property
    def user_counts(self) -> Int[Array, " K"]:
        """How many users each BS can ask to transmit. It numbers them from 0."""
        return jnp.asarray(self.channels.counts)

    def cell(self, bs: Int[ArrayLike, ""], codebooks: Integer[ArrayLike, "K N M"]) -> Cell:
        """BS `bs`'s air while the BSs have deployed these phase indices."""
        return self.cell_under(bs, self.traffic(codebooks))

    def traffic(
        self, codebooks: Integer[ArrayLike, "K N M"], devices: str | None = None
    ) -> Traffic:
        """The part of `cell` that is the same for every BS.

        `devices` names a mesh axis, all of whose devices make this call and share its work.
        """
        channels, shifters = jax.tree.map(jnp.asarray, (self.channels, self.shifters))
        sent = heard_on = (
            to_weights(codebooks, self.bits) if self.fixed_beams is None else self.fixed_beams
        )
        if shifters is not None and not self.random_neighbours:
            heard_on, sent = (with_errors(t, sent) for t in (shifters.receiving, shifters.sending))
        usage = None
        if channels.crowd is not None and not self.random_neighbours:
            usage = _usage(channels.crowd, jnp.asarray(heard_on), devices)
        return Traffic(jnp.conj(sent) if channels.transmit_conjugate else jnp.asarray(sent), usage)

    def cell_under(self, bs: Int[ArrayLike, ""], traffic: Traffic) -> Cell:
        channels, shifters = jax.tree.map(jnp.asarray, (self.channels, self.shifters))
        sent, usage = take(traffic, channels.neighbours[bs])
        links, pairs = channels.links[bs], real_pairs(sent.conj())
        incoming = jnp.einsum("jtpa,jasm->jtpsm", pairs, links, precision=HIGHEST)
        return Cell(
            self.air,
            self.measure,
            self.random_neighbours,
            self.bits,
            user_shape=channels.users.shape[2:],
            users=channels.users.reshape(-1, math.prod(channels.users.shape[2:])),
            first_user=jnp.asarray(bs * channels.users.shape[1], jnp.int32),
            user_count=channels.counts[bs],
            receiving=None if shifters is None else shifters.receiving[bs],
            incoming=jnp.concatenate(jnp.unstack(incoming, axis=2), axis=-1),
            usage=usage,
        )


def _takers(users: Float[Array, "parts S V"], beams: Complex[Array, "T M"]) -> Int[Array, " T"]:
    """How many of a BS's users take each beam."""
    received = jnp.tensordot(real_pairs(beams), users, 1, precision=HIGHEST)
    gains = (received**2).sum(axis=(1, 2))
    taken = (gains.argmax(axis=0) == np.arange(len(beams))[:, None]) & (gains.max(axis=0) > 0)
    return taken.sum(axis=1)


def _usage(
    crowd: Float[Array, "K parts S V"], beams: Complex[Array, "K T M"], devices: str | None
) -> Float[Array, "K T"]:
    """The share of each BS's users that takes each beam. With no users, it uses all alike."""
    if devices is None:
        takers = jax.vmap(_takers)(crowd, beams)
    else:
        takers = jax.lax.psum(jax.vmap(_takers)(_own_share(crowd, devices), beams), devices)
    users = takers.sum(axis=1, keepdims=True)
    return jnp.where(users > 0, takers / jnp.maximum(users, 1), 1 / beams.shape[1])


def _own_share(crowd: Float[Array, "K parts S V"], devices: str) -> Float[Array, "K parts S v"]:
    """This device's users. The last share overlaps the one before, and is blank where it does."""
    size = -(-crowd.shape[-1] // jax.lax.axis_size(devices))
    first = jax.lax.axis_index(devices) * size
    start = jnp.minimum(first, crowd.shape[-1] - size)
    share = jax.lax.dynamic_slice_in_dim(crowd, start, size, axis=-1)
    return jnp.where(start + jnp.arange(size) >= first, share, 0)
