"""DeepMIMO v3 ray folders: params.mat, BSk_UE_FIRST-END.mat and BSk_BS.mat."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxbeam.errors import InputError
from jaxbeam.formats.matlab import read_mat
from jaxbeam.sites.deepmimo.scenario import Scenario, expecting, read_parameters
from jaxbeam.sites.rays import Paths, pad_paths

RAY_FILE = re.compile(r"BS(\d+)_UE_(\d+)-(\d+)\.mat")
# A receiver's rows are phase, delay, power, two arrival angles and two departure angles.
_ROWS = [2, 0, 1, 5, 6, 3, 4]


class ScenarioV3(Scenario):
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # The scenes of a dynamic scenario share one file, a level up.
        places = [folder / "params.mat", folder.resolve().parent / "params.mat"]
        self._parameters = read_parameters(next(filter(Path.exists, places), places[0]))
        found = (RAY_FILE.fullmatch(file.name) for file in folder.iterdir())
        self._parts = sorted((int(m[1]), int(m[2]), int(m[3]), m[0]) for m in found if m)
        self._positions: dict[int, np.ndarray] = {}
        self.bs_ids = sorted({part[0] for part in self._parts})
        self.user_count = self._parameters.user_count
        self.frequency = self._parameters.frequency

    def rows(self) -> list[Int[np.ndarray, " _"]]:
        return self._parameters.rows()

    def bs_position(self, bs: int) -> Float[np.ndarray, " 3"] | None:
        names = [f"BS{bs}_BS.mat", next(part[3] for part in self._parts if part[0] == bs)]
        for name in names:
            if bs not in self._positions:
                with self._if_readable(name):
                    self._read(bs, name, ("tx_loc", "rx_locs"))
        return self._positions.get(bs)

    def user_positions(self) -> Float[np.ndarray, "U 3"] | None:
        positions = np.full((self.user_count, 3), np.nan)
        for bs, first, end, name in self._parts:
            if np.isnan(positions[first:end]).any():
                with self._if_readable(name):
                    positions[first:end] = self._read(bs, name, ("rx_locs",))["rx_locs"][:, :3]
        return positions

    def users(
        self, bs: int, users: Int[np.ndarray, " U"]
    ) -> tuple[Paths, Float[np.ndarray, "U 3"] | None]:
        tables: dict[int, np.ndarray] = {}
        positions = np.empty((len(users), 3))
        for owner, first, end, name in self._parts:
            inside = (first <= users) & (users < end)
            if owner == bs and inside.any():
                with expecting(self._folder / name):
                    contents = self._read(bs, name)
                    cells = _cells(contents)
                    tables |= {u: self._table(cells[u - first]) for u in users[inside].tolist()}
                    positions[inside] = contents["rx_locs"][users[inside] - first, :3]
        if missing := [user for user in users.tolist() if user not in tables]:
            raise InputError(
                f"{self._folder} has no BS{bs}_UE_*.mat file for users {missing[0]} to "
                f"{missing[-1]}: add it, or choose other users with site.user_rows"
            )
        return Paths.from_columns(pad_paths([tables[user] for user in users.tolist()])), positions

    def links(self, bs: int) -> dict[int, Paths]:
        file = self._folder / f"BS{bs}_BS.mat"
        if not file.exists():
            return {}
        with expecting(file):
            tables = [self._table(cell) for cell in _cells(self._read(bs, file.name))]
        paths = Paths.from_columns(pad_paths(tables))
        return {k + 1: paths[k : k + 1] for k in range(len(tables))}

    @contextmanager
    def _if_readable(self, name: str) -> Iterator[None]:
        """A missing or damaged file is reported when its rays are wanted, and only then."""
        with suppress(InputError), expecting(self._folder / name):
            yield

    def _read(self, bs: int, name: str, only: tuple[str, ...] | None = None) -> dict[str, Any]:
        contents = read_mat(self._folder / name, only)
        if "tx_loc" in contents:
            self._positions[bs] = contents["tx_loc"].ravel()[:3].astype(float)
        elif name.endswith("_BS.mat") and len(contents.get("rx_locs", ())) >= bs:
            self._positions[bs] = contents["rx_locs"][bs - 1, :3].astype(float)
        return contents

    def _table(self, cell: Any) -> Float[np.ndarray, "7 L"]:
        rows = cell["p"] if isinstance(cell, dict) else cell
        if not np.size(rows):
            return np.empty((7, 0))
        table = rows[_ROWS].astype(float)
        table[0] = np.where(table.any(axis=0), table[0], np.nan)  # zero padding
        table[0] -= self._parameters.transmit_power_dbm
        return table


def _cells(contents: dict[str, Any]) -> list[Any]:
    """One cell a receiver. Of two polarizations, DeepMIMO too takes the vertical by default."""
    cells = contents["channels_VV" if "channels_VV" in contents else "channels"]
    if not isinstance(cells, list | dict) and np.size(cells):
        raise TypeError("channels is not a cell array")
    return [cells] if isinstance(cells, dict) else list(cells)
