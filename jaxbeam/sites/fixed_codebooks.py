"""Beamsteering and DFT codebooks for a site's own arrays. See docs/baselines.md."""

from dataclasses import replace

import numpy as np
from jaxtyping import Complex

from jaxbeam.radio.channels import world_positions
from jaxbeam.radio.codebooks import panel_codebook, steering_angles
from jaxbeam.radio.panels import Panel, find_panel
from jaxbeam.sites.site import Site, antennas_of_each


def site_codebook(
    site: Site, name: str, beams: int, bits: int | None = None
) -> Complex[np.ndarray, "K N M"]:
    """Weights of a baseline, such as `dft`, at each BS, quantized if `bits` is given.

    A site without element positions is taken to have half-wavelength rows. A smaller BS's weights
    are padded like a Codebook's, and all have the modulus 1/√M.
    """
    codebooks = [panel_codebook(name, beams, site_panel(site, k), bits) for k in range(site.bs)]
    shape = site.bs, len(codebooks[0]), site.antennas
    weights = np.full(shape, 1 / np.sqrt(site.antennas), complex)
    for k, own in enumerate(codebooks):
        weights[k, :, : own.shape[1]] = own * np.sqrt(own.shape[1] / site.antennas)
    return weights


def has_panels(site: Site) -> bool:
    """Whether every BS's array is known to be planar."""
    return all(min(site_panel(site, k).shape) > 1 for k in range(site.bs))


def common_panel(site: Site) -> Panel | None:
    """One data sheet for all BSs, if their panels are alike."""
    first, *others = panels = [site_panel(site, k) for k in range(site.bs)]
    if not all(are_alike(first, other) for other in others):
        return None
    offsets, tilts = [p.offsets for p in panels], [p.tilt_deg for p in panels]
    return replace(first, offsets=np.mean(offsets, axis=0), tilt_deg=float(np.mean(tilts)))


def are_alike(first: Panel, other: Panel) -> bool:
    """Whether they differ by no more than errors in their positions."""
    return (
        np.array_equal(first.places, other.places)
        and np.allclose(first.offsets, other.offsets, rtol=0.2, atol=0.05)
        and np.allclose(steering_angles(1, first), steering_angles(1, other), atol=0.1)
    )


def has_measured_arrays(site: Site) -> bool:
    if site.scene is None or site.scene.arrays.measured is None:
        return False
    return site.scene.arrays.positions.shape[:2] == (site.bs, site.antennas)


def site_panel(site: Site, bs: int) -> Panel:
    antennas = antennas_of_each(site)[bs]
    positions = site.element_positions
    if positions is None and site.scene and has_measured_arrays(site):
        positions = np.asarray(world_positions(site.scene.arrays))  # zeros at a measured BS
    if positions is None:
        return Panel.row(antennas)
    azimuth = None if site.bs_azimuths is None else float(site.bs_azimuths[bs])
    return find_panel(positions[bs, :antennas], azimuth)
