"""DeepMIMO v2 ray folders: NAME.params.mat, and NAME.BS.CIR.mat, .DoD.mat and .DoA.mat."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from jaxbeam.errors import InputError
from jaxbeam.formats.matlab import read_mat
from jaxbeam.sites.deepmimo.scenario import Scenario, expecting, read_parameters
from jaxbeam.sites.rays import Paths

RAY_FILE = re.compile(r"([^.].*)\.(\d+)\.CIR\.mat")


class ScenarioV2(Scenario):
    def __init__(self, folder: Path) -> None:
        found = [match for file in folder.iterdir() if (match := RAY_FILE.fullmatch(file.name))]
        names = sorted({match[1] for match in found})
        if len(names) > 1:
            raise InputError(f"{folder} mixes the scenarios {', '.join(names)}: separate them")
        self._prefix = folder / names[0]
        self._parameters = read_parameters(self._file("params"))
        self.bs_ids = sorted(int(match[2]) for match in found)
        self._positions = None
        for file in filter(Path.exists, map(self._file, ("RX_Loc", "Loc"))):
            with expecting(file):
                self._positions = _only_array(file)[:, [1, 2, 3]].astype(float)
        # Some scenarios hold more users than their grids account for.
        self.user_count = max(
            self._parameters.user_count, 0 if self._positions is None else len(self._positions)
        )
        self.frequency = self._parameters.frequency

    def rows(self) -> list[Int[np.ndarray, " _"]]:
        return self._parameters.rows()

    def bs_position(self, bs: int) -> Float[np.ndarray, " 3"] | None:
        for file in filter(Path.exists, map(self._file, ("TX_Loc", "BSBS.TX_Loc"))):
            with expecting(file):
                return _only_array(file)[bs - 1, 1:4].astype(float)
        return None

    def user_positions(self) -> Float[np.ndarray, "U 3"] | None:
        return self._positions

    def users(
        self, bs: int, users: Int[np.ndarray, " U"]
    ) -> tuple[Paths, Float[np.ndarray, "U 3"] | None]:
        paths = self._paths(f"{bs}.{{}}", users)
        with expecting(self._file("Loc")):
            return paths, None if self._positions is None else self._positions[users]

    def links(self, bs: int) -> dict[int, Paths]:
        if not self._file(f"{bs}.CIR.BSBS").exists():
            return {}
        paths = self._paths(f"{bs}.{{}}.BSBS", None)
        return {k + 1: paths[k : k + 1] for k in range(len(paths.gains))}

    def _file(self, part: str) -> Path:
        return Path(f"{self._prefix}.{part}.mat")

    def _paths(self, pattern: str, receivers: np.ndarray | None) -> Paths:
        files = [self._file(pattern.format(kind)) for kind in ("CIR", "DoD", "DoA")]
        impulse, departure, arrival = (_records(file, receivers) for file in files)
        for file, angles in zip(files[1:], (departure, arrival), strict=True):
            if not np.array_equal(angles[0], impulse[0], equal_nan=True):
                raise InputError(f"{file} and {files[0]} list different paths")
        _, phase, delay, power = impulse
        gain = power - self._parameters.transmit_power_dbm
        return Paths.from_columns(np.stack([gain, phase, delay, *departure[1:3], *arrival[1:3]]))


def _only_array(file: Path) -> np.ndarray:
    return list(read_mat(file).values())[0]


def _records(file: Path, receivers: np.ndarray | None) -> Float[np.ndarray, "4 N L"]:
    """The number of receivers, then each one's id, path count and 4 numbers a path."""
    with expecting(file):
        stream = _only_array(file).ravel()
        held = int(stream[0])
        receivers = np.arange(held) if receivers is None else receivers
        if receivers[-1] >= held:
            raise InputError(f"{file} holds {held:,} users, fewer than the scenario's grid")
        starts = [3]
        for _ in range(receivers[-1]):
            starts.append(starts[-1] + 4 * int(stream[starts[-1] - 1]) + 2)
        first = np.array(starts)[receivers]
        counts = stream[first - 1].astype(int)
        user, path = np.nonzero(np.arange(counts.max()) < counts[:, None])
        records = np.full((4, len(receivers), max(counts.max(), 1)), np.nan)
        records[:, user, path] = stream[first[user] + 4 * path + np.arange(4)[:, None]]
        return records
