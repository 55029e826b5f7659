"""`site=street`: the paper's O1 street at 60 GHz, by the image method.

Each link has four rays: line of sight, the ground, and the wall on either side.
"""

from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from jaxbeam.errors import InputError, check_range
from jaxbeam.memory import require_memory
from jaxbeam.radio.arrays import array_response, planar_positions, rotate
from jaxbeam.radio.channels import link_matrix, user_channel
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, Levels, LinkBudget
from jaxbeam.sites.rays import SPEED_OF_LIGHT, Paths, Rays, angles_of
from jaxbeam.sites.site import DEFAULT_ANTENNAS, Site, coordinates
from jaxbeam.sites.traced import Arrays, site_from_rays

WAVELENGTH = SPEED_OF_LIGHT / 60e9
GAIN_AT_ONE_METRE = WAVELENGTH / (4 * np.pi)
BS_X = (235.504, 287.504)
BS_Y, BS_HEIGHT, USER_HEIGHT = 489.504, 6.0, 2.0
USER_X, USER_Y = (242.423, 278.423), (456.971, 536.971)
# (axis, coordinate) of each mirror: the ground and the two walls. The walls' last digits set the
# reflections' phases, so that the BS-to-BS link is as strong as the ray-traced one (45 dB).
MIRRORS = ((2, 0.0), (0, 230.401), (0, 293.3005))
CONCRETE_PERMITTIVITY = 5.24 - 0.34j  # at 60 GHz
RAYS = 1 + len(MIRRORS)
_ENTRIES_PER_BLOCK = 2**18


