"""`hardware.*`: how real arrays differ from ideal ones. See docs/hardware.md.

The errors go into the channels, so a learner meets them only through its power readings.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Complex, Float

from jaxbeam.errors import InputError, check_range
from jaxbeam.sites.measured_array import MeasuredArray, read_measured_array
from jaxbeam.sites.site import Site

_PHASE, _GAIN, _POSITION, _DEAD = range(4)


@dataclass(frozen=True)
class Hardware:
    """Errors are normal, with these standard deviations, and the same on receive and transmit."""

    phase_error_deg: float = 0.0
    gain_error_db: float = 0.0
    position_error: float = 0.0  # wavelengths, along each axis
    dead_elements: int = 0  # at each BS
    seed: int = 0
    response: str | None = None  # a CSV file of the measured response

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

    def measured_array(self, antennas: int | None) -> MeasuredArray | None:
        if self.response is None:
            return None
        array = read_measured_array(self.response)
        if antennas not in (None, array.antennas):
            raise InputError(
                f"antennas={antennas} contradicts {self.response}, "
                f"which has antennas={array.antennas}: drop the override"
            )
        return array

    def displace(self, elements: Float[np.ndarray, "K M 3"]) -> Float[np.ndarray, "K M 3"]:
        """Element positions, in wavelengths, with their errors."""
        if not self.position_error:
            return elements
        return elements + self.position_error * self._normal(_POSITION, elements.shape)

    def impair(self, site: Site) -> Site:
        """The site as seen through each element's phase and gain error, and the dead elements."""
        if not (self.phase_error_deg or self.gain_error_db or self.dead_elements):
            return site
        gains = self._element_gains(site.bs, site.antennas)
        sending = gains if site.transmit_conjugate else gains.conj()
        paths, earlier = site.link_paths, site.element_gains
        return replace(
            site,
            user_channels=site.user_channels * gains[:, None].astype(site.user_channels.dtype),
            bs_channels=gains[:, None, :, None] * site.bs_channels * sending[None, :, None, :],
            link_paths=None if paths is None else paths * gains[:, None, None],
            element_gains=gains if earlier is None else gains * earlier,
        )

    def _element_gains(self, bs: int, antennas: int) -> Complex[np.ndarray, "K M"]:
        check_range("hardware.dead_elements", self.dead_elements, 0, antennas - 1)
        phase = np.radians(self.phase_error_deg) * self._normal(_PHASE, (bs, antennas))
        level = 10 ** (self.gain_error_db * self._normal(_GAIN, (bs, antennas)) / 20)
        rank = self._normal(_DEAD, (bs, antennas)).argsort(axis=1)
        return level * np.exp(1j * phase) * (rank >= self.dead_elements)

    def _normal(self, kind: int, shape: tuple[int, ...]) -> np.ndarray:
        """Each kind of error has its own stream, so adding one leaves the others as they were."""
        return np.random.default_rng([self.seed, kind]).normal(size=shape)


IDEAL = Hardware()
