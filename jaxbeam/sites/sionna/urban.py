"""`site=urban`: 3GPP's dense urban network, from Sionna's TR 38.901 model. See docs/urban.md."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.memory import require_memory
from jaxbeam.radio.channels import Arrays, response, tr38901_gain
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, LinkBudget
from jaxbeam.sites.rays import Paths, Rays, angles_of, unit_vectors
from jaxbeam.sites.settings import Antennas, as_list
from jaxbeam.sites.sionna.process import drawn_rays
from jaxbeam.sites.site import Site
from jaxbeam.sites.traced import TracedSource
from jaxbeam.trees import take

SECTORS = 3
_AZIMUTHS_DEG = [60.0, 180.0, 300.0]  # of Sionna's layout
_ANTENNAS = 64
_LEVELS = LinkBudget(bs_power_dbm=40, user_power_dbm=23, bandwidth_mhz=100, noise_figure_db=7)
_SECTOR_MARGIN_DB = 6  # under a user's best sector; more than fading makes up over a panel
_RAY_BYTES = 401 * 7 * 4  # of one link


@dataclass(frozen=True)
class Urban(TracedSource):
    """The defaults are TR 38.858's. BS k is sector k % 3 of mast k // 3."""

    rows: Any = 4
    pattern: Any = field(default="tr38901", kw_only=True)
    scenario: str = "uma"  # urban macro, or umi for urban micro
    rings: int = 1  # of masts around the middle one
    distance: float = 200.0  # metres between masts
    users: int = 50  # dropped in each sector
    seed: int = 0  # of the drop
    frequency_ghz: float = 30.0
    isolation_db: float | None = None  # between sectors of one mast; by default perfect
    cache: str | None = None  # a folder; by default ~/.cache/jaxbeam/sionna

    @property
    def masts(self) -> int:
        return 1 + 3 * self.rings * (self.rings + 1)

    @property
    def request(self) -> dict[str, Any]:
        """All that the draw depends on."""
        names = ("scenario", "rings", "users", "seed")
        sizes = {"distance": float(self.distance), "frequency": 1e9 * self.frequency_ghz}
        return {name: getattr(self, name) for name in names} | sizes

    @checked
    def build(
        self,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
    ) -> Site:
        self._validate(bs)
        if antennas is None and hardware.response is None:
            antennas = _ANTENNAS
        azimuths = _AZIMUTHS_DEG if self.rotations_deg is None else self.rotations_deg
        facing = replace(
            self,
            rotations_deg=self._at_each_mast(azimuths),
            tilts_deg=self._at_each_mast(self.tilts_deg),
            rolls_deg=self._at_each_mast(self.rolls_deg),
        )
        arrays = facing.mount(SECTORS * self.masts, antennas, hardware, centred=True)
        links = self.masts * (SECTORS * self.masts * self.users + (self.masts - 1) / 2)
        drawn = drawn_rays(self.request, self.cache, int(links))
        users, user_rows = _users_by_sector(drawn, arrays)
        stations = np.repeat(drawn["masts"], SECTORS, axis=0)
        carrier = self.request["frequency"]
        rays = Rays(users, self._links(drawn, arrays), drawn["users"], stations, carrier)
        if not (self.normalize and not link.is_set):
            link = replace(_LEVELS, **{k: v for k, v in vars(link).items() if v is not None})
        # Each link's 400 rays at every antenna would outweigh the rest of the site.
        site = facing.assemble(
            replace(rays, user_rows=user_rows), arrays, link, "site=urban", link_paths=None
        )
        return hardware.impair(site)

    def _at_each_mast(self, angles: Any) -> list[float] | None:
        listed = as_list(angles)
        return None if angles is None else listed * (self.masts if len(listed) == SECTORS else 1)

    def _validate(self, bs: int | None) -> None:
        check_choice("site.scenario", self.scenario, ("uma", "umi"))
        check_range("site.rings", self.rings, 1, 10)
        check_range("site.distance", self.distance, 100 if self.scenario == "uma" else 40, 2000)
        check_range("site.users", self.users, 1)
        check_range("site.seed", self.seed, 0)
        check_range("site.frequency_ghz", self.frequency_ghz, 0.5, 100)
        if self.isolation_db is not None:
            check_range("site.isolation_db", self.isolation_db, 0, 300)
        if bs not in (None, sectors := SECTORS * self.masts):
            raise InputError(f"bs={bs} contradicts site.rings={self.rings}, with {sectors} sectors")
        require_memory(
            3.0 * _RAY_BYTES * sectors * (self.masts * self.users + sectors),
            f"site=urban with site.rings={self.rings} and site.users={self.users:,}",
        )

    def _links(self, drawn: dict[str, np.ndarray], arrays: Arrays) -> dict[tuple[int, int], Paths]:
        to_masts = [Paths.from_columns(drawn[f"links_{m}"]) for m in range(self.masts - 1)]
        links, rng = {}, np.random.default_rng(self.seed)
        for q, k in combinations(range(SECTORS * self.masts), 2):
            if gap := k // SECTORS - q // SECTORS:
                links[k, q] = to_masts[q // SECTORS][gap - 1 : gap]
            elif self.isolation_db is not None:
                links[k, q] = _leak(rng, arrays, k, q, self.isolation_db)
            else:
                continue
            links[q, k] = links[k, q].reversed()
        return links


def _users_by_sector(
    drawn: dict[str, np.ndarray], arrays: Arrays
) -> tuple[list[Paths], Int[np.ndarray, "K U"]]:
    """Each sector's paths to the users that it might serve, and each user's row among them."""
    masts = range(len(drawn["masts"]))
    paths = [Paths.from_columns(drawn[f"users_{m}"]) for m in masts]
    powers = np.zeros((SECTORS * len(masts), len(drawn["users"])))
    for k in range(len(powers)):
        own = paths[k // SECTORS]
        # Quick for so many rays. Without a measured pattern, more sectors keep them.
        heard = np.abs(own.gains) ** 2 * tr38901_gain(arrays, k, unit_vectors(own.departures))
        powers[k, drawn[f"heard_{k // SECTORS}"]] = heard.sum(axis=1)
    kept = powers >= powers.max(axis=0) * 10 ** (-_SECTOR_MARGIN_DB / 10)
    users = [
        paths[k // SECTORS][mask[drawn[f"heard_{k // SECTORS}"]]] for k, mask in enumerate(kept)
    ]
    return users, np.where(kept, kept.cumsum(axis=1) - 1, -1)


def _leak(rng: np.random.Generator, arrays: Arrays, k: int, q: int, isolation_db: float) -> Paths:
    """As many random rays as antennas, so that it is hard to null, with that mean coupling."""
    rays, axes = arrays.positions.shape[1], np.asarray(arrays.axes)
    before_panel = rng.uniform([-60, 60], [60, 120], (2, 1, rays, 2))
    departures, arrivals = angles_of(unit_vectors(before_panel) @ axes[[q, k], None])
    elements = _mean_gain(arrays, q, departures) * _mean_gain(arrays, k, arrivals)
    heard = elements > 0  # a measured array is deaf outside its table
    size = np.sqrt(10 ** (-isolation_db / 10) / np.where(heard, heard.sum() * elements, np.inf))
    gains = size * np.exp(2j * np.pi * rng.random((1, rays)))
    return Paths(gains, np.zeros((1, rays)), departures, arrivals)


def _mean_gain(
    arrays: Arrays, k: int, angles: Float[np.ndarray, "N L 2"]
) -> Float[np.ndarray, "N L"]:
    towards = unit_vectors(angles).astype(np.float32)
    return np.mean(np.abs(np.asarray(response(take(arrays, k), towards))) ** 2, axis=-1)
