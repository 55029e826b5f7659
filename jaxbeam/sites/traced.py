"""From rays to a site, and the settings that every ray-traced source shares."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxbeam.errors import InputError, check_range
from jaxbeam.memory import require_memory
from jaxbeam.radio.channels import Arrays
from jaxbeam.radio.scene import Scene, users_at_carrier
from jaxbeam.sites.agreement import note_made_from
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import PAPER_LEVELS, LinkBudget
from jaxbeam.sites.mounting import array_axes, mount, upright_elements
from jaxbeam.sites.rays import Rays
from jaxbeam.sites.settings import Antennas, each_bs
from jaxbeam.sites.site import Site, single_precision


@dataclass(frozen=True)
class TracedSource:
    """Each list of angles, `rows`, `spacing` and `pattern` is one value, or one for each BS."""

    rotations_deg: list[float] | None = None  # broadside azimuths from +x; 0 by default
    tilts_deg: list[float] | None = None  # downtilt
    rolls_deg: list[float] | None = None  # about the broadside
    rows: Any = 1  # more than one makes a planar array of antennas / rows columns
    spacing: Any = 0.5  # wavelengths
    normalize: bool = False  # the paper's levels in place of the link budget
    pattern: Any = field(default="isotropic", kw_only=True)  # or tr38901

    def mount(
        self, bs: int, antennas: Antennas, hardware: Hardware, centred: bool = False
    ) -> Arrays:
        names = ("rotations_deg", "tilts_deg", "rolls_deg")
        angles = np.stack([per_bs(f"site.{name}", getattr(self, name), bs) for name in names], -1)
        layout = self.rows, self.spacing, self.pattern
        return mount(array_axes(angles), antennas, *layout, hardware, centred)

    def assemble(
        self,
        rays: Rays,
        arrays: Arrays,
        link: LinkBudget,
        origin: str,
        subcarriers: int = 1,
        **known: Any,
    ) -> Site:
        """The tracers have H = Σ α a_r a_tᵀ, so the coupling is wᴴ H conj(f)."""
        normalize = self.normalize and not link.is_set
        levels = PAPER_LEVELS if normalize else link.levels(subcarriers)
        users, links = rays.user_rays(), rays.link_rays()
        scene = Scene(users, links, arrays, rays.carrier or np.inf, levels.noise_power, True)
        scene = scene.replace(user_rows=rays.user_rows)
        return levelled_site(
            scene,
            None if normalize else 1.0,
            levels.link_gain_db,
            origin,
            user_positions=rays.user_positions,
            bs_positions=rays.bs_positions,
            bs_azimuths=per_bs("site.rotations_deg", self.rotations_deg, len(rays.users)),
            bs_names=rays.bs_names,
            **known,
        )


def per_bs(name: str, angles: list[float] | None, bs: int) -> Float[np.ndarray, " K"]:
    values = each_bs(name, 0.0 if angles is None else angles, bs)
    for angle in values:
        check_range(name, angle, -720, 720)
    return np.array(values, float)


def planar_elements(
    antennas: int, rows: int, spacing: float, orientations: Float[np.ndarray, "K 3"]
) -> Float[np.ndarray, "K M 3"]:
    """A planar array at each orientation, in wavelengths along the world's axes."""
    return upright_elements(antennas, rows, spacing) @ array_axes(orientations)


def levelled_site(
    scene: Scene, scale: float | None, link_gain_db: float, origin: str, **known: Any
) -> Site:
    """The site of a scene whose gains are all scaled, and its links raised by `link_gain_db`.

    Without a `scale`, the strongest user entry becomes 1. Elements that have a pattern keep
    their gain or loss over an isotropic one.
    """
    bs, users, arrays = len(scene.users.gains), scene.user_count, scene.arrays
    antennas = arrays.positions.shape[1]
    require_memory(
        16 * bs * antennas * (users + 2 * bs * (antennas + scene.links.gains.shape[2])),
        f"a site with {bs} BSs, {antennas} antennas and {users:,} users",
    )
    channels = users_at_carrier(single_precision(scene))
    if not channels.any():
        traced = scene.users.gains.any()
        cause = "lies in the arrays' measured range" if traced else "has a path to a chosen BS"
        raise InputError(f"{origin}: no user is reachable: none of the {users:,} chosen {cause}")
    if scale is None and (arrays.measured is not None or arrays.tr38901 is not None):
        scale = 1 / float(np.abs(scene.users.gains.sum(axis=2)).max())
    elif scale is None:
        unpadded = 1.0 if arrays.counts is None else np.sqrt(arrays.counts / antennas)
        scale = 1 / float((np.array([np.abs(h).max() for h in channels]) * unpadded).max())
    channels *= scale
    scene = scene.scaled(scale, scale * 10 ** (link_gain_db / 20))
    note_made_from(single_precision(scene), channels)
    return Site.from_scene(scene, user_channels=channels, **known)
