"""Keeps W&B in a process of its own, which starts on another core while this one sets up.

In a thread, its two seconds of imports would hold the interpreter's lock.
"""

import atexit
import gc
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partialmethod
from itertools import count
from logging.handlers import QueueHandler
from typing import Any

from jaxbeam.reporting.tracking import FAILED, Tracker, WandB
from jaxbeam.reporting.wandb_account import import_wandb
from jaxbeam.signals import STOP_SIGNALS

_log = logging.getLogger("jaxbeam")
_numbers = count()
_one_at_a_time = threading.Lock()


class RemoteTracker:
    """A `Tracker` in the other process. Each call waits for it, and repeats its warnings here."""

    def __init__(self, *arguments: Any) -> None:
        self._number, self._lost = next(_numbers), False
        self._host: subprocess.Popen[bytes] | None = None
        self._call("__init__", *arguments)

    def _call(self, method: str, *arguments: Any) -> None:
        if self._lost:
            return
        with _one_at_a_time:
            try:
                self._host = self._host or _process()  # no later one would know this run
                warnings = _ask(self._host, self._number, method, arguments, os.getcwd(), sys.argv)
            except (EOFError, OSError, pickle.UnpicklingError):
                self._lost, warnings = True, [FAILED % "its process ended"]
                _process.cache_clear()  # a sweep's next job starts another
        for warning in warnings:
            _log.warning("%s", warning)

    log_points = partialmethod(_call, "log_points")
    log_results = partialmethod(_call, "log_results")
    finish = partialmethod(_call, "finish")


def start_tracker(settings: WandB, *arguments: Any) -> Tracker | RemoteTracker:
    return (Tracker if _stays_here(settings) else RemoteTracker)(settings, *arguments)


@contextmanager
def importing_wandb(settings: WandB) -> Iterator[None]:
    """The other process gets ready while the caller does. An error does not wait for it."""
    started = None
    if not (_stays_here(settings) or _process.cache_info().currsize):
        with suppress(OSError):  # the tracker will say so
            started = _process()
    try:
        yield
    except BaseException:
        if started:
            started.kill()
            _process.cache_clear()
        raise


def _stays_here(settings: WandB) -> bool:
    """A program that has imported wandb keeps it, with whatever it has set up there."""
    return settings.mode == "disabled" or "wandb" in sys.modules


def _ask(process: Any, *request: Any) -> list[str]:
    process.stdin.write(pickle.dumps(request))
    process.stdin.flush()
    return pickle.load(process.stdout)


@cache
def _process() -> subprocess.Popen[bytes]:
    """One serves all of a sweep's jobs. It ends with its input, so it cannot outlive this one."""
    main = sys.modules["__main__"]
    program = f"-m {main.__spec__.name}" if main.__spec__ else getattr(main, "__file__", "")
    # W&B would otherwise record that process's command and memory as the run's.
    on_behalf = {"WANDB_PROGRAM": program, "WANDB_X_STATS_PID": str(os.getpid())}
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=on_behalf | os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # out of Ctrl-C's reach, even while it starts
    )
    atexit.register(process.communicate)  # W&B closes its files as that process ends
    return process


def _serve() -> None:
    for number in STOP_SIGNALS:  # a scheduler signals every process, and the run decides
        signal.signal(number, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    said: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    _log.addHandler(QueueHandler(said))
    _log.propagate = False
    with suppress(Exception):  # the first tracker meets it again, and says so
        import_wandb()
    trackers: dict[int, Tracker] = {}
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            number, method, arguments, folder, sys.argv = pickle.load(sys.stdin.buffer)
            os.chdir(folder)
            if method == "__init__":
                trackers[number] = Tracker(*arguments)
            else:
                getattr(trackers[number], method)(*arguments)
            if method == "finish":
                del trackers[number]
            answers.write(pickle.dumps([said.get().getMessage() for _ in range(said.qsize())]))
    for tracker in trackers.values():  # the run was killed
        tracker.finish(failed=True)
    gc.freeze()  # the run waits for this process, which would search all its objects as it ends


if __name__ == "__main__":
    _serve()
