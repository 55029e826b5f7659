"""A site as the simulator holds it: on the device, by BS, in units of the noise."""

import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Complex, Int

from jaxbeam.errors import InputError
from jaxbeam.radio.arrays import HIGHEST
from jaxbeam.sites.site import Site

_MAX_DB_ABOVE_NOISE = 150  # the squares of such powers still fit in float32


class Channels(struct.PyTreeNode):
    users: Complex[Array, "K U M"]  # each BS's own users, padded with zeros
    counts: Int[Array, " K"]
    links: Complex[Array, "K J M M"]  # from each of a BS's J neighbours
    transmit_conjugate: bool = struct.field(pytree_node=False)

    @classmethod
    def of(cls, site: Site, serving: Int[np.ndarray, " users"]) -> "Channels":
        """`serving` gives each user's BS, as from `Site.serving_bs`."""
        scale = 1 / np.sqrt(site.noise_power)
        counts = np.bincount(serving[serving >= 0], minlength=site.bs).astype(np.int32)
        users = np.zeros((site.bs, counts.max(), site.antennas), np.complex64)
        for k, count in enumerate(counts):
            users[k, :count] = site.user_channels[k, serving == k] * scale
        links = site.bs_channels[np.arange(site.bs)[:, None], neighbours_of(site.bs)] * scale
        peak_db = 20 * np.log10(max(np.abs(users).max(), np.abs(links).max(), 1e-30))
        if abs(peak_db) > _MAX_DB_ABOVE_NOISE:
            raise InputError(
                f"the strongest channel is {peak_db:+.0f} dB from the noise: "
                "is noise_power in the channels' units?"
            )
        arrays = (users, counts, links.astype(np.complex64))
        return cls(*arrays, site.transmit_conjugate)  # type: ignore[call-arg, arg-type]

    def incoming(self, sent: Complex[Array, "K T M"]) -> Complex[Array, "K J T M"]:
        """H f at each BS, for every beam f of each of its neighbours.

        Interference is taken as |wᴴ H f|² from these, since wᴴ R w loses deep nulls in float32.
        """
        beams = (sent.conj() if self.transmit_conjugate else sent)[neighbours_of(len(sent))]
        return jnp.einsum("kjma,kjta->kjtm", self.links, beams, precision=HIGHEST)


def neighbours_of(bs: int) -> Int[np.ndarray, "K J"]:
    """Every other BS. A lone BS lists itself, whose link is zero, to avoid empty arrays."""
    return (np.arange(bs)[:, None] + 1 + np.arange(max(bs - 1, 1))) % bs
