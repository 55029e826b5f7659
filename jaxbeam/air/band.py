"""A site over the tones and paths that an air uses, on the host."""

import logging
from collections.abc import Hashable
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.air.earshot import neighbours_of_site
from jaxbeam.air.moving import MAX_PARTS, moving_parts
from jaxbeam.air.settings import Air
from jaxbeam.errors import InputError
from jaxbeam.radio.arrays import squared
from jaxbeam.radio.scene import Scene, rows_at, synthesize_links, user_blocks, users_in_blocks
from jaxbeam.sites.site import Site, Wideband, strongest_bs

# Checking a site's rays and finding its users' BSs over a band take seconds, and many ask.
_found: WeakKeyDictionary[Site, dict[Hashable, Any]] = WeakKeyDictionary()
_keep_users = jax.jit(Scene.keep_users)
_log = logging.getLogger("jaxbeam")


class Band:
    """Channels in units of the noise. Refuses an effect that the site cannot support."""

    def __init__(self, site: Site, air: Air) -> None:
        self.site, self.air = site, air
        self._scene: Scene | None = None
        self._stored: Wideband | None = None
        if air.wideband or air.moving:
            self._scene = self._remembered("scene", site.checked_scene)
        if air.wideband and self._scene is None:
            self._stored = self._remembered(("stored", air.tones), self._stored_tones)
        lacking = {
            "moving": air.moving and self._scene is None,
            "wideband": air.wideband and self._scene is None and self._stored is None,
        }
        if names := [name for name, lacks in lacking.items() if lacks]:
            raise InputError(
                f"{' and '.join(f'air.{name}' for name in names)} cannot apply to this site, which "
                f"holds finished channels and no rays: add "
                f"{' '.join(f'air.{name}=false' for name in names)}, or use the rays' source"
            )
        if self._stored is not None and air.bandwidth_mhz != Air.bandwidth_mhz:
            raise InputError("air.bandwidth_mhz cannot change the tones that a site's file holds")

    @property
    def tones(self) -> Float[np.ndarray, " S"]:
        return self.air.offsets_hz if self._stored is None else self._stored.offsets

    @property
    def paths(self) -> int:
        """The most that a user's channel is kept in."""
        moving = self._scene if self.air.moving else None
        return min(moving.users.gains.shape[2], MAX_PARTS) if moving else 1

    @property
    def neighbours(self) -> Int[np.ndarray, "K J"]:
        limit = self.air.heard
        return self._remembered(("heard", limit), lambda: neighbours_of_site(self.site, limit))

    @property
    def shape(self) -> Hashable:
        return self.site.user_channels.shape, len(self.tones), self.site.transmit_conjugate

    @cached_property
    def serving(self) -> Int[np.ndarray, " U"]:
        """Each user's BS: the one that hears it best over the band, or −1 if none has a path."""
        if not self.air.wideband:
            return self.site.serving_bs()
        return self._remembered(("serving", *self.tones), self._serving_over_tones)

    def users(self, index: Int[np.ndarray, "K V"]) -> Complex[np.ndarray, "K V S M"]:
        """Some users of each BS. −1 gives a channel of zeros."""
        if (scene := self._scene) is None or not self.air.wideband:
            stored = self._stored
            whole = self.site.user_channels[:, :, None] if stored is None else stored.user_channels
            return rows_at(whole, index) * self._scale
        if scene.user_rows is None:
            return users_in_blocks(self._kept(index), self.tones)
        return rows_at(self._held_users(scene), scene.rows_of(index))

    def user_paths(self, index: Int[np.ndarray, "K V"]) -> Complex[np.ndarray, "K V L S M"]:
        """The same path by path, or as one path unless the users are moving."""
        if self._scene is None or not self.air.moving:
            return self.users(index)[:, :, None]
        scene = self._kept(index)
        used = np.flatnonzero(scene.users.gains.any(axis=(0, 1))).max(initial=0) + 1
        scene = scene.replace(users=jax.tree.map(lambda rays: rays[:, :, :used], scene.users))
        return np.asarray(moving_parts(scene, self.tones))

    def links(self) -> Complex[np.ndarray, "K K S M M"]:
        if (scene := self._scene) is not None and self.air.wideband:
            return self._remembered(
                ("links", *self.tones),
                lambda: np.asarray(synthesize_links(scene.in_noise_units(), self.tones)),
            )
        stored = self._stored
        return (stored.bs_channels if stored else self.site.bs_channels[:, :, None]) * self._scale

    @property
    def _scale(self) -> np.float64:
        """In double precision, since rounding the products would fill in the deepest nulls."""
        return 1 / np.sqrt(self.site.noise_power)

    def _held_users(self, scene: Scene) -> Complex[np.ndarray, "K rows S M"]:
        """A network's BSs hold few users, with many rays each: worth synthesizing only once."""
        held = scene.in_noise_units().replace(user_rows=None)
        return self._remembered(("users", *self.tones), lambda: users_in_blocks(held, self.tones))

    @cached_property
    def _on_device(self) -> Scene:
        """Scaled and copied once, however many blocks of users are asked for."""
        assert self._scene is not None
        return jax.device_put(self._scene.in_noise_units())

    def _kept(self, index: Int[np.ndarray, "K V"]) -> Scene:
        return jax.device_get(_keep_users(self._on_device, index))

    def _remembered(self, name: Hashable, find: Any) -> Any:
        known = _found.setdefault(self.site, {})
        if name not in known:
            known[name] = find()
        return known[name]

    def _stored_tones(self) -> Wideband | None:
        band, wanted = self.site.checked_wideband(), self.air.tones
        if band is None or len(band.offsets) <= wanted:
            return band
        _log.warning(f"Using {wanted} of the site's {len(band.offsets)} tones: see air.tones.")
        places = ((np.arange(wanted) + 0.5) * len(band.offsets) / wanted).astype(int)
        kept = np.argsort(band.offsets)[places]
        users, links = band.user_channels[:, :, kept], band.bs_channels[:, :, kept]
        return Wideband(band.offsets[kept], users, links)

    def _serving_over_tones(self) -> Int[np.ndarray, " U"]:
        strength = np.zeros((self.site.bs, self.site.users))
        if (scene := self._scene) is None:
            assert self._stored is not None
            for tone in np.moveaxis(self._stored.user_channels, 2, 0):  # to spare memory
                strength += _strength(tone[:, :, None] * self._scale)
        elif scene.user_rows is not None:
            strength += scene.by_user(_strength(self._held_users(scene)))
        else:
            for rows, channels in user_blocks(scene.in_noise_units(), self.tones):
                strength[:, rows] = _strength(channels)
        return strongest_bs(strength)


def _strength(channels: Complex[np.ndarray, "K U S M"]) -> Float[np.ndarray, "K U"]:
    return squared(channels).sum(axis=(2, 3))
