"""Each simulated BS's readings, as a log that `jaxbeam fit` reads."""

import logging
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxbeam.logs.log import code_lines, csv_rows, log_header
from jaxbeam.readings import Schedule

NOISE_DBM = -90.0  # the simulator has no absolute powers, so the noise that a BS believes goes here
_log = logging.getLogger("jaxbeam")


class RunLogs:
    def __init__(self, folder: Path, bits: int, antennas: Sequence[int]) -> None:
        """`antennas` has each BS's number, without the padding of a smaller array."""
        self._folder, self._bits, self._antennas = folder, bits, antennas
        self._opened = set[Path]()

    def add(
        self, seeds: range, step: int, readings: tuple[Schedule, Float[np.ndarray, "seeds K 1 R"]]
    ) -> None:
        schedules, powers = readings
        phases, users = np.asarray(schedules.phases), np.asarray(schedules.users)
        dbm = NOISE_DBM + 10 * np.log10(np.maximum(powers, 1e-15))
        for at in np.ndindex(powers.shape[:3]):
            file = self._folder / f"seed{seeds[at[0]]}_bs{at[1]}.csv"
            columns, *beams = code_lines(phases[at][:, : self._antennas[at[1]]], self._bits)
            if file not in self._opened:
                self._open(file, log_header(columns), step * powers.shape[-1])
            names = ["" if user < 0 else str(user) for user in users[at].tolist()]
            with file.open("ab") as stream:
                stream.write(csv_rows(names, dbm[at], beams).encode())

    def _open(self, file: Path, header: str, readings: int) -> None:
        """A resumed run repeats the readings since its checkpoint, so those are cut off."""
        self._folder.mkdir(exist_ok=True)
        self._opened.add(file)
        if readings and not file.exists():
            _log.warning("%s is gone, so it will lack the first %d readings.", file, readings)
        if not (readings and file.exists()):
            file.write_bytes(header.encode())
        with file.open("r+b") as stream:
            stream.truncate(sum(map(len, islice(stream, 2 + readings))))
