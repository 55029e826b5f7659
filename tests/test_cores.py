import subprocess
import sys
import threading

import pytest

from jaxbeam import cores


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 2)


def test_rows_run_at_once_and_come_back_in_order():
    second_done = threading.Event()

    def work(row, name):
        if row == 0:
            assert second_done.wait(30)
        second_done.set()
        return name

    assert cores.map_on_cores(work, enumerate("ab")) == ["a", "b"]


def test_an_error_stops_the_rows_that_have_not_begun():
    begun, never = [], threading.Event()

    def work(row):
        begun.append(row)
        if row == 0:
            raise ZeroDivisionError
        never.wait(0.2)

    with pytest.raises(ZeroDivisionError):
        cores.map_on_cores(work, [(row,) for row in range(200)])
    assert len(begun) < 200


def test_work_goes_on_while_another_thread_imports():
    """As when a short run is scored while its plots load. A deadlock would stop pytest too."""
    program = """
import sys, threading
from jaxbeam import cores
cores.usable_cores = lambda: 2
loading = threading.Thread(target=__import__, args=["matplotlib.figure"])
loading.start()
while loading.is_alive():
    cores.map_on_cores(abs, [(1,), (2,)])
print("matplotlib.figure" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], timeout=120).strip() == b"True"
