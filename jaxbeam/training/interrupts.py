"""Holds Ctrl-C, SIGTERM and a scheduler's warning back until the loop has saved."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxbeam.signals import STOP_SIGNALS

_PATIENCE_SECONDS = 8.0  # for the loop to notice; Docker kills after 10 s, and Slurm after 30


class Interrupted(KeyboardInterrupt):
    """Training stopped on a signal."""

    def __init__(self, message: str = "", signal_number: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number


class Signals:
    """The signals that have been held back. The loop calls `take`, saves, and calls `deliver`."""

    def __init__(self, handlers: dict[int, Any]) -> None:
        self._handlers = handlers
        self._received: list[int] = []
        self.noticed = threading.Event()

    def hold(self, number: int, _frame: object) -> None:
        if number == signal.SIGINT and number in self._received:
            raise KeyboardInterrupt
        self._received.append(number)

    def take(self) -> int:
        """The signal to answer now, or 0."""
        if self._received and self.stops(self._received[0]):
            self.noticed.set()
        return self._received[0] if self._received else 0

    def stops(self, number: int) -> bool:
        """False if a launcher has a handler of its own for this signal."""
        return number == signal.SIGINT or not callable(self._handlers.get(number))

    def deliver(self, number: int, message: str) -> None:
        """Stop with `message`, or let the launcher decide.

        submitit requeues the job on SIGUSR2, and carries on after SIGTERM, which Slurm sends
        both ahead of a requeue and on `scancel`.
        """
        self._received[:] = [other for other in self._received if other != number]
        if self.stops(number):
            raise Interrupted(message, number)
        self._handlers[number](number, None)


@contextmanager
def deferred_signals(enabled: bool = True) -> Iterator[Signals]:
    """Signals that are still held at the end are delivered then. A second Ctrl-C stops at once."""
    if not enabled or threading.current_thread() is not threading.main_thread():
        yield Signals({})
        return
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    signals = Signals(handlers)
    try:
        for number in handlers:
            signal.signal(number, signals.hold)
        with _watchdog(signals):
            yield signals
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
    while number := signals.take():
        signals.deliver(number, "Stopped.")


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """Treat it as Ctrl-C."""

    def stop(number: int, _frame: object) -> None:
        raise Interrupted("Stopped.", number)

    previous = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _watchdog(signals: Signals) -> Iterator[None]:
    """Ends the process if a signal goes unnoticed.

    Python runs no handler while XLA compiles or computes, which can take minutes. It does write
    the signal's number to the wake-up socket, where a thread can see it.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def watch() -> None:
        while received := reader.recv(1):
            number = received[0]
            stopping = number in STOP_SIGNALS and signals.stops(number)
            if stopping and not signals.noticed.wait(_PATIENCE_SECONDS):
                os.write(2, b"\nStopped in mid-step. resume=true goes on from what was saved.\n")
                os._exit(128 + number)

    thread = threading.Thread(target=watch, daemon=True)
    previous = signal.set_wakeup_fd(writer.fileno())
    thread.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        signals.noticed.set()
        writer.close()
        thread.join()
        reader.close()
