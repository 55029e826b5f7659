"""Beam patterns against azimuth, with the directions that matter marked."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.evaluation.figures import UserMetrics, decibels
from jaxbeam.radio.channels import tr38901_gain
from jaxbeam.sites.fixed_codebooks import site_panel
from jaxbeam.sites.site import Site

_ELEVATIONS_DEG = np.array(sorted(range(-90, 91, 2), key=abs))  # of two equal lobes, the first
_MOST_ANGLES = 12_289
_LEAST_HEIGHT = 0.25  # wavelengths


class NotDrawable(Exception):
    """The site or the run lacks what a plot needs. The message says what."""


@dataclass(frozen=True)
class Patterns:
    """One BS's beams. Angles are in degrees from broadside, positive to the left."""

    angles_deg: Float[np.ndarray, " A"]
    gain_db: Float[np.ndarray, "N A"]  # on the horizon, over one isotropic antenna
    main_lobe_deg: Float[np.ndarray, " N"]
    interference_deg: Float[np.ndarray, " J"]  # nearest first; empty without BS positions
    users: Int[np.ndarray, " N"]  # how many each beam serves
    partial: bool  # the array has height, so its main lobes may lie above or below the horizon
    lobe_elevation_deg: Int[np.ndarray, " N"]
    lobe_gain_db: Float[np.ndarray, "N A"]  # at that elevation
    interference_gain_db: Float[np.ndarray, "N J"]  # towards each, at its own elevation


def beam_patterns(
    site: Site, bs: int, beams: Complex[np.ndarray, "N M"], users: UserMetrics
) -> Patterns:
    """|wᴴ a|², with the array's errors and its elements' pattern, if the site knows them."""
    if site.element_positions is None or site.bs_azimuths is None:
        missing = "array geometry" if site.element_positions is None else "site.azimuths_deg"
        raise NotDrawable(f"the site has no {missing}")
    interference, leaks = np.zeros(0), np.zeros((len(beams), 0))
    if site.bs_positions is not None and len(heard := _heard_neighbours(site, bs)):
        interference = _apparent_angles(site, bs, heard)
        leaks = _gains(site, bs, beams, _towards(heard - site.bs_positions[bs]))
    # A deep null is narrower than any grid, so the interference directions join it.
    angles = np.union1d(_angles(site), interference)
    tall = _has_height(site, bs)
    elevations = _ELEVATIONS_DEG if tall else _ELEVATIONS_DEG[:1]
    cuts = np.stack([*_cuts(site, bs, beams, angles, elevations)])
    best = cuts.max(axis=2).round(6).argmax(axis=0)
    lobes = cuts[best, np.arange(len(beams))]
    outwards = np.abs(angles).argsort(kind="stable")  # a lone column is the same all round
    served = np.bincount(users.beam[users.bs == bs], minlength=len(beams))
    return Patterns(
        angles_deg=angles,
        gain_db=decibels(cuts[0]),
        main_lobe_deg=angles[outwards[lobes[:, outwards].round(9).argmax(axis=1)]],
        interference_deg=interference,
        users=served,
        partial=tall,
        lobe_elevation_deg=elevations[best],
        lobe_gain_db=decibels(lobes),
        interference_gain_db=decibels(leaks),
    )


def null_depths(site: Site, bs: int, beams: Complex[np.ndarray, "N M"]) -> Float[np.ndarray, " _"]:
    """Each beam's peak over its gain towards the nearest marked neighbour, if any, in dB."""
    assert site.bs_positions is not None
    nearest = _towards(_heard_neighbours(site, bs)[:1] - site.bs_positions[bs])
    cuts = _cuts(site, bs, beams, _angles(site), _ELEVATIONS_DEG)
    peaks = np.max([cut.max(axis=1) for cut in cuts], axis=0)
    return (decibels(peaks)[:, None] - decibels(_gains(site, bs, beams, nearest))).ravel()


def split_beam(site: Site, bs: int, patterns: Patterns, users: UserMetrics) -> int | None:
    """The beam that serves most of the users in line with the nearest neighbour, if known."""
    own = users.bs == bs
    if site.user_positions is None or not len(patterns.interference_deg) or not own.any():
        return None
    angles = _apparent_angles(site, bs, site.user_positions[users.user[own]])
    offsets = np.abs(angles - patterns.interference_deg[0])
    in_line = offsets <= max(2.0, np.quantile(offsets, 0.01))
    return int(np.bincount(users.beam[own][in_line]).argmax())


