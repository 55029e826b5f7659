"""Which neighbours a BS's readings hold, so that its step does not grow with a large network."""

import logging
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxbeam.sites.site import Site


def neighbours_heard(links: Any, limit: int) -> Any:
    """[K, J]: every other BS, or the `limit` with the strongest links [K, K, M, M].

    A lone BS lists itself, whose link is zero, to avoid empty arrays.
    """
    xp, bs = links.__array_namespace__(), len(links)
    others = (np.arange(bs)[:, None] + 1 + np.arange(max(bs - 1, 1))) % bs
    if bs - 1 <= limit:
        return others
    strengths = xp.sum(xp.abs(links) ** 2, axis=(2, 3))[np.arange(bs)[:, None], others]
    return xp.take_along_axis(xp.asarray(others), xp.argsort(-strengths, axis=1)[:, :limit], axis=1)


def neighbours_of_site(site: Site, limit: int) -> Int[np.ndarray, "K J"]:
    """The same, with a word on what is left out."""
    links = site.bs_channels / np.sqrt(site.noise_power)
    heard = neighbours_heard(links, limit)
    rest = (np.abs(links) ** 2).sum(axis=(2, 3))
    np.put_along_axis(rest, heard, 0, axis=1)
    if bound := rest.sum(axis=1).max():  # |wᴴHf|² ≤ ‖H‖², and M² times its mean over random beams
        logging.getLogger("jaxbeam").warning(
            f"Readings hold each BS's {limit} strongest neighbours (air.heard), and scores all. At "
            f"the carrier, the rest bring a BS an INR of at most {10 * np.log10(bound):.0f} dB, "
            f"and {10 * np.log10(bound / site.antennas**2):.0f} dB with random beams."
        )
    return heard
