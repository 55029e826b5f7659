"""The channels of each BS's users, on the host, as scoring holds them."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.air.band import Band
from jaxbeam.radio.arrays import squared

_ENTRIES_PER_BLOCK = 2**17  # stays in the cache
_ENTRIES_PER_FETCH = 2**22  # of channels from the band, which pads every BS to the busiest


class Served(NamedTuple):
    """One BS's users, in units of the noise."""

    users: Int[np.ndarray, " V"]
    channels: Complex[np.ndarray, "V S M"]
    equal_gain: Float[np.ndarray, " V"]  # over the band
    rate_bound: Float[np.ndarray, " V"]

    @classmethod
    def of(cls, users: Int[np.ndarray, " V"], channels: Complex[np.ndarray, "V S M"]) -> "Served":
        gains, bounds = [], []
        for block in _blocks(channels, channels.shape[-1]):
            equal_gain = np.abs(block).sum(axis=-1, dtype=float) ** 2 / block.shape[-1]
            gains.append(equal_gain.mean(axis=1))
            bounds.append(np.log2(1 + equal_gain).mean(axis=1))
        return cls(users, channels, np.concatenate(gains), np.concatenate(bounds))

    def strongest(
        self, beams: Complex[np.ndarray, "N M"]
    ) -> tuple[Int[np.ndarray, " V"], Float[np.ndarray, "V S"]]:
        """Each user's best beam over the band, and its power there on each tone."""
        # A signal has no deep null to lose, so it needs no more precision than its channel has.
        columns, taken, signals = beams.conj().T.astype(self.channels.dtype), [], []
        for block in _blocks(self.channels, len(beams)):
            received = (block.reshape(-1, len(columns)) @ columns).reshape(*block.shape[:2], -1)
            parts = received.view(received.real.dtype)
            squares = np.einsum("vsp,vsp->vp", parts, parts)
            taken.append((squares[:, ::2] + squares[:, 1::2]).argmax(axis=1))
            signals.append(squared(received[np.arange(len(block)), :, taken[-1]]))
        return np.concatenate(taken), np.concatenate(signals)


def served_by_bs(band: Band, max_users: int | None = None) -> dict[int, Served]:
    """For each BS that has users. Beyond `max_users`, a fixed sample of them is kept."""
    rng = np.random.default_rng(0)
    own = [np.flatnonzero(band.serving == k) for k in range(band.site.bs)]
    for k, users in enumerate(own):
        if max_users is not None and len(users) > max_users:
            own[k] = np.sort(rng.choice(users, max_users, replace=False))
    channels = _channels(band, own)
    return {k: Served.of(users, channels[k]) for k, users in enumerate(own) if len(users)}


def _channels(band: Band, own: list[Int[np.ndarray, " _"]]) -> list[Complex[np.ndarray, "_ S M"]]:
    busiest, per_user = max(map(len, own)), len(band.tones) * band.site.antennas
    fetches = math.ceil(len(own) * busiest * per_user / _ENTRIES_PER_FETCH)
    width = math.ceil(busiest / fetches)  # the same for all, so that one shape is compiled
    index = np.stack([np.pad(x, (0, fetches * width - len(x)), constant_values=-1) for x in own])
    channels: list[np.ndarray] = []
    for first in range(0, busiest, width):
        fetched = band.users(index[:, first : first + width])
        channels = channels or [np.empty((len(x), *fetched.shape[2:]), fetched.dtype) for x in own]
        for whole, part in zip(channels, fetched, strict=True):
            rows = whole[first : first + width]
            rows[:] = part[: len(rows)]
    return channels


def _blocks(
    channels: Complex[np.ndarray, "V S M"], per_tone: int
) -> list[Complex[np.ndarray, "_ S M"]]:
    """A few users at a time, for work with so many entries for each user and tone."""
    blocks = 1 + channels[..., 0].size * per_tone // _ENTRIES_PER_BLOCK
    return np.array_split(channels, min(blocks, len(channels)))