def selected_beams(patterns: Patterns, split: int | None) -> list[int]:
    """Three beams: the busiest on each side of broadside, then the split beam."""
    others = [int(n) for n in np.argsort(-patterns.users, kind="stable") if n != split]
    sides = ([n for n in others if side * patterns.main_lobe_deg[n] > 20][:1] for side in (1, -1))
    ranked = list(dict.fromkeys([*(n for side in sides for n in side), *others]))
    return ranked[:3] if split is None else [*ranked[:2], split]


def _has_height(site: Site, bs: int) -> bool:
    """By design, and not through errors in the positions of a level row."""
    assert site.element_positions is not None
    panel = site_panel(site, bs)
    along, heights = panel.places[:, 0], site.element_positions[bs, : len(panel.places), 2]
    if panel.shape[1] == 1 and len(along) > 1:
        heights = along * np.polyfit(along, heights, 1)[0]
    return bool(np.ptp(heights) > _LEAST_HEIGHT)


def _neighbours(positions: Float[np.ndarray, "K 3"], bs: int) -> Float[np.ndarray, "J 3"]:
    """The other BSs' positions, nearest first. Sectors of its own mast lie in no direction."""
    others = positions[(positions != positions[bs]).any(axis=1)]
    return others[np.argsort(np.linalg.norm(others - positions[bs], axis=1))]


def _heard_neighbours(site: Site, bs: int) -> Float[np.ndarray, "J 3"]:
    """Without those behind a sector, whose elements hear them far less than their mirror images."""
    assert site.bs_positions is not None and site.bs_azimuths is not None
    others = _neighbours(site.bs_positions, bs)
    sectors = None if site.scene is None else site.scene.arrays.tr38901
    if sectors is None or not sectors[bs]:
        return others
    ahead = (others - site.bs_positions[bs]) @ _directions(site.bs_azimuths[[bs]], 0)[:, 0]
    return others[ahead > -0.01]


def _cuts(
    site: Site,
    bs: int,
    beams: Complex[np.ndarray, "N M"],
    angles_deg: Float[np.ndarray, " A"],
    elevations_deg: Int[np.ndarray, " E"],
) -> Iterator[Float[np.ndarray, "N A"]]:
    assert site.bs_azimuths is not None
    azimuths = site.bs_azimuths[bs] + angles_deg
    return (_gains(site, bs, beams, _directions(azimuths, up)) for up in elevations_deg.tolist())


def _angles(site: Site) -> Float[np.ndarray, " A"]:
    """The wider the arrays, the narrower their lobes."""
    assert site.element_positions is not None
    width = np.linalg.norm(np.ptp(site.element_positions[..., :2], axis=1), axis=1).max()
    return np.linspace(-90, 90, np.clip(24 * int(np.ceil(width)) + 1, 721, _MOST_ANGLES))


def _directions(azimuths_deg: Float[np.ndarray, " A"], up_deg: int) -> Float[np.ndarray, "3 A"]:
    azimuths, up = np.radians(azimuths_deg), np.radians(np.full(len(azimuths_deg), up_deg))
    return np.stack([np.cos(azimuths) * np.cos(up), np.sin(azimuths) * np.cos(up), np.sin(up)])


def _towards(offsets: Float[np.ndarray, "A 3"]) -> Float[np.ndarray, "3 A"]:
    return offsets.T / np.linalg.norm(offsets, axis=1)


def _gains(
    site: Site, bs: int, beams: Complex[np.ndarray, "N M"], towards: Float[np.ndarray, "3 A"]
) -> Float[np.ndarray, "N A"]:
    assert site.element_positions is not None
    if site.element_gains is not None:
        beams = beams * site.element_gains[bs].conj()
    if site.antenna_counts is not None:  # the true weights: none on the padding, and 1/√M_k
        count = site.antenna_counts[bs]
        beams = beams * (np.arange(site.antennas) < count) * np.sqrt(site.antennas / count)
    gains = np.abs(beams.conj() @ np.exp(2j * np.pi * site.element_positions[bs] @ towards)) ** 2
    return gains * tr38901_gain(site.scene.arrays, bs, towards.T) if site.scene else gains


def _apparent_angles(
    site: Site, bs: int, points: Float[np.ndarray, "P 3"]
) -> Float[np.ndarray, " P"]:
    """Where a horizontal row of antennas sees the points: it cannot tell front from back."""
    assert site.bs_positions is not None and site.bs_azimuths is not None
    offsets, azimuth = points - site.bs_positions[bs], np.radians(site.bs_azimuths[bs])
    sideways = offsets @ np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    distance = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    return np.degrees(np.arcsin(np.clip(sideways / distance, -1, 1)))
