"""`site=street`: the paper's O1 street at 60 GHz, by the image method.

Each link has four rays: line of sight, the ground, and the wall on either side.
"""

import logging
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError, check_range
from jaxbeam.memory import require_memory
from jaxbeam.radio.arrays import rotate
from jaxbeam.radio.scene import LinkRays, Scene, UserRays
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, Levels, LinkBudget
from jaxbeam.sites.mounting import mount
from jaxbeam.sites.rays import SPEED_OF_LIGHT, empty_rays
from jaxbeam.sites.settings import Antennas, listed_bs
from jaxbeam.sites.site import Site, coordinates
from jaxbeam.sites.traced import levelled_site

CARRIER = 60e9
WAVELENGTH = SPEED_OF_LIGHT / CARRIER
GAIN_AT_ONE_METRE = WAVELENGTH / (4 * np.pi)
BS_X = (235.504, 287.504)
BS_Y, BS_HEIGHT, USER_HEIGHT = 489.504, 6.0, 2.0
USER_X, USER_Y = (242.423, 278.423), (456.971, 536.971)
# (axis, coordinate) of each mirror: the ground and the two walls. The walls' last digits set the
# reflections' phases, so that the BS-to-BS link is as strong as the ray-traced one (45 dB).
MIRRORS = ((2, 0.0), (0, 230.401), (0, 293.3005))
CONCRETE_PERMITTIVITY = 5.24 - 0.34j  # at 60 GHz
RAYS = 1 + len(MIRRORS)
_USERS_PER_BLOCK = 2**14

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Street:
    """The built-in street. With two BSs it stands in for BS 3 and 4 of DeepMIMO's O1_60."""

    positions: list[Any] | None = None  # [x, y, z] in metres for each BS
    rotations_deg: list[float] | None = None  # broadside azimuths; by default, across the street
    turn_deg: float = 0.0  # added to every array's azimuth
    # A mirror-symmetric street has nulls hundreds of dB deep. This mounting error makes them
    # no deeper than on the ray-traced link.
    misalignment_deg: float = 0.05
    # `rows`, `spacing` and `pattern` are each one value, or one for each BS.
    rows: Any = 1  # more than one makes a planar array of antennas / rows columns
    spacing: Any = 0.5  # wavelengths
    user_spacing: float = 0.2  # metres
    link_gain_db: float = 37.4  # a BS's transmit power over a user's
    noise_power: float = 0.0138  # the strongest user channel entry is 1
    pattern: Any = "isotropic"  # or tr38901

    @checked
    def build(
        self,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
    ) -> Site:
        layout = antennas, self.rows, self.spacing, self.pattern
        if bs is None:
            placed = self.positions or self.rotations_deg
            bs = len(placed) if placed else listed_bs(*layout, hardware.response) or 2
        self._validate(bs)
        stations = self._stations(bs)
        azimuths = self._azimuths(stations)
        axes = np.stack([rotate(np.eye(3), float(np.radians(angle))) for angle in azimuths])
        arrays = mount(axes, *layout, hardware)
        self._require_memory(bs, arrays.positions.shape[1])
        users = np.stack(np.meshgrid(*self._grid_axes(), [USER_HEIGHT]), axis=-1).reshape(-1, 3)
        _check_apart(stations, users)
        levels = Levels(self.link_gain_db, self.noise_power)
        if link.is_set:
            if levels != (Street.link_gain_db, Street.noise_power):
                log.warning("link.* sets the levels in place of site.link_gain_db and noise_power.")
            levels = link.levels()
        conjugate = (
            arrays.measured is not None
        )  # a real array sends with the response it hears with
        rays = _user_rays(stations, users), _link_rays(stations, conjugate)
        site = levelled_site(
            Scene(*rays, arrays, CARRIER, levels.noise_power, conjugate),
            GAIN_AT_ONE_METRE if link.is_set else None,
            levels.link_gain_db,
            "street",
            user_positions=users.astype(np.float32),
            bs_positions=stations,
            bs_azimuths=azimuths,
        )
        return hardware.impair(_exactly_reciprocal(site))

    def _validate(self, bs: int) -> None:
        check_range("bs", bs, 1)
        check_range("site.user_spacing", self.user_spacing, 1e-3)
        check_range("site.link_gain_db", self.link_gain_db, -200, 200)
        check_range("site.noise_power", self.noise_power, 1e-20)
        for name in ("turn_deg", "misalignment_deg"):
            check_range(f"site.{name}", getattr(self, name), -360, 360)
        for name in ("positions", "rotations_deg"):
            if (values := getattr(self, name)) is not None and len(values) != bs:
                raise InputError(f"site.{name} has {len(values)} entries, but bs={bs}")
        for angle in self.rotations_deg or ():
            check_range("site.rotations_deg", angle, -360, 360)
        for position in () if self.positions is None else self._stations(bs):
            check_range("x in site.positions (the walls)", position[0], 230.5, 293.2)
            check_range("y in site.positions", position[1], -1e5, 1e5)
            check_range("z in site.positions", position[2], 0)
        self._require_memory(bs, antennas=1)  # before anything is made for each BS

    def _require_memory(self, bs: int, antennas: int) -> None:
        users = np.prod([len(axis) for axis in self._grid_axes()], dtype=float)
        array = f", antennas={antennas}" * (antennas > 1)
        require_memory(
            16 * bs * antennas * (users + bs * antennas) + 40 * RAYS * bs * users,
            f"a street with bs={bs}{array} and {users:,.0f} users",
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
) -> tuple[Complex[np.ndarray, "U L"], Float[np.ndarray, "U L"], Float[np.ndarray, "U L 3"]]:
    """Each ray's gain, up to a common factor, its delay, and its direction from the station.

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
    return gains, lengths / SPEED_OF_LIGHT, directions


def _fresnel(cosine: Float[np.ndarray, " U"], ground: bool) -> Complex[np.ndarray, " U"]:
    """Reflection of a vertically polarized wave: TM at the ground, TE at a wall."""
    refracted = np.sqrt(CONCRETE_PERMITTIVITY - 1 + cosine**2)
    incident = cosine * (CONCRETE_PERMITTIVITY if ground else 1)
    return (incident - refracted) / (incident + refracted)


def _check_apart(stations: Float[np.ndarray, "K 3"], users: Float[np.ndarray, "U 3"]) -> None:
    for k, station in enumerate(stations):
        others = np.concatenate([stations[:k], users])
        if np.linalg.norm(others - station, axis=-1).min() < 0.01:
            raise InputError(f"site.positions puts BS {k} on top of another BS or a user")


def _user_rays(stations: Float[np.ndarray, "K 3"], users: Float[np.ndarray, "U 3"]) -> UserRays:
    rays = empty_rays((len(stations), len(users), RAYS), ends=1)
    for k, station in enumerate(stations):
        for start in range(0, len(users), _USERS_PER_BLOCK):
            rows = slice(start, start + _USERS_PER_BLOCK)
            for whole, part in zip(rays, trace(station, users[rows]), strict=True):
                whole[k, rows] = part
    return UserRays(*rays)


def _link_rays(stations: Float[np.ndarray, "K 3"], transmit_conjugate: bool) -> LinkRays:
    """The way back is Hᴴ, as in the paper, or with `transmit_conjugate` Hᵀ."""
    gains, delays, arrivals, _ = empty_rays((len(stations), len(stations), RAYS), ends=2)
    gains = gains.astype(complex)  # rounded once, after they are scaled
    for k, q in combinations(range(len(stations)), 2):
        gains[k, q], delays[k, q], arrivals[k, q] = trace(stations[k], stations[q][None])
        _, delays[q, k], arrivals[q, k] = trace(stations[q], stations[k][None])
        gains[q, k] = gains[k, q] if transmit_conjugate else gains[k, q].conj()
    return LinkRays(gains, delays, arrivals, arrivals.swapaxes(0, 1))


def _exactly_reciprocal(site: Site) -> Site:
    """Rounding would otherwise give a deep null different depths in its two directions."""
    links = site.bs_channels.copy()
    for k, q in combinations(range(site.bs), 2):
        links[q, k] = links[k, q].T if site.transmit_conjugate else links[k, q].conj().T
    return replace(site, bs_channels=links)
