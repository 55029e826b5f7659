"""A site as the simulator holds it: by BS, in units of the noise."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Float, Int

from jaxbeam.air.band import Band
from jaxbeam.air.earshot import neighbours_heard
from jaxbeam.air.moving import moving_parts
from jaxbeam.air.settings import Air
from jaxbeam.errors import InputError
from jaxbeam.radio.scene import Scene, synthesize_links, synthesize_users
from jaxbeam.readings import MAX_DB_ABOVE_NOISE
from jaxbeam.sites.site import strongest_bs

CROWD = 2048  # users of each BS whose beams stand for its traffic while the BSs learn


class Channels(struct.PyTreeNode):
    """Each BS's rows of users are padded with zeros.

    `parts` are the real and then the imaginary parts at M antennas, as real products are faster.
    """

    # Those who can be asked to transmit, over paths and tones. L is 1 unless they are moving.
    users: Float[Array | np.ndarray, "*sites K U parts L S"]
    counts: Int[Array | np.ndarray, "*sites K"]
    links: Float[Array | np.ndarray, "*sites K J parts S M"]  # from each of a BS's J neighbours
    neighbours: Int[Array | np.ndarray, "*sites K J"]  # who they are
    crowd: Float[Array | np.ndarray, "*sites K parts S V"] | None  # with `air.traffic`
    transmit_conjugate: bool = struct.field(pytree_node=False)

    @property
    def antennas(self) -> int:
        return self.links.shape[-1]

    @classmethod
    def of_site(
        cls, band: Band, serving: Int[np.ndarray, " users"] | None = None, rows: int = 0
    ) -> "Channels":
        """On the host. `serving` replaces the band's own, and users are padded to `rows`."""
        site, air = band.site, band.air
        serving = band.serving if serving is None else serving
        busiest = int(np.bincount(serving[serving >= 0]).max())
        rows = max(rows, min(busiest, air.users or busiest))
        asked = _own_users(serving, site.bs, rows, at_random=air.users is not None)
        crowd = None
        if air.traffic:
            crowd = band.users(_own_users(serving, site.bs, min(busiest, CROWD), at_random=True))
        heard = band.neighbours
        users, links = band.user_paths(asked), band.links()[np.arange(site.bs)[:, None], heard]
        peak_db = 20 * np.log10(max(np.abs(users).max(), np.abs(links).max(), 1e-30))
        if not abs(peak_db) <= MAX_DB_ABOVE_NOISE:
            raise InputError(
                f"the strongest channel is {peak_db:+.0f} dB from the noise: "
                "is noise_power in the channels' units?"
            )
        users, links, crowd = jax.tree.map(np.complex64, (users, links, crowd))
        counts = (asked >= 0).sum(axis=1, dtype=np.int32)
        heard = heard.astype(np.int32)
        users, links, crowd = _in_parts(users), _in_parts(links), _in_columns(crowd)
        return cls(users, counts, links, heard, crowd, site.transmit_conjugate)

    @classmethod
    def of_scene(cls, scene: Scene, air: Air) -> "Channels":
        """The same inside `jit`, where every BS has a row for each of the scene's users."""
        scene, tones = scene.in_noise_units(), air.offsets_hz
        bs, total = len(scene.users.gains), scene.user_count
        strength = (jnp.abs(synthesize_users(scene, tones)) ** 2).sum(axis=(2, 3))
        serving = strongest_bs(strength)
        asked = _own_users(serving, bs, min(total, air.users or total), air.users is not None)
        users = moving_parts(scene.keep_users(asked), tones)
        links = synthesize_links(scene, tones)
        heard = neighbours_heard(links[:, :, len(tones) // 2], air.heard)
        crowd = None
        if air.traffic:
            sample = _own_users(serving, bs, min(total, CROWD), at_random=True)
            crowd = synthesize_users(scene.keep_users(sample), tones)
        return cls(
            _in_parts(users if air.moving else users.sum(axis=2, keepdims=True)),
            (asked >= 0).sum(axis=1),
            _in_parts(links[np.arange(bs)[:, None], heard]),
            jnp.asarray(heard),
            _in_columns(crowd),
            scene.transmit_conjugate,
        )


def users_to_ask(band: Band) -> Int[np.ndarray, " K"]:
    counts = np.bincount(band.serving[band.serving >= 0], minlength=band.site.bs)
    return np.minimum(counts, band.air.users or counts)


def _in_parts(channels: Any) -> Any:
    """The last axis, of antennas, becomes the third."""
    xp = channels.__array_namespace__()
    return xp.concat([xp.moveaxis(part, -1, 2) for part in (channels.real, channels.imag)], axis=2)


def _in_columns(crowd: Any) -> Any:
    """In parts, and with the users last, where a CPU vectorizes over them."""
    return None if crowd is None else crowd.__array_namespace__().moveaxis(_in_parts(crowd), 1, -1)


def _own_users(serving: Any, bs: int, rows: int, at_random: bool) -> Any:
    """[K, rows]: each BS's first users, or a fixed random choice of them, and then −1."""
    xp, total = serving.__array_namespace__(), len(serving)
    order = np.random.default_rng(0).permutation(total) if at_random else np.arange(total)
    others = serving[order] != np.arange(bs)[:, None]
    first = xp.argsort(others, axis=1, stable=True)[:, :rows]
    return xp.where(xp.take_along_axis(others, first, axis=1), -1, xp.asarray(order)[first])
