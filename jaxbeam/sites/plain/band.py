"""Which of a file's tones a site keeps, and their channels."""

import logging
import math
from collections.abc import Callable

import numpy as np

from jaxbeam.memory import require_memory
from jaxbeam.sites.plain.channels import Channels
from jaxbeam.sites.site import Site, Wideband

log = logging.getLogger(__name__)

Choice = list[tuple[int, float]]  # each tone's saved subcarrier, and its offset in Hz


def choose_tones(
    channels: Channels, subcarrier: int, most: int, spacing: float | None, bandwidth: float
) -> Choice:
    """Evenly spread tones. The narrowband site is the one whose offset is zero."""
    saved = channels.saved_tones
    if saved is None:
        return [(0, (s - most // 2) * (spacing or bandwidth / most)) for s in range(most)]
    if saved == 1:
        return []
    frequencies = channels.frequencies
    if frequencies is None or spacing:
        frequencies = np.arange(saved) * (
            spacing or bandwidth / max(saved, channels.subcarriers or 1)
        )
    stride = math.ceil(saved / most)
    kept = range(subcarrier % stride, saved, stride)
    if 1 < most < saved:
        log.warning(
            f"Keeping {len(kept)} of the {saved} subcarriers for air.wideband, one in {stride}: "
            f"site.tones={saved} keeps all"
        )
    return [(s, float(frequencies[s] - frequencies[subcarrier])) for s in kept]


def read_band(
    site: Site,
    tones: Choice,
    read: Callable[[int, float], tuple[np.ndarray, np.ndarray]],
    origin: str,
) -> Wideband:
    """One tone at a time, in single precision, so that little more than the result is held."""
    bs, users, antennas = site.user_channels.shape
    require_memory(
        8 * len(tones) * bs * antennas * (users + 2 * bs * antennas),
        f"{origin} with {len(tones)} tones (keep fewer with site.tones)",
    )
    channels = np.empty((bs, users, len(tones), antennas), np.complex64)
    links = np.empty((bs, bs, len(tones), antennas, antennas), np.complex64)
    for s, tone in enumerate(tones):
        channels[:, :, s], links[:, :, s] = read(*tone)
    return Wideband(np.array([offset for _, offset in tones]), channels, links)
