"""The example with two stations in processes of their own."""

import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support import ROOT

pytestmark = pytest.mark.slow

EXAMPLE = [sys.executable, ROOT / "experiments" / "two_radios.py"]


def test_two_processes_match_the_vectorized_run(monkeypatch):
    # It learns for long enough to repay some of the compiler's optimizing.
    monkeypatch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"].replace("level=0", "level=1"))
    example = [*EXAMPLE, "--probes=100"]
    output = subprocess.run(example, capture_output=True, text=True, timeout=900, check=True).stdout
    vectorized, live = map(float, re.findall(r"([\d.]+) bit/s/Hz", output))
    assert live > 0.85 * vectorized > 2.5  # one seed each; beamsteering gets 1.4


def test_ctrl_c_stops_both_stations_without_a_traceback():
    example = psutil.Popen(
        [*EXAMPLE, "--antennas=2", "--readings=6400"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # `make &` ignores it
    )
    while len(stations := [c for c in example.children() if c.net_connections()]) < 2:
        assert example.poll() is None
        time.sleep(0.1)
    os.killpg(example.pid, signal.SIGINT)
    said = example.communicate(timeout=120)[1]
    assert example.returncode == 1 and "interrupted" in said and "Traceback" not in said
    assert not any(station.is_running() for station in stations)
