"""What users wait for beside the compiled step: a whole command, and a Station's answers."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxbeam.air.network import Network
from jaxbeam.benchmarks.cases import BEAMS, BITS, Row
from jaxbeam.errors import InputError
from jaxbeam.live import Station
from jaxbeam.radio.phases import random_phases
from jaxbeam.sites.site import Site

_USERS, _ANSWERS = 200, 12


def command_seconds(arguments: Sequence[str]) -> float:
    """The wall time of `jaxbeam train`, with W&B offline, the second time that it is run."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"WANDB_MODE": "offline", "JAX_COMPILATION_CACHE_DIR": scratch}
        for out in ("cold", "warm"):
            command = [sys.executable, "-m", "jaxbeam", "train", f"out={scratch}/{out}", *arguments]
            started = time.perf_counter()
            ended = subprocess.run(command, env=environment, capture_output=True, text=True)
            seconds = time.perf_counter() - started
            if ended.returncode:
                raise InputError(f"jaxbeam train {' '.join(arguments)} failed: {ended.stderr}")
    return seconds


def station_seconds(build_site: Callable[[], Site]) -> Row:
    """For `schedule`, `report` and `codebook`, from an empty cache. The radio is not timed."""
    site, key = build_site(), jax.random.PRNGKey(0)
    codebooks = random_phases(key, (site.bs, BEAMS, site.antennas), BITS)
    network = Network.of(key, site)
    cell, seconds = network.cell(int(network.user_counts.argmax()), codebooks), []
    read: Any = jax.jit(type(cell).read)
    started = time.perf_counter()
    station = Station(site.antennas, 1.0, users=min(_USERS, int(cell.user_count)))
    for answer in range(_ANSWERS):
        schedule, reading = station.schedule(), time.perf_counter()
        powers = np.asarray(
            read(cell, jax.random.fold_in(key, answer), schedule.phases, schedule.users)
        )
        started += time.perf_counter() - reading
        station.report(schedule, powers)
        _ = station.codebook
        seconds.append(time.perf_counter() - started)
        started = time.perf_counter()
    later = float(np.median(seconds[1:]))
    return {"readings": len(powers), "first_seconds": seconds[0], "later_seconds": later}
