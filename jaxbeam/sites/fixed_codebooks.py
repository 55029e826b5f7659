"""Beamsteering and DFT codebooks for a site's own arrays. See docs/baselines.md."""

import numpy as np
from jaxtyping import Complex

from jaxbeam.radio.codebooks import panel_codebook
from jaxbeam.radio.panels import Panel, find_panel
from jaxbeam.sites.site import Site


def site_codebook(
    site: Site, name: str, beams: int, bits: int | None = None
) -> Complex[np.ndarray, "K N M"]:
    """Weights of `dft` or `beamsteering` at each BS, quantized if `bits` is given.

    A site without element positions is taken to have half-wavelength rows.
    """
    return np.stack([panel_codebook(name, beams, _panel(site, k), bits) for k in range(site.bs)])


def _panel(site: Site, bs: int) -> Panel:
    if site.element_positions is None:
        return Panel.row(site.antennas)
    azimuth = None if site.bs_azimuths is None else float(site.bs_azimuths[bs])
    return find_panel(site.element_positions[bs], azimuth)