@dataclass(frozen=True)
class Street:
    """The built-in street. With two BSs it stands in for BS 3 and 4 of DeepMIMO's O1_60."""

    positions: list[Any] | None = None  # [x, y, z] in metres for each BS
    rotations_deg: list[float] | None = None  # broadside azimuths; by default, across the street
    turn_deg: float = 0.0  # added to every array's azimuth
    # A mirror-symmetric street has nulls hundreds of dB deep. This mounting error makes them
    # no deeper than on the ray-traced link.
    misalignment_deg: float = 0.05
    rows: int = 1  # more than one makes a planar array of antennas / rows columns
    spacing: float = 0.5  # wavelengths
    user_spacing: float = 0.2  # metres
    link_gain_db: float = 37.4  # a BS's transmit power over a user's
    noise_power: float = 0.0138  # the strongest user channel entry is 1

    def build(
        self,
        bs: int | None = None,
        antennas: int | None = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
    ) -> Site:
        listed = self.positions or self.rotations_deg
        bs = (len(listed) if listed else 2) if bs is None else bs
        if measured := hardware.measured_array(antennas):
            antennas = measured.antennas
        antennas = DEFAULT_ANTENNAS if antennas is None else antennas
        self._validate(bs, antennas)
        stations = self._stations(bs)
        azimuths = self._azimuths(stations)
        users = np.stack(np.meshgrid(*self._grid_axes(), [USER_HEIGHT]), axis=-1).reshape(-1, 3)
        _check_apart(stations, users)
        levels = link.levels() if link.is_set else Levels(self.link_gain_db, self.noise_power)
        if measured:
            arrays = Arrays(np.pad(azimuths[:, None], [(0, 0), (0, 2)]), measured)
            rays = _rays(stations, users)
            return hardware.impair(site_from_rays(rays, arrays, levels, not link.is_set, "street"))
        upright = planar_positions(antennas // self.rows, self.rows, float(self.spacing))
        elements = np.stack([rotate(upright, float(np.radians(angle))) for angle in azimuths])
        elements = hardware.displace(elements)
        user_channels = _user_channels(stations, elements, users)
        peak = max(float(np.abs(channels).max()) for channels in user_channels)
        scale = GAIN_AT_ONE_METRE if link.is_set else 1 / peak
        user_channels *= scale
        links, paths = _links(stations, elements, scale * 10 ** (levels.link_gain_db / 20))
        site = Site(
            user_channels,
            links,
            levels.noise_power,
            user_positions=users.astype(np.float32),
            bs_positions=stations,
            element_positions=elements,
            bs_azimuths=azimuths,
            link_paths=paths,
        )
        return hardware.impair(site)

    def _validate(self, bs: int, antennas: int) -> None:
        check_range("bs", bs, 1)
        check_range("antennas", antennas, 1)
        check_range("site.rows", self.rows, 1)
        check_range("site.spacing", self.spacing, 1e-3)
        check_range("site.user_spacing", self.user_spacing, 1e-3)
        check_range("site.link_gain_db", self.link_gain_db, -200, 200)
        check_range("site.noise_power", self.noise_power, 1e-20)
        for name in ("turn_deg", "misalignment_deg"):
            check_range(f"site.{name}", getattr(self, name), -360, 360)
        if antennas % self.rows:
            raise InputError(f"antennas={antennas} cannot be laid out in site.rows={self.rows}")
        for name in ("positions", "rotations_deg"):
            if (values := getattr(self, name)) is not None and len(values) != bs:
                raise InputError(f"site.{name} has {len(values)} entries, but bs={bs}")
        for angle in self.rotations_deg or ():
            check_range("site.rotations_deg", angle, -360, 360)
        for position in () if self.positions is None else self._stations(bs):
            check_range("x in site.positions (the walls)", position[0], 230.5, 293.2)
            check_range("y in site.positions", position[1], -1e5, 1e5)
            check_range("z in site.positions", position[2], 0)
        users = np.prod([len(axis) for axis in self._grid_axes()], dtype=float)
        require_memory(
            16 * bs * antennas * (users + bs * antennas) + 400 * users,
            f"a street with bs={bs}, antennas={antennas} and {users:,.0f} users",
        )

    def _grid_axes(self) -> list[np.ndarray]:
        return [np.arange(low, high + 1e-6, self.user_spacing) for low, high in (USER_X, USER_Y)]

    def _stations(self, bs: int) -> Float[np.ndarray, "K 3"]:
        """Facing pairs, spread evenly along the user grid when there is more than one pair."""
        if self.positions is not None:
            return coordinates("site.positions", self.positions, "[x, y, z]")
        pairs = (bs + 1) // 2
        along = [BS_Y] if pairs == 1 else np.linspace(*USER_Y, 2 * pairs + 1)[1::2].tolist()
        return np.array([[BS_X[k % 2], along[k // 2], BS_HEIGHT] for k in range(bs)])

    def _azimuths(self, stations: Float[np.ndarray, "K 3"]) -> Float[np.ndarray, " K"]:
        across = np.where(stations[:, 0] < np.mean(BS_X), 0.0, 180.0)
        facing = across if self.rotations_deg is None else np.array(self.rotations_deg, float)
        return facing + self.turn_deg + self.misalignment_deg


def trace(
    station: Float[np.ndarray, " 3"], sources: Float[np.ndarray, "U 3"]
) -> tuple[Complex[np.ndarray, "U L"], Float[np.ndarray, "U L 3"]]:
    """Each ray's gain, up to a common factor, and its direction as seen from the station.

    In float64, because a path is some 10,000 wavelengths long.
    """
    images = np.repeat(sources[:, None], RAYS, axis=1)
    for ray, (axis, coordinate) in enumerate(MIRRORS, start=1):
        images[:, ray, axis] = 2 * coordinate - images[:, ray, axis]
    offsets = images - station
    lengths = np.linalg.norm(offsets, axis=-1)
    directions = offsets / lengths[..., None]
    gains = np.exp(-2j * np.pi * lengths / WAVELENGTH) / lengths
    for ray, (axis, _) in enumerate(MIRRORS, start=1):
        gains[:, ray] *= _fresnel(np.abs(directions[:, ray, axis]), ground=axis == 2)
    return gains, directions


def _fresnel(cosine: Float[np.ndarray, " U"], ground: bool) -> Complex[np.ndarray, " U"]:
    """Reflection of a vertically polarized wave: TM at the ground, TE at a wall."""
    refracted = np.sqrt(CONCRETE_PERMITTIVITY - 1 + cosine**2)
    incident = cosine * (CONCRETE_PERMITTIVITY if ground else 1)
    return (incident - refracted) / (incident + refracted)


def _rays(stations: Float[np.ndarray, "K 3"], users: Float[np.ndarray, "U 3"]) -> Rays:
    """The street as a ray tracer would give it, for arrays that have no closed form."""

    def paths(station: np.ndarray, receivers: np.ndarray) -> Paths:
        gains, directions = trace(station, receivers)
        # A mirror reverses one component of a ray's direction; the far end looks back along it.
        flips = np.array([[1, 1, 1], *(1 - 2 * np.eye(3)[axis] for axis, _ in MIRRORS)])
        angles = angles_of(directions), angles_of(-directions * flips)
        return Paths(GAIN_AT_ONE_METRE * gains, np.zeros(gains.shape), *angles)

    pairs = permutations(range(len(stations)), 2)
    links = {(k, q): paths(stations[q], stations[k][None]) for k, q in pairs}
    return Rays([paths(station, users) for station in stations], links, users, stations)


def _check_apart(stations: Float[np.ndarray, "K 3"], users: Float[np.ndarray, "U 3"]) -> None:
    for k, station in enumerate(stations):
        others = np.concatenate([stations[:k], users])
        if np.linalg.norm(others - station, axis=-1).min() < 0.01:
            raise InputError(f"site.positions puts BS {k} on top of another BS or a user")


def _user_channels(
    stations: Float[np.ndarray, "K 3"],
    elements: Float[np.ndarray, "K M 3"],
    users: Float[np.ndarray, "U 3"],
) -> Complex[np.ndarray, "K U M"]:
    bs, antennas, _ = elements.shape
    channels = np.empty((bs, len(users), antennas), np.complex64)
    block = min(len(users), max(1, _ENTRIES_PER_BLOCK // antennas))
    for start in range(0, len(users), block):
        # The last block overlaps the one before, so that one shape is compiled.
        rows = slice(min(start, len(users) - block), start + block)
        for k in range(bs):
            channels[k, rows] = user_channel(elements[k], *trace(stations[k], users[rows]))
    return channels


def _links(
    stations: Float[np.ndarray, "K 3"], elements: Float[np.ndarray, "K M 3"], scale: float
) -> tuple[Complex[np.ndarray, "K K M M"], Complex[np.ndarray, "K K L M"]]:
    bs, antennas, _ = elements.shape
    links = np.zeros((bs, bs, antennas, antennas), np.complex64)
    paths = np.zeros((bs, bs, RAYS, antennas), np.complex64)
    for k, q in combinations(range(bs), 2):
        (gains,), (at_k,) = trace(stations[k], stations[q][None])
        _, (at_q,) = trace(stations[q], stations[k][None])
        gains = scale * gains
        links[k, q] = link_matrix(elements[k], elements[q], gains, at_k, at_q)
        links[q, k] = links[k, q].conj().T  # the paper's reciprocity
        paths[k, q] = gains[:, None] * array_response(elements[k], at_k)
        paths[q, k] = gains.conj()[:, None] * array_response(elements[q], at_q)
    return links, paths
