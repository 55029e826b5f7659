"""`hardware.*`: how real arrays differ from ideal ones. See docs/hardware.md.

The errors go into the channels, so a learner meets them only through its power readings.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Complex, Float, Int

from jaxbeam.errors import InputError, check_range
from jaxbeam.sites.measured_array import MeasuredArray, read_measured_array
from jaxbeam.sites.settings import each_bs
from jaxbeam.sites.site import Site, Wideband, single_precision

_PHASE, _GAIN, _POSITION, _DEAD = range(4)


@dataclass(frozen=True)
class Hardware:
    """Errors are normal, with these standard deviations, and the same on receive and transmit."""

    phase_error_deg: float = 0.0
    gain_error_db: float = 0.0
    position_error: float = 0.0  # wavelengths, along each axis
    dead_elements: int = 0  # at each BS
    seed: int = 0
    response: Any = None  # a CSV file of the measured response, or a file or None for each BS

    def __post_init__(self) -> None:
        check_range("hardware.phase_error_deg", self.phase_error_deg, 0, 360)
        check_range("hardware.gain_error_db", self.gain_error_db, 0, 40)
        check_range("hardware.position_error", self.position_error, 0, 100)
        check_range("hardware.dead_elements", self.dead_elements, 0)
        check_range("hardware.seed", self.seed, 0)
        if self.position_error and self.response is not None:
            raise InputError(
                "hardware.position_error cannot be added to hardware.response, "
                "which already holds the elements' true positions"
            )

    def measured_arrays(self, bs: int) -> list[MeasuredArray | None]:
        files = each_bs("hardware.response", self.response, bs)
        files = [None if file is None else str(file) for file in files]
        read = {
            file: read_measured_array(file) for file in dict.fromkeys(files) if file is not None
        }
        return [read.get(file) for file in files]

    def displace(self, elements: Float[np.ndarray, "K M 3"]) -> Float[np.ndarray, "K M 3"]:
        """Element positions, in wavelengths, with their errors."""
        if not self.position_error:
            return elements
        return elements + self.position_error * self._normal(_POSITION, elements.shape)

    def impair(self, site: Site) -> Site:
        """The site as seen through each element's phase and gain error, and the dead elements."""
        earlier = site.element_gains
        drawing = self if earlier is None else self._apart_from(earlier)
        alive = None if earlier is None else earlier != 0
        gains = drawing.element_gains(site.bs, site.antennas, site.antenna_counts, alive)
        return with_element_gains(site, gains)

    def element_gains(
        self,
        bs: int,
        antennas: int,
        counts: Int[ArrayLike, " K"] | None,
        alive: Bool[np.ndarray, "K M"] | None = None,
    ) -> Complex[np.ndarray, "K M"] | None:
        """Each element's error, or None if there is none. Only those that are `alive` can die."""
        if not (self.phase_error_deg or self.gain_error_db or self.dead_elements):
            return None
        counts = np.full(bs, antennas) if counts is None else np.asarray(counts)
        mortal = (np.arange(antennas) < counts[:, None]) & (True if alive is None else alive)
        spare = max(mortal.sum(axis=1).min() - 1, 0)
        check_range("hardware.dead_elements", self.dead_elements, 0, spare)
        phase = np.radians(self.phase_error_deg) * self._normal(_PHASE, (bs, antennas))
        level = 10 ** (self.gain_error_db * self._normal(_GAIN, (bs, antennas)) / 20)
        for k, lots in enumerate(self._normal(_DEAD, (bs, antennas))):
            level[k, mortal[k]] *= lots[mortal[k]].argsort() >= self.dead_elements
        return level * np.exp(1j * phase)

    def _apart_from(self, earlier: Complex[np.ndarray, "K M"]) -> "Hardware":
        """With this seed, errors on top of a site's own could be the same ones again."""
        coarse = np.round(100 * np.stack([earlier.real, earlier.imag])).astype("<i8")
        return replace(self, seed=self.seed + zlib.crc32(coarse.tobytes()))

    def _normal(self, kind: int, shape: tuple[int, ...]) -> np.ndarray:
        """Each kind of error has its own stream, so adding one leaves the others as they were."""
        return np.random.default_rng([self.seed, kind]).normal(size=shape)


IDEAL = Hardware()


def with_element_gains(site: Site, gains: Complex[np.ndarray, "K M"] | None) -> Site:
    """The site as seen through these errors, on top of any that it holds."""
    if gains is None:
        return site
    sending = gains if site.transmit_conjugate else gains.conj()

    def impaired(users: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Both have an axis of tones."""
        users = users * gains[:, None, None].astype(users.dtype)
        return users, gains[:, None, None, :, None] * links * sending[None, :, None, None, :]

    def on_top_of(earlier: ArrayLike | None) -> Any:
        return gains if earlier is None else gains * np.asarray(earlier)

    if scene := site.checked_scene():
        arrays = scene.arrays._replace(gains=on_top_of(scene.arrays.gains))
        scene = single_precision(scene.replace(arrays=arrays))
    if band := site.checked_wideband():
        band = Wideband(band.offsets, *impaired(band.user_channels, band.bs_channels))
    users, links = impaired(site.user_channels[:, :, None], site.bs_channels[:, :, None])
    return replace(
        site,
        user_channels=users[:, :, 0],
        bs_channels=links[:, :, 0],
        link_paths=None if site.link_paths is None else site.link_paths * gains[:, None, None],
        element_gains=on_top_of(site.element_gains),
        scene=scene,
        wideband=band,
    )
