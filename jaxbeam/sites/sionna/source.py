"""`site=sionna`: a scene traced with Sionna RT. See docs/sites.md."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError, check_range
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, LinkBudget
from jaxbeam.sites.rays import Paths, Rays
from jaxbeam.sites.settings import Antennas
from jaxbeam.sites.sionna.process import sionna_package, traced_rays
from jaxbeam.sites.site import Site, coordinates
from jaxbeam.sites.traced import TracedSource


@dataclass(frozen=True)
class SionnaSite(TracedSource):
    path: str | None = None  # a Mitsuba XML file, or the name of a scene that Sionna bundles
    positions: list[Any] | None = None  # [x, y, z] in metres for each BS
    area: list[Any] | None = None  # [[x_min, x_max], [y_min, y_max]] of the users
    users: int = 1000  # placed at random in the area, the same way every time
    user_height: float = 1.5  # their z
    frequency_ghz: float = 28.0
    max_depth: int = 3  # interactions along a path
    refraction: bool = False
    diffraction: bool = False
    samples: int = 30_000  # rays launched in search of paths
    cache: str | None = None  # a folder; by default ~/.cache/jaxbeam/sionna

    @checked
    def build(
        self,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
    ) -> Site:
        if self.path is None or self.positions is None or self.area is None:
            raise InputError(
                "site=sionna needs site.path=SCENE, site.positions=[[x,y,z],...] and "
                "site.area=[[x_min,x_max],[y_min,y_max]]; site=canyon is a complete example"
            )
        self._validate()
        stations, users = _stations(self.positions, bs), self._user_positions(self.area)
        arrays = self.mount(len(stations), antennas, hardware, centred=True)
        rays = self._trace(_scene_file(self.path), stations, users)
        return hardware.impair(self.assemble(rays, arrays, link, self.path))

    def _validate(self) -> None:
        check_range("site.users", self.users, 1, 10**7)
        check_range("site.user_height", self.user_height, -1e5, 1e5)
        check_range("site.frequency_ghz", self.frequency_ghz, 1e-3, 1e4)
        check_range("site.max_depth", self.max_depth, 0, 100)
        check_range("site.samples", self.samples, 1, 10**8)

    def _user_positions(self, area: list[Any]) -> Float[np.ndarray, "U 3"]:
        sides = coordinates("site.area", area, "[min, max]")
        if len(sides) != 2 or (np.diff(sides) < 0).any():
            raise InputError(f"site.area must be [[x_min, x_max], [y_min, y_max]], not {area}")
        low, high = np.array([*sides, [self.user_height] * 2]).T
        return np.random.default_rng(0).uniform(low, high, (self.users, 3))

    def _trace(
        self, scene: Path, stations: Float[np.ndarray, "K 3"], users: Float[np.ndarray, "U 3"]
    ) -> Rays:
        frequency = 1e9 * self.frequency_ghz
        request = {
            "scene": str(scene.resolve()),
            "frequency": frequency,
            "stations": stations.tolist(),
            "users": users.tolist(),
            "max_depth": self.max_depth,
            "refraction": self.refraction,
            "diffraction": self.diffraction,
            "samples": self.samples,
        }
        found = traced_rays(request, self.cache)
        traced = {name: Paths.from_columns(columns) for name, columns in found.items()}
        links = {}
        for q, k in combinations(range(len(stations)), 2):
            links[k, q] = traced[f"links_{q}"][k - q - 1 : k - q]
            links[q, k] = links[k, q].reversed()
        user_paths = [traced[f"users_{k}"] for k in range(len(stations))]
        return Rays(user_paths, links, users, stations, frequency)


def _stations(positions: list[Any], bs: int | None) -> Float[np.ndarray, "K 3"]:
    stations = coordinates("site.positions", positions, "[x, y, z]")
    if bs not in (None, len(positions)):
        raise InputError(f"bs={bs} contradicts site.positions, which has {len(positions)} entries")
    if len(np.unique(stations, axis=0)) < len(positions):
        raise InputError("site.positions puts two BSs in the same place")
    return stations


def _scene_file(scene: str) -> Path:
    folder = Path(str(sionna_package().locate_file("sionna/rt/scenes")))
    bundled = {file.stem: file for file in sorted(folder.glob("*/*.xml"))}
    file = Path(scene).expanduser()
    if scene in bundled and not file.is_file():
        return bundled[scene]
    if not file.exists():
        raise InputError(f"{file} does not exist, and Sionna's scenes are {', '.join(bundled)}")
    return file
