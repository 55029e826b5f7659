"""`site=deepmimo`: channels built from a DeepMIMO scenario's rays. See docs/deepmimo.md."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Int
from tqdm.auto import tqdm

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.formats.matlab import read_mat
from jaxbeam.memory import require_memory
from jaxbeam.sites.deepmimo import v2, v3, v4
from jaxbeam.sites.deepmimo.generated import Generated
from jaxbeam.sites.deepmimo.late_paths import describe_loss, without_late
from jaxbeam.sites.deepmimo.links import bs_among_users, read_links
from jaxbeam.sites.deepmimo.scenario import Scenario
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, LinkBudget
from jaxbeam.sites.rays import Paths, Rays
from jaxbeam.sites.settings import Antennas
from jaxbeam.sites.site import Site
from jaxbeam.sites.traced import TracedSource

_READERS = (
    (v4.RAY_FILE, v4.ScenarioV4),
    (v3.RAY_FILE, v3.ScenarioV3),
    (v2.RAY_FILE, v2.ScenarioV2),
)
_BYTES_PER_PAIR = 900  # the rays between a BS and a user, at about ten paths

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DeepMimoSite(TracedSource):
    path: str | None = None  # a v2, v3 or v4 folder, or a generator's saved output
    bs_ids: list[int] | None = None  # DeepMIMO's numbers; by default all, or the first `bs`
    tx_sets: list[int] | None = None  # v4's transmitter sets, in place of bs_ids
    user_rows: list[int] | None = None  # [first, last], counted from 1
    subsample: float = 1.0  # the share of users that is kept
    paths: int | None = None  # the most for each receiver; by default all
    subcarriers: int = 512
    subcarrier: int = 0
    missing_links: str = "refuse"  # or line_of_sight, or zero
    rx_sets: list[int] | None = None  # v4's receiver sets; by default all that hold users
    drop_late_paths: bool = False  # those that outlast an OFDM symbol, as the generators do

    @checked
    def build(
        self,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
    ) -> Site:
        if self.path is None:
            raise InputError("site=deepmimo needs site.path=FOLDER")
        self._validate()
        scenario = open_scenario(Path(self.path).expanduser())
        if self.rx_sets is not None:
            if not isinstance(scenario, v4.ScenarioV4):
                raise InputError(
                    f"site.rx_sets is for v4 scenarios: use site.user_rows for {self.path}"
                )
            scenario.choose_users(self.rx_sets)
        bs_ids = self._chosen_bs(scenario, bs)
        among_users = bs_among_users(scenario, bs_ids)
        users = self._chosen_users(scenario, among_users)
        arrays = self.mount(len(bs_ids), antennas, hardware)
        require_memory(
            (_BYTES_PER_PAIR + 16 * arrays.positions.shape[1]) * len(bs_ids) * len(users),
            f"{self.path} with {len(bs_ids)} BSs and {len(users):,} users (choose fewer with "
            "site.bs_ids, site.user_rows or site.subsample)",
        )
        rays = self._rays(scenario, bs_ids, users, among_users, link.bandwidth_hz)
        return hardware.impair(self.assemble(rays, arrays, link, self.path, self.subcarriers))

    def _validate(self) -> None:
        check_choice("site.missing_links", self.missing_links, ("refuse", "line_of_sight", "zero"))
        check_range("site.subsample", self.subsample, 1e-9, 1)
        check_range("site.subcarriers", self.subcarriers, 1)
        check_range("site.subcarrier", self.subcarrier, 0, self.subcarriers - 1)
        if self.paths is not None:
            check_range("site.paths", self.paths, 1)

    def _chosen_bs(self, scenario: Scenario, bs: int | None) -> list[int]:
        name, chosen = "site.bs_ids", self.bs_ids
        if self.tx_sets is not None and isinstance(scenario, v4.ScenarioV4):
            name, chosen = "site.tx_sets", scenario.bs_ids_of(self.tx_sets)
            if self.bs_ids is not None:
                log.warning(f"{self.path} is a v4 scenario: {name}={self.tx_sets} chooses the BSs")
        elif self.tx_sets is not None and chosen is None:
            raise InputError(f"site.tx_sets is for v4 scenarios: use site.bs_ids for {self.path}")
        if chosen is None:
            name, chosen = str(self.path), scenario.bs_ids[:bs]
        if self.tx_sets is None and isinstance(scenario, v4.ScenarioV4):
            chosen = self._by_name_or_place(scenario, chosen)
        if not chosen or len(set(chosen)) < len(chosen) or not set(chosen) <= set(scenario.bs_ids):
            raise InputError(
                f"{name} must choose distinct BSs among those in {self.path}, "
                f"{scenario.bs_ids}, not {chosen}"
            )
        if bs not in (None, len(chosen)):
            raise InputError(f"bs={bs} contradicts {name}, which has {len(chosen)} BSs")
        return chosen

    def _by_name_or_place(self, scenario: v4.ScenarioV4, chosen: list[int]) -> list[int]:
        """Programs for format version 1 count the sets, so say where the two ways differ."""
        places = {p: bs for p, bs in scenario.bs_ids_by_place().items() if bs in scenario.bs_ids}
        wanted = list(places)[: len(chosen)] if self.bs_ids is None else chosen
        placed = [places[place] for place in wanted if place in places]
        if placed == chosen or len(set(placed)) < len(chosen):
            return chosen
        if not set(chosen) <= set(scenario.bs_ids):
            names = ", ".join(map(scenario.bs_name, placed))
            log.warning(
                f"{self.path} has the BSs {scenario.bs_ids}, so site.bs_ids={chosen} counts its "
                f"transmitters from 1: {names}"
            )
            return placed
        sets = scenario.tx_sets_of(placed)
        advice = f". If you counted those, use site.tx_sets={sets}"
        advice *= scenario.bs_ids_of(sets) == placed
        log.warning(
            f"{self.path}: the BSs are {', '.join(map(scenario.bs_name, chosen))}, by the numbers "
            f"in their names and not by the order of their sets{advice}"
        )
        return chosen

    def _chosen_users(
        self, scenario: Scenario, among_users: dict[int, list[int]]
    ) -> Int[np.ndarray, " U"]:
        users: np.ndarray = np.arange(scenario.user_count)
        if self.user_rows is not None:
            rows = scenario.rows()
            if len(self.user_rows) != 2 or not (
                1 <= self.user_rows[0] <= self.user_rows[1] <= len(rows)
            ):
                raise InputError(
                    f"site.user_rows must be [first, last] within the rows of {self.path}, "
                    f"1 to {len(rows)}, not {self.user_rows}"
                )
            users = np.concatenate(rows[self.user_rows[0] - 1 : self.user_rows[1]])
        stations = np.isin(users, [user for points in among_users.values() for user in points])
        if stations.any():
            log.warning(
                f"{self.path}: {stations.sum()} of the receivers stand where a BS does, and are "
                "read as BSs, not users. Their rays are the links, whatever site.missing_links says"
            )
            users = users[~stations]
        if not len(users):
            raise InputError(f"{self.path} holds no users")
        kept = max(1, round(self.subsample * len(users)))
        return np.sort(np.random.default_rng(0).permutation(users)[:kept])

    def _rays(
        self,
        scenario: Scenario,
        bs_ids: list[int],
        users: Int[np.ndarray, " U"],
        among_users: dict[int, list[int]],
        bandwidth: float,
    ) -> Rays:
        links = read_links(scenario, bs_ids, among_users, self.missing_links, str(self.path))
        links = {pair: paths[:, : self.paths] for pair, paths in links.items()}
        user_paths = []
        for bs in tqdm(bs_ids, "Reading rays", unit="BS", delay=2, leave=False):
            paths, user_positions = scenario.users(bs, users)
            user_paths.append(paths[:, : self.paths])
        symbol = self.subcarriers / bandwidth
        if self.drop_late_paths and (loss := describe_loss(user_paths, links.values(), symbol)):
            log.warning(f"site.drop_late_paths=true drops {loss}")
            user_paths = [without_late(paths, symbol) for paths in user_paths]
            links = {pair: without_late(paths, symbol) for pair, paths in links.items()}
        for k, paths in enumerate(user_paths):
            user_paths[k] = self._at_subcarrier(paths, symbol)
        links = {pair: self._at_subcarrier(paths, symbol) for pair, paths in links.items()}
        known = [scenario.bs_position(bs) for bs in bs_ids]
        positions = None if any(position is None for position in known) else np.array(known)
        names = [scenario.bs_name(bs) for bs in bs_ids]
        return Rays(user_paths, links, user_positions, positions, scenario.frequency, names)

    def _at_subcarrier(self, paths: Paths, symbol: float) -> Paths:
        """DeepMIMO's OFDM model, in which the subcarriers share the power."""
        turn = np.exp(-2j * np.pi * self.subcarrier * paths.delays.astype(float) / symbol)
        return replace(paths, gains=paths.gains * turn / np.sqrt(self.subcarriers))


def open_scenario(path: Path) -> Scenario:
    """The reader for a folder's version. Archives often unpack a level down, so look there too."""
    if not path.is_dir():
        if path.exists() and path.suffix.lower() != ".mat":
            raise InputError(f"{path} is a file: site.path needs an unpacked scenario folder")
        if generated := Generated.find(path, read_mat(path)):
            return generated
        raise InputError(f"{path} is not a generator's output: give the scenario's whole folder")
    for folders in ([path], sorted(filter(Path.is_dir, path.iterdir()))):
        found = {
            folder: reader
            for pattern, reader in reversed(_READERS)
            for folder in folders
            if any(pattern.fullmatch(file.name) for file in folder.iterdir())
        }
        if len(found) > 1:
            names = ", ".join(sorted(folder.name for folder in found)[:8])
            raise InputError(f"{path} holds several scenarios or scenes ({names}): choose one")
        for folder, reader in found.items():
            return reader(folder)
    raise InputError(
        f"{path} holds no DeepMIMO rays: expected power_t*_tx*_r*.npz (v4), BS*_UE_*.mat (v3) "
        "or *.CIR.mat (v2)"
    )
