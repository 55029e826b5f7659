"""From rays to a site: the arrays, and the settings that every ray-traced source shares."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float
from scipy.spatial.transform import Rotation

from jaxbeam.errors import InputError, check_range
from jaxbeam.memory import require_memory
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import PAPER_LEVELS, Levels, LinkBudget
from jaxbeam.sites.measured_array import MeasuredArray
from jaxbeam.sites.rays import Paths, Rays, unit_vectors
from jaxbeam.sites.site import DEFAULT_ANTENNAS, Site

_ENTRIES_PER_BLOCK = 2**20


@dataclass(frozen=True, eq=False)
class Arrays:
    """Every BS's array as it is mounted: elements at known positions, or a measured response."""

    orientations: Float[np.ndarray, "K 3"]  # azimuth, downtilt and roll in degrees
    model: Float[np.ndarray, "K M 3"] | MeasuredArray  # positions: wavelengths, world axes

    @property
    def antennas(self) -> int:
        return self.model.antennas if isinstance(self.model, MeasuredArray) else self.model.shape[1]

    def response(self, k: int, angles: Float[np.ndarray, "*batch 2"]) -> Complex[np.ndarray, "..."]:
        directions = unit_vectors(angles)
        if isinstance(self.model, MeasuredArray):
            return self.model.response(directions @ _to_world(self.orientations)[k])
        return np.exp(2j * np.pi * (directions @ self.model[k].T))


@dataclass(frozen=True)
class TracedSource:
    """Each list of angles has one entry for each BS, or one for all."""

    rotations_deg: list[float] | None = None  # broadside azimuths from +x; 0 by default
    tilts_deg: list[float] | None = None  # downtilt
    rolls_deg: list[float] | None = None  # about the broadside
    rows: int = 1  # more than one makes a planar array of antennas / rows columns
    spacing: float = 0.5  # wavelengths
    normalize: bool = False  # the paper's levels in place of the link budget

    def mount(
        self, bs: int, antennas: int | None, hardware: Hardware, centred: bool = False
    ) -> Arrays:
        """The arrays, with their first element or their centre at the BS's position."""
        names = ("rotations_deg", "tilts_deg", "rolls_deg")
        angles = np.stack([per_bs(f"site.{name}", getattr(self, name), bs) for name in names], -1)
        if measured := hardware.measured_array(antennas):
            return Arrays(angles, measured)
        antennas = DEFAULT_ANTENNAS if antennas is None else antennas
        elements = planar_elements(antennas, self.rows, self.spacing, angles)
        if centred:
            elements -= elements.mean(axis=1, keepdims=True)
        return Arrays(angles, hardware.displace(elements))

    def assemble(
        self, rays: Rays, arrays: Arrays, link: LinkBudget, origin: str, subcarriers: int = 1
    ) -> Site:
        normalize = self.normalize and not link.is_set
        levels = PAPER_LEVELS if normalize else link.levels(subcarriers)
        return site_from_rays(rays, arrays, levels, normalize, origin)


def per_bs(name: str, angles: list[float] | None, bs: int) -> Float[np.ndarray, " K"]:
    if angles is not None and len(angles) not in (1, bs):
        raise InputError(f"{name} has {len(angles)} entries, but the site has {bs} BSs")
    for angle in angles or ():
        check_range(name, angle, -720, 720)
    return np.zeros(bs) + (angles or 0.0)


def planar_elements(
    antennas: int, rows: int, spacing: float, orientations: Float[np.ndarray, "K 3"]
) -> Float[np.ndarray, "K M 3"]:
    """`radio.arrays.planar_positions` at each orientation, in float64."""
    check_range("antennas", antennas, 1, 2**16)
    check_range("site.rows", rows, 1)
    check_range("site.spacing", spacing, 1e-3)
    if antennas % rows:
        raise InputError(f"antennas={antennas} cannot be laid out in site.rows={rows}")
    row, column = np.divmod(np.arange(antennas), antennas // rows)
    upright = spacing * np.stack([0 * row, column, row], axis=-1)
    return upright @ _to_world(orientations).swapaxes(1, 2)


def site_from_rays(
    rays: Rays, arrays: Arrays, levels: Levels, normalize: bool, origin: str
) -> Site:
    """h = Σ α a(d), and H = Σ α a_r a_tᵀ as the tracers have it, so the coupling is wᴴ H conj(f).

    With `normalize`, all channels are scaled so that the strongest user entry is 1.
    """
    bs, users, antennas = len(rays.users), len(rays.users[0].gains), arrays.antennas
    require_memory(
        16 * bs * antennas * (users + 2 * bs * antennas),
        f"a site with {bs} BSs, {antennas} antennas and {users:,} users",
    )
    channels = np.stack([_user_channels(arrays, k, paths) for k, paths in enumerate(rays.users)])
    if not channels.any():
        traced = any(paths.gains.any() for paths in rays.users)
        cause = "lies in the arrays' measured range" if traced else "has a path to a chosen BS"
        raise InputError(f"{origin}: no user is reachable: none of the {users:,} chosen {cause}")
    reference = channels
    if isinstance(arrays.model, MeasuredArray):  # keep its gain or loss over an isotropic element
        reference = np.stack([paths.gains.sum(axis=1) for paths in rays.users])
    scale = 1 / float(np.abs(reference).max()) if normalize else 1.0
    channels *= scale
    longest = max((np.count_nonzero(paths.gains) for paths in rays.links.values()), default=0)
    links = np.zeros((bs, bs, antennas, antennas), complex)
    arriving = np.zeros((bs, bs, max(longest, 1), antennas), complex)
    for (k, q), paths in rays.links.items():
        used = paths[paths.gains != 0]
        gains = used.gains * scale * 10 ** (levels.link_gain_db / 20)
        received = gains[:, None] * arrays.response(k, used.arrivals)
        arriving[k, q, : len(gains)] = received
        links[k, q] = received.T @ arrays.response(q, used.departures)
    return Site(
        channels,
        links,
        levels.noise_power,
        user_positions=rays.user_positions,
        bs_positions=rays.bs_positions,
        transmit_conjugate=True,
        element_positions=None if isinstance(arrays.model, MeasuredArray) else arrays.model,
        bs_azimuths=arrays.orientations[:, 0],
        link_paths=arriving,
    )


def _to_world(orientations: Float[np.ndarray, "K 3"]) -> Float[np.ndarray, "K 3 3"]:
    """Rz(azimuth) Ry(tilt) Rx(roll), as in 3GPP TR 38.901, DeepMIMO and Sionna."""
    return Rotation.from_euler("ZYX", orientations, degrees=True).as_matrix()


def _user_channels(arrays: Arrays, k: int, paths: Paths) -> Complex[np.ndarray, "U M"]:
    users, slots = paths.gains.shape
    channels = np.zeros((users, arrays.antennas), np.complex64)
    block = max(1, _ENTRIES_PER_BLOCK // (slots * arrays.antennas))
    for start in range(0, users, block):
        part = paths[start : start + block]
        used = part.gains != 0
        terms = np.zeros((*used.shape, arrays.antennas), complex)
        terms[used] = part.gains[used][:, None] * arrays.response(k, part.departures[used])
        channels[start : start + block] = terms.sum(axis=1)
    return channels
