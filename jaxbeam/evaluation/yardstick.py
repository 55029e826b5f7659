"""When and how the known-channel search stands beside a run's seeds."""

import logging
from collections.abc import Sequence

import numpy as np

from jaxbeam.air.settings import Air
from jaxbeam.codebook import Codebook
from jaxbeam.evaluation.known_channel import known_channel_search
from jaxbeam.sites.site import Site


def suits_air(air: Air) -> bool:
    """The search knows one tone and nominal levels, so with more to know it is no yardstick."""
    if unknown := [name for name in ("wideband", "shifters") if getattr(air, name)]:
        logging.getLogger("jaxbeam").warning(
            "Left out the known-channel search, which does not model air.%s.", unknown[0]
        )
    return not unknown


def search_each(sites: Sequence[Site], beams: int, bits: int) -> Codebook:
    """A seed for each site."""
    found = [known_channel_search(site, beams, bits) for site in sites]
    phases = np.concatenate([each.phase_index for each in found])
    return Codebook(phases, bits, sites[0].antenna_counts)
