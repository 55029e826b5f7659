"""Whether the processes of one run were all asked for the same thing."""

import zlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxbeam.cli.resuming import INCIDENTAL, RECORDS, flatten, root_of
from jaxbeam.errors import InputError
from jaxbeam.sites.site import Site
from jaxbeam.training.devices import agree


def check_same_everywhere(config: Mapping[str, Any], site: Site) -> None:
    """Each process reads its own command and builds its own site. Their paths may differ."""
    if jax.process_count() == 1:
        return
    settings = {
        key: value
        for key, value in flatten(config).items()
        if root_of(key) not in (*INCIDENTAL, *RECORDS)
        and not (isinstance(value, str) and {"/", "."} & {*value})
    }
    if _spread(zlib.crc32(repr(sorted(settings.items())).encode()) // 2):
        raise InputError("the processes were given different settings")
    chirp = np.exp(1j * np.arange(site.antennas) ** 2)
    for channels in (site.user_channels, site.bs_channels):  # to 1%, as hosts round differently
        if _spread(round(100 * np.log(np.linalg.norm(channels @ chirp) + 1e-30))) > 1:
            raise InputError("the processes built different sites: is a file stale on one host?")


def _spread(value: int) -> int:
    """The largest less the least, over all processes."""
    return sum(agree(value, -value))
