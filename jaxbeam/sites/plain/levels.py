"""The noise power and the links' gain for channels from a file. See docs/arrays.md."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.sites.link_budget import PAPER_LEVELS, Levels, LinkBudget
from jaxbeam.sites.plain.channels import Tone
from jaxbeam.sites.site import Site

# -40 dB: free space takes more than that in the first metre, even at 3 GHz.
STRONGEST_PATH_GAIN = 0.01

log = logging.getLogger(__name__)


def choose_levels(
    tone: Tone,
    noise: Any,
    link_gain_db: float | None,
    link: LinkBudget,
    subcarriers: int | None,
    origin: str,
) -> tuple[float, Levels]:
    """The factor for the users' channels, the links' gain and the noise power.

    `subcarriers` share the power. It is None for an array over subcarriers that does not say.
    """
    user_peak, link_peak = (
        max((float(np.abs(h).max()) for h in arrays), default=0.0)
        for arrays in (tone.users, list(tone.links.values()))
    )
    if link.is_set and (noise is not None or link_gain_db is not None):
        raise InputError(
            f"link.* is for channels that are path gains, but {origin} already has its "
            "levels: change them with site.noise_power and site.link_gain_db"
        )
    if noise is not None:
        return 1.0, Levels(link_gain_db or 0.0, noise)
    if link.is_set or max(user_peak, link_peak) < STRONGEST_PATH_GAIN:
        if user_peak > 0.5:
            log.warning(
                f"link.* takes {origin} for path gains, but with entries up to {user_peak:.3g} it "
                "looks normalized. If it is, set site.noise_power instead"
            )
        if subcarriers is None:
            log.warning(
                f"{origin} is given over subcarriers, and each is assumed to hold the whole path "
                "gain. DeepMIMO's channels are divided by the root of the number of subcarriers: "
                "for those, add site.subcarriers=512 (its default) or the number that you used"
            )
        levels = link.levels(subcarriers or 1)
        return 1.0, levels if link_gain_db is None else levels._replace(link_gain_db=link_gain_db)
    # The authors' H12 is relative to the strongest user entry, whatever the users' units.
    scale = 1 / user_peak if user_peak < STRONGEST_PATH_GAIN else 1.0
    if link_peak > scale * user_peak and link_gain_db is None:
        raise InputError(
            f"{origin} has no noise_power, and its channels are too strong to be "
            "path gains: set site.noise_power, in the channels' units"
        )
    levels = Levels(
        PAPER_LEVELS.link_gain_db if link_gain_db is None else link_gain_db,
        PAPER_LEVELS.noise_power * (scale * user_peak) ** 2,
    )
    log.warning(
        f"{origin} holds normalized channels and no noise_power: taking the paper's "
        f"levels, site.noise_power={levels.noise_power:.3g} and site.link_gain_db="
        f"{levels.link_gain_db:g}, with a strongest user entry of {scale * user_peak:.3g}"
    )
    return scale, levels


def with_levels(site: Site, noise_power: float | None, link_gain_db: float | None) -> Site:
    """A stored site with another noise power, or with louder links, its rays and tones too."""
    louder = site.scaled(links=10 ** (link_gain_db / 20)) if link_gain_db else site
    return replace(louder, noise_power=noise_power or site.noise_power)
