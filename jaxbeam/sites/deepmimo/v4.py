"""DeepMIMO v4 folders: params.json, and one matrix a file, such as power_t000_tx000_r001.npz.

The files are read here because `deepmimo.load` unpickles them, lower-cases their path and offers
to download what it cannot find.
"""

import re
from itertools import count, zip_longest
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxbeam.errors import InputError
from jaxbeam.files import read_json
from jaxbeam.formats.arrays import SUFFIXES, read_contents
from jaxbeam.sites.deepmimo.scenario import Grid, Scenario, expecting, number, same_place
from jaxbeam.sites.rays import Paths

RAY_FILE = re.compile(r"power_t(\d+)_tx(\d+)_r(\d+)\.(?:npz|npy|mat)")
_MATRICES = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el")
_BS_NUMBER = re.compile(r"(?:bs|tx|transmitter|station)[\W_]*(\d+)(?![\d.]*\s*[gm]hz)", re.I)

Pair = tuple[int, int, int]  # the transmitter's set, its index there, and the receivers' set


class ScenarioV4(Scenario):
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
            self._set_names = {i: str(s.get("name") or "") for i, s in sets.items()}
            self._sizes = {i: int(s["num_points"]) for i, s in sets.items()}
            senders = [(i, n) for i, s in sets.items() if s["is_tx"] for n in range(self._sizes[i])]
        names = [self._set_names[i] if self._sizes[i] == 1 else "" for i, _ in senders]
        self._transmitters = dict(sorted(zip(_bs_numbers(names), senders, strict=True)))
        listening = [
            pair for pair in self._pairs if pair[2] in sets and (pair[2], 0) not in senders
        ]
        traced = {pair[:2]: pair for pair in listening}
        self._positions = {
            bs: self._points("tx_pos", traced[transmitter])[0]
            for bs, transmitter in self._transmitters.items()
            if transmitter in traced
        }
        examples = {pair[2]: pair for pair in reversed(listening)}
        receivers = {i: self._points("rx_pos", examples[i]) for i in sorted(examples)}
        self._user_sets = {i: p for i, p in receivers.items() if not self._at_a_bs(p).all()}
        if not self._user_sets:
            raise InputError(f"{folder} holds no rays from a BS to users")
        self.bs_ids = list(self._positions)
        self.choose_users(list(self._user_sets))

    def bs_ids_of(self, tx_sets: list[int]) -> list[int]:
        held = sorted({tx_set for tx_set, _ in self._transmitters.values()})
        if unknown := [tx_set for tx_set in tx_sets if tx_set not in held]:
            raise InputError(
                f"{self._folder} has the transmitter sets {self._listed(held)}, not {unknown}"
            )
        numbered = self._transmitters.items()
        return [bs for wanted in tx_sets for bs, (tx_set, _) in numbered if tx_set == wanted]

    def bs_ids_by_place(self) -> dict[int, int]:
        """Each BS's number, under its place in the order of the sets, from 1."""
        return dict(enumerate(sorted(self._transmitters, key=self._transmitters.__getitem__), 1))

    def tx_sets_of(self, bs_ids: list[int]) -> list[int]:
        return list(dict.fromkeys(self._transmitters[bs][0] for bs in bs_ids))

    def choose_users(self, rx_sets: list[int]) -> None:
        """From now on, users and rows are those of these receiver sets."""
        self._chosen = {i: points for i, points in self._user_sets.items() if i in rx_sets}
        if not rx_sets or len(self._chosen) < len(rx_sets):
            raise InputError(
                f"site.rx_sets must choose distinct sets among the users' sets of {self._folder}, "
                f"{self._listed(list(self._user_sets))}, not {rx_sets}"
            )
        self.user_count = sum(map(len, self._chosen.values()))

    def rows(self) -> list[Int[np.ndarray, " _"]]:
        """As `deepmimo.load(compat_v3=True)` counts them: after the first grid, by column."""
        rows, first = [], 0
        for rx_set, points in self._chosen.items():
            # BSs may be listed among the users, as DeepMIMO's Sionna converter lists them.
            for users in np.flatnonzero(~self._at_a_bs(points)), np.arange(len(points)):
                across, along = (len(np.unique(axis)) for axis in points[users, :2].T)
                if across * along == len(users):
                    break
            else:
                raise InputError(
                    f"{self._folder}: the users of set {rx_set} are not on a grid, so they have "
                    "no rows: use site.subsample in place of site.user_rows, or leave the set "
                    "out with site.rx_sets"
                )
            later = rx_set != min(self._user_sets)
            grid = Grid(across, along, True) if later else Grid(along, across)
            rows += grid.split(first + users)
            first += len(points)
        return rows

    def bs_name(self, bs: int) -> str:
        tx_set, _ = self._transmitters[bs]
        return self._set_names[tx_set] * (self._sizes[tx_set] == 1) or f"BS{bs}"

    def bs_position(self, bs: int) -> Float[np.ndarray, " 3"] | None:
        return self._positions[bs]

    def user_positions(self) -> Float[np.ndarray, "U 3"]:
        return np.concatenate(list(self._chosen.values()))

    def users(
        self, bs: int, users: Int[np.ndarray, " U"]
    ) -> tuple[Paths, Float[np.ndarray, "U 3"] | None]:
        blocks, first = [], 0
        for rx_set, points in self._chosen.items():
            inside = users[(first <= users) & (users < first + len(points))] - first
            if len(inside):
                blocks.append(self._columns(self._user_pair(bs, rx_set), inside))
            first += len(points)
        longest = max(1, *(block.shape[2] for block in blocks))
        padded = [np.pad(b, [(0, 0), (0, 0), (0, longest - b.shape[2])]) for b in blocks]
        return Paths.from_columns(np.concatenate(padded, axis=1)), self.user_positions()[users]

    def links(self, bs: int) -> dict[int, Paths]:
        """Both ends are told by position: DeepMIMO's Sionna converter misnumbers these files.

        Among the sectors of one mast, the files' numbers decide.
        """
        found = []
        for pair in self._pairs:
            if pair[2] in self._user_sets or bs not in self._at(self._points("tx_pos", pair)[0]):
                continue
            receivers = self._points("rx_pos", pair)
            paths = Paths.from_columns(self._columns(pair, np.arange(len(receivers))))
            for index, point in enumerate(receivers):
                for other in self._at(point):
                    ends = (self._transmitters[bs], self._transmitters[other])
                    agreement = (ends[0] == pair[:2], ends[1] == (pair[2], index))
                    found.append((agreement, other, paths[index : index + 1]))
        return {other: paths for _, other, paths in sorted(found, key=lambda link: link[0])}

    def _user_pair(self, bs: int, rx_set: int) -> Pair:
        traced = [i for i in self._user_sets if (*self._transmitters[bs], i) in self._pairs]
        if rx_set not in traced:
            raise InputError(
                f"{self._folder} has no rays from {self.bs_name(bs)} to the receiver set "
                f"{self._listed([rx_set])}: choose the sets with 'site.rx_sets={traced}', or "
                "other BSs with site.bs_ids"
            )
        return (*self._transmitters[bs], rx_set)

    def _listed(self, sets: list[int]) -> str:
        return ", ".join(f"{i} ({self._set_names[i]})".removesuffix(" ()") for i in sets)

    def _at(self, point: Float[np.ndarray, " 3"]) -> list[int]:
        return [bs for bs, position in self._positions.items() if same_place(position, point)]

    def _at_a_bs(self, points: Float[np.ndarray, "N 3"]) -> Bool[np.ndarray, " N"]:
        return np.any([same_place(points, p) for p in self._positions.values()], axis=0)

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


def _bs_numbers(names: list[str]) -> list[int]:
    """Each transmitter's number: the one in its name, or else its place, from 1.

    Published scenarios list their sets out of order, as TX_5, TX_3, TX_1, ...
    """
    labelled = [int(match[1]) if (match := _BS_NUMBER.search(name)) else None for name in names]
    given = [number for number in labelled if number is not None]
    if given and len(set(given)) == len(given):
        spare = count(max(given) + 1)
        return [next(spare) if number is None else number for number in labelled]
    # Any other names count if they differ in one number alone.
    pieces = [re.split(r"(\d+)", name) for name in names]
    differing = [column for column in zip_longest(*pieces, fillvalue="") if len(set(column)) > 1]
    if len(differing) == 1 and all(map(str.isdigit, differing[0])):
        numbers = list(map(int, differing[0]))
        if len(set(numbers)) == len(names):
            return numbers
    return list(range(1, len(names) + 1))
