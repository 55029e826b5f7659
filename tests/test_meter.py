"""Which readings count as a meter's faults."""

import numpy as np
import pytest

from jaxbeam.meter import MeterWatch

MUTED, SETTINGS = np.arange(640) % 5 < 2, np.arange(640)[:, None] // 5


@pytest.mark.parametrize(
    ("rows", "power", "lost"),
    [([5], 101, [5]), ([5, 10], 1e9, [5, 10]), ([5], 99, []), ([5, 7], 1e9, []), ([7], 1e9, [])],
)
def test_only_a_muted_reading_that_nothing_bears_out_is_lost(rows, power, lost, caplog):
    powers = np.ones(640)
    powers[rows] = power
    checked = MeterWatch().checked(powers, MUTED, SETTINGS)
    assert np.flatnonzero(checked != powers).tolist() == lost
    assert len(caplog.records) == bool(lost)


def test_probes_are_judged_by_their_own_setting():
    muted, active = np.ones((2, 16, 10, 2))
    muted[3, 4, 1] = muted[5, 6, 0] = active[5, 6, 1] = 1e6
    assert np.argwhere(np.isnan(MeterWatch().checked_probes(muted, active))).tolist() == [[3, 4, 1]]


@pytest.mark.parametrize(("power", "fault"), [(np.nan, "was lost"), (100.0, "at saturation")])
def test_a_meter_that_shows_no_null_is_reported_once(power, fault, caplog):
    watch = MeterWatch(ceiling=100.0)
    watch.checked(np.ones(640), MUTED, SETTINGS)
    assert not caplog.records
    for _ in range(2):
        watch.checked(np.where(MUTED, power, 100.0), MUTED, SETTINGS)
    assert caplog.text.count(fault) == 1


def test_a_schedule_that_is_lost_whole_is_reported(caplog):
    MeterWatch().checked(np.full(640, np.nan), MUTED, SETTINGS)
    assert "was lost" in caplog.text


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_powers_that_are_a_row_late_are_reported(late, seed, caplog):
    rng, watch = np.random.default_rng(seed), MeterWatch()
    for _ in range(20):
        leaks = np.repeat(rng.exponential(size=128), 5) * rng.exponential(size=640)
        watch.checked(np.roll(1 + 100 * leaks, int(late)), MUTED, SETTINGS)
    assert caplog.text.count("a row late") == late


def test_noise_that_no_setting_changes_is_not_taken_for_a_lag(caplog):
    rng, watch = np.random.default_rng(0), MeterWatch()
    for _ in range(1000):
        watch.checked(rng.gamma(4, size=640), MUTED, SETTINGS)
    assert not caplog.records
