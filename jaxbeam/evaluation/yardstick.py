"""When and how the known-channel search stands beside a run's seeds."""

import logging
from collections.abc import Sequence

import numpy as np

from jaxbeam.air.settings import Air
from jaxbeam.codebook import Codebook
from jaxbeam.evaluation.known_channel import known_channel_search
from jaxbeam.sites.site import Site


def suits_air(air: Air) -> bool:
    """The search knows one tone, nominal levels and busy neighbours. Elsewhere it misleads."""
    effects = "wideband", "shifters", "activity"
    if unknown := [name for name in effects if getattr(air, name) != getattr(Air, name)]:
        logging.getLogger("jaxbeam").warning(
            "Left out the known-channel search, which does not model air.%s.", unknown[0]
        )
    return not unknown


def search_each(sites: Sequence[Site], beams: int, bits: int) -> Codebook:
    """A seed for each site."""
    found = [known_channel_search(site, beams, bits) for site in sites]
    phases = np.concatenate([each.phase_index for each in found])
    return Codebook(phases, bits, sites[0].antenna_counts)
