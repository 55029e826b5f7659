import signal

import pytest

from jaxbeam.training.interrupts import Interrupted, deferred_signals


def test_a_signal_that_comes_too_late_for_the_loop_is_not_lost():
    done = []
    with pytest.raises(Interrupted) as stop, deferred_signals():
        signal.raise_signal(signal.SIGTERM)
        done.append("writing")
    assert done and stop.value.exit_status == 128 + signal.SIGTERM


def test_a_launchers_handler_gets_its_signal_after_the_save():
    events = []
    before = signal.signal(signal.SIGTERM, lambda *_: events.append("launcher"))
    try:
        with deferred_signals() as signals:
            signal.raise_signal(signal.SIGTERM)
            number = signals.take()
            events.append("saved")
            signals.deliver(number, "")
            events.append("went on")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert events == ["saved", "launcher", "went on"]
