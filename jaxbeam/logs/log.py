"""The ReadingLog type, and the CSV form in which jaxbeam writes one."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Complex, Float, Int, Integer

from jaxbeam.codebook import Codebook
from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, spreadsheet_text, write_text
from jaxbeam.formats.arrays import SUFFIXES
from jaxbeam.formats.codebook_readers import rounded
from jaxbeam.radio.phases import MAX_BITS, host_weights
from jaxbeam.readings import NOBODY

_ROUNDING = 0.006  # of radians that were saved with two decimals
FORMAT_VERSION = 1
DBM_RANGE = (-250, 100)


@dataclass(frozen=True, eq=False)
class ReadingLog:
    """R readings of one BS, the oldest first, on S settings."""

    beams: Complex[np.ndarray, "S M"]  # the weights w that were asked for; the BS receives wᴴh
    settings: Int[np.ndarray, " R"]  # each reading's row of `beams`
    users: Int[np.ndarray, " R"]  # who transmitted, as an index of `names`, or −1 for nobody
    dbm: Float[np.ndarray, " R"]  # NaN where a reading was lost
    names: tuple[str, ...] = ()  # by default the users' numbers

    def __post_init__(self) -> None:
        beams, settings, users, dbm = map(
            np.asarray, (self.beams, self.settings, self.users, self.dbm)
        )
        if beams.ndim != 2 or not beams.size or not np.isfinite(beams).all():
            raise InputError("a log's beams must be finite weights of shape [settings, antennas]")
        if not settings.shape == users.shape == dbm.shape == (dbm.size,):
            raise InputError("a log's settings, users and dbm must each have one entry a reading")
        names = self.names or tuple(map(str, range(int(users.max(initial=NOBODY)) + 1)))
        for name, index, low, high in (
            ("settings", settings, 0, len(beams)),
            ("users", users, NOBODY, len(names)),
        ):
            if index.dtype.kind not in "iu" or ((index < low) | (index >= high)).any():
                raise InputError(f"a log's {name} must be whole numbers from {low} to {high - 1}")
        if len(silent := np.flatnonzero(~beams.any(axis=1))):
            raise InputError(f"beam {silent[0]} of the log has weights that are all zero")
        if len(odd := dbm[(dbm < DBM_RANGE[0]) | (dbm > DBM_RANGE[1])]):
            raise InputError(
                f"a power of {odd[0]:g} dBm cannot be a reading: if it marks a lost one, leave its "
                "cell empty; if it marks a weak one, set floor_dbm"
            )
        checked = beams.astype(complex), settings.astype(int), users.astype(int), dbm.astype(float)
        for field, value in zip(vars(self), (*checked, tuple(names)), strict=True):
            object.__setattr__(self, field, value)

    @classmethod
    def of_levels(
        cls,
        phases: Integer[np.ndarray, "R M"],
        bits: int,
        users: Int[np.ndarray, " R"],
        dbm: Float[np.ndarray, " R"],
    ) -> "ReadingLog":
        """From the rows of schedules, and their powers."""
        beams, settings = distinct_rows(phases)
        return cls(host_weights(beams, bits), settings, users, dbm)

    @cached_property
    def levels(self) -> Codebook | None:
        """The beams as the levels of the coarsest phase shifters that have them, if any do."""
        unit = self.beams / np.abs(self.beams).max()
        for bits in range(1, MAX_BITS + 1):
            nearest = rounded(unit[None, None], bits)
            error = np.abs(nearest.weights[0, 0] * unit.shape[1] ** 0.5 - unit).max()
            if error < min(_ROUNDING, 0.5 / 2**bits):
                return nearest
        return None

    @property
    def heard(self) -> Int[np.ndarray, " V"]:
        """The users of whom there is a reading."""
        return np.unique(self.users[(self.users != NOBODY) & ~np.isnan(self.dbm)])

    def beam_lines(self) -> list[str]:
        """The beams as CSV under a header: codes if they are on levels, and else weights."""
        if self.levels is not None:
            return code_lines(self.levels.phase_index[0, 0], self.levels.bits)
        header = ",".join(f"weight_{m}" for m in range(self.beams.shape[1]))
        return [header, *(",".join(f"{w:.9g}" for w in beam) for beam in self.beams)]

    def save(self, path: PathLike) -> None:
        """As CSV, with one reading a row."""
        if Path(path).suffix.lower() in SUFFIXES:
            raise InputError(f"a log is saved as CSV, so {path} would not open: end it in .csv")
        columns, *beams = self.beam_lines()
        names = [*(_quoted(name) for name in self.names), ""]
        rows = csv_rows([names[u] for u in self.users], self.dbm, [beams[s] for s in self.settings])
        write_text(path, log_header(columns) + rows)


def names_a_user(log: ReadingLog) -> Bool[np.ndarray, " U"]:
    """A matrix's muted row keeps its place among the names."""
    return np.array([name != "nobody" for name in log.names], bool)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, Int[np.ndarray, " R"]]:
    """The distinct rows in the order in which they first appear, and each row's place in them."""
    places: dict[bytes, int] = {}
    index = np.array([places.setdefault(row.tobytes(), len(places)) for row in rows], int)
    return rows[np.unique(index, return_index=True)[1]], index


def log_header(beam_columns: str) -> str:
    """Two lines."""
    return f"# jaxbeam log; format_version={FORMAT_VERSION}\nuser,power_dbm,{beam_columns}\n"


def code_lines(phases: Integer[np.ndarray, "S M"], bits: int) -> list[str]:
    header = ["bits", *(f"code_{m}" for m in range(phases.shape[1]))]
    return [",".join(header), *(",".join(map(str, [bits, *beam])) for beam in phases.tolist())]


def csv_rows(users: list[str], dbm: Float[np.ndarray, " R"], beams: list[str]) -> str:
    powers = ("" if power != power else f"{power:.3f}" for power in dbm.tolist())
    return "".join(f"{u},{p},{b}\n" for u, p, b in zip(users, powers, beams, strict=True))


def _quoted(name: str) -> str:
    return name if name.isdigit() else '"' + spreadsheet_text(name).replace('"', '""') + '"'
