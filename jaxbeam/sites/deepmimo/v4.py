"""DeepMIMO v4 folders: params.json, and one matrix a file, such as power_t000_tx000_r001.npz.

The files are read here because `deepmimo.load` unpickles them, lower-cases their path and offers
to download what it cannot find.
"""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from jaxbeam.errors import InputError
from jaxbeam.files import read_json
from jaxbeam.formats.arrays import SUFFIXES, read_contents
from jaxbeam.sites.deepmimo.scenario import Grid, expecting, number
from jaxbeam.sites.rays import Paths

RAY_FILE = re.compile(r"power_t(\d+)_tx(\d+)_r(\d+)\.(?:npz|npy|mat)")
_MATRICES = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el")
_SAME_PLACE = 0.01  # metres

Pair = tuple[int, int, int]  # the transmitter's set, its index there, and the receivers' set


class ScenarioV4:
    """Transmitters are numbered from 1 in the order of their sets, and then within each set."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        places = [folder / "params.json", folder.resolve().parent / "params.json"]
        file = next(filter(Path.exists, places), places[0])
        parameters = read_json(file)
        found = (RAY_FILE.fullmatch(entry.name) for entry in folder.iterdir())
        self._pairs = sorted({(int(m[1]), int(m[2]), int(m[3])) for m in found if m})
        with expecting(file):
            sets = dict(sorted((int(s["id"]), s) for s in parameters["txrx_sets"].values()))
            self.frequency = number(parameters["rt_params"], "frequency")
            if any(s.get("num_ant", 1) > 1 and not s.get("dual_pol") for s in sets.values()):
                raise InputError(f"{file}: the rays were traced for each antenna, not each array")
            self._transmitters = [
                (i, index)
                for i, s in sets.items()
                if s["is_tx"]
                for index in range(s["num_points"])
            ]
            sizes = {i: int(s["num_points"]) for i, s in sets.items() if not s["is_tx"]}
        traced = {pair[:2]: pair for pair in self._pairs if pair[2] in sizes}
        self._positions = {
            bs: self._points("tx_pos", traced[transmitter])[0]
            for bs, transmitter in enumerate(self._transmitters, start=1)
            if transmitter in traced
        }
        examples = {pair[2]: pair for pair in reversed(self._pairs) if pair[2] in sizes}
        self._user_sets = {
            i: self._points("rx_pos", examples[i])
            for i in sorted(examples)
            if sizes[i] > len(self._transmitters)
            or not all(map(self._bs_at, self._points("rx_pos", examples[i])))
        }
        if not self._user_sets:
            raise InputError(f"{folder} holds no rays from a BS to users")
        self.bs_ids = list(self._positions)
        self.user_count = sum(map(len, self._user_sets.values()))

    def bs_ids_of(self, tx_sets: list[int]) -> list[int]:
        held = sorted({tx_set for tx_set, _ in self._transmitters})
        if unknown := [tx_set for tx_set in tx_sets if tx_set not in held]:
            raise InputError(f"{self._folder} has the transmitter sets {held}, not {unknown}")
        numbered = list(enumerate(self._transmitters, start=1))
        return [bs for wanted in tx_sets for bs, (tx_set, _) in numbered if tx_set == wanted]

    def grids(self) -> list[Grid]:
        """Rows as `deepmimo.load(compat_v3=True)` counts them: after the first grid, by column."""
        grids: list[Grid] = []
        for rx_set, points in self._user_sets.items():
            # DeepMIMO's Sionna converter lists the BSs before the users.
            skipped = len(list(takewhile(self._bs_at, points)))
            across, along = (len(np.unique(axis)) for axis in points[skipped:, :2].T)
            if across * along != len(points) - skipped:
                raise InputError(
                    f"{self._folder}: the users of set {rx_set} are not on a grid, so they have "
                    "no rows: use site.subsample in place of site.user_rows"
                )
            shape = (across, along, True) if grids else (along, across, False)
            grids.append(Grid(*shape, skipped))
        return grids

    def bs_position(self, bs: int) -> Float[np.ndarray, " 3"] | None:
        return self._positions[bs]

    def users(
        self, bs: int, users: Int[np.ndarray, " U"]
    ) -> tuple[Paths, Float[np.ndarray, "U 3"] | None]:
        blocks, first = [], 0
        for rx_set, points in self._user_sets.items():
            inside = users[(first <= users) & (users < first + len(points))] - first
            if len(inside):
                blocks.append(self._columns((*self._transmitters[bs - 1], rx_set), inside))
            first += len(points)
        longest = max(1, *(block.shape[2] for block in blocks))
        padded = [np.pad(b, [(0, 0), (0, 0), (0, longest - b.shape[2])]) for b in blocks]
        positions = np.concatenate(list(self._user_sets.values()))[users]
        return Paths.from_columns(np.concatenate(padded, axis=1)), positions

    def links(self, bs: int) -> dict[int, Paths]:
        """Both ends are told by position: DeepMIMO's Sionna converter misnumbers these files."""
        links = {}
        for pair in self._pairs:
            if (
                pair[2] not in self._user_sets
                and self._bs_at(self._points("tx_pos", pair)[0]) == bs
            ):
                receivers = self._points("rx_pos", pair)
                paths = Paths.from_columns(self._columns(pair, np.arange(len(receivers))))
                for index, point in enumerate(receivers):
                    links[self._bs_at(point, besides=bs)] = paths[index : index + 1]
        return links

    def _bs_at(self, point: Float[np.ndarray, " 3"], besides: int = 0) -> int:
        """The BS at a point, or 0."""
        near = (bs for bs, p in self._positions.items() if np.abs(p - point).max() < _SAME_PLACE)
        return next((bs for bs in near if bs != besides), 0)

    def _file(self, matrix: str, pair: Pair) -> Path:
        stem = "{}_t{:03}_tx{:03}_r{:03}".format(matrix, *pair)
        files = [self._folder / f"{stem}{suffix}" for suffix in SUFFIXES]
        return next(filter(Path.exists, files), files[0])

    def _matrix(self, matrix: str, pair: Pair) -> np.ndarray:
        file = self._file(matrix, pair)
        return read_contents(file)[file.stem if file.suffix == ".npy" else matrix]

    def _points(self, matrix: str, pair: Pair) -> Float[np.ndarray, "N 3"]:
        with expecting(self._file(matrix, pair)):
            points = self._matrix(matrix, pair).astype(float)
            return points.reshape(max(points.size // 3, 1), 3)

    def _columns(self, pair: Pair, receivers: np.ndarray) -> Float[np.ndarray, "7 N L"]:
        columns: list[np.ndarray] = []
        for matrix in _MATRICES:
            with expecting(self._file(matrix, pair)):
                columns.append(self._matrix(matrix, pair)[receivers, :].astype(np.float32))
                if columns[-1].shape != columns[0].shape:
                    raise ValueError("its shape differs from that of the power")
        return np.stack(columns)
