"""What a fit makes of muted readings that are noisy, few or spoiled, or whose load changes."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support import complex_normal

from jaxbeam import ReadingLog, Station, fit
from jaxbeam.fitting.activity import activity_of, load_changes, quiet_level

ANTENNAS, USERS, SETTINGS = 8, 12, 2048
_rng = np.random.default_rng(0)
BEAMS = np.exp(2j * np.pi * _rng.random((SETTINGS, ANTENNAS))) / ANTENNAS**0.5
CHANNELS = 3 * np.exp(1j * _rng.uniform(-3, 3, (USERS, 1)) * np.arange(ANTENNAS))
GAINS = np.abs(CHANNELS @ BEAMS.conj().T) ** 2
PATTERN = np.abs(BEAMS.conj() @ np.exp(0.7j * np.arange(ANTENNAS))) ** 2  # of the neighbour


def log_of(settings, users, inr, load=1.0, symbols=64):
    """The noise is at −90 dBm. The neighbour fades, and is on for the part `load` of the time."""
    rng, count = np.random.default_rng(1), len(users)
    leak = inr * PATTERN[settings] * np.abs(complex_normal(rng, count)) ** 2
    powers = 1 + leak * (rng.random(count) < load) + GAINS[users, settings] * (users >= 0)
    dbm = -90 + 10 * np.log10(powers * rng.gamma(symbols, 1 / symbols, count))
    return ReadingLog(BEAMS, settings, users, dbm)


def in_turns(inr, **radio):
    """Each setting is read twice muted, and then with one user."""
    users = np.c_[np.full((SETTINGS, 2), -1), np.arange(SETTINGS) % USERS].ravel()
    return log_of(np.repeat(np.arange(SETTINGS), 3), users, inr, **radio)


def matrix(inr, count=171, **radio):
    """The muted row comes first."""
    users, settings = np.indices((USERS + 1, count)).reshape(2, -1)
    return log_of(settings, users - 1, inr, **radio)


def fitted(log, **settings):
    return fit(log, size=4, **settings)


def error_db(result, interference):
    truth = -90 + 10 * np.log10(1 + interference * PATTERN + GAINS)
    return np.sqrt(np.mean((result.predict() - truth) ** 2))


def stated_activity(text):
    return int(re.search(r"Neighbours are heard (\d+)%", text)[1])


@pytest.mark.parametrize("symbols", [1, 2, 64])
def test_the_quiet_level_is_the_noise_whatever_its_spread_dropouts_and_bursts(symbols):
    rng = np.random.default_rng(0)
    means = rng.choice([0.01, 1, 300], 8000, p=[0.03, 0.47, 0.5])
    assert quiet_level(means * rng.gamma(symbols, 1 / symbols, 8000)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("loads", "changes"),
    [([1], []), ([0.2], []), ([1, 0] * 16, []), ([1, 0.1], [0.5]), ([1, 0, 0, 1], [0.25, 0.75])],
)
def test_only_a_lasting_load_is_a_change(loads, changes):
    rng, load = np.random.default_rng(0), np.repeat(loads, 8192 // len(loads))
    muted = 1 + rng.exponential(300, 8192) * (rng.random(8192) < load)
    heard = np.full(8192, 300 * load.mean())
    assert np.divide(load_changes(muted, heard), 8192) == pytest.approx(changes, abs=0.01)
    assert activity_of(muted, heard) == pytest.approx(load.mean(), abs=0.02)


def test_silence_alone_is_no_pause():
    assert activity_of(np.ones(1000), np.full(1000, 300.0)) == 1


@pytest.mark.parametrize("noise_dbm", [None, -90])
def test_the_noise_of_single_symbols_is_not_nulled(noise_dbm):
    result = fitted(in_turns(0, symbols=1), noise_dbm=noise_dbm)
    assert not result.interference.any() and result.noise_dbm == pytest.approx(-90, abs=0.4)


def test_dropouts_do_not_set_the_noise():
    log = in_turns(10)
    log.dbm[::31] = -110
    assert fitted(log).noise_dbm == pytest.approx(-90, abs=1)


def test_pauses_are_found_in_single_symbols(caplog):
    result = fitted(in_turns(300, load=0.2, symbols=1))
    assert 16 <= stated_activity(caplog.text) <= 27
    assert result.noise_dbm == pytest.approx(-90, abs=0.5)


@pytest.mark.parametrize("count", [2, 6, 20])
def test_a_few_muted_readings_invent_no_interference(count):
    log = matrix(1)
    log.dbm[count:171] = np.nan
    result = fitted(log)
    assert not result.interference.any() and error_db(result, 1) < 2


def test_a_short_sweep_is_nulled_only_if_the_users_hear_the_same():
    noisy = fitted(log := matrix(0, 20, symbols=1))
    mean_dbm = 10 * np.log10(np.mean(10 ** (log.dbm[:20] / 10)))
    assert not noisy.interference.any() and noisy.noise_dbm == pytest.approx(mean_dbm, abs=0.1)
    assert fitted(matrix(100, 20)).interference.any()


@pytest.mark.parametrize(("glitch_dbm", "shift"), [(-55, 0), (-55, -171), (-10, 0)])
def test_a_matrix_loses_its_glitches_wherever_its_muted_row_is(glitch_dbm, shift, caplog):
    log = matrix(3)
    log.dbm[[5, 150, *range(200, len(log.dbm), 200)]] = glitch_dbm
    moved = {name: np.roll(getattr(log, name), shift) for name in ("settings", "users", "dbm")}
    assert error_db(fitted(replace(log, **moved)), 3) < 1.5
    assert "11 of the users' readings" in caplog.text and "Neighbours" not in caplog.text


@pytest.mark.parametrize("inr", [0, 3])
def test_glitches_are_no_neighbour_that_pauses(inr, caplog):
    log = in_turns(inr)
    log.dbm[::67] = -55
    assert error_db(fitted(log), inr) < 1.5 and "Neighbours" not in caplog.text


@pytest.mark.parametrize("later", [0, 0.1])
def test_the_fit_is_for_the_load_at_the_logs_end(later, caplog):
    result = fitted(in_turns(300, load=np.repeat([1, later], 3 * SETTINGS // 2)))
    assert "load last changed after 50%" in caplog.text and "channels" not in caplog.text
    if later:
        assert 7 <= stated_activity(caplog.text) <= 13
    else:
        assert error_db(result, 0) < 1.5 and "Neighbours" not in caplog.text


@pytest.mark.slow
def test_a_station_that_starts_from_a_fit_knows_its_activity(tmp_path):
    result, station = fitted(in_turns(100, load=0.2)), Station(ANTENNAS, -90, unit="dBm", beams=4)
    station.start_from(result)
    station.save(tmp_path / "station.npz")
    idle = np.load(tmp_path / "station.npz")["agents.state.front.pauses.idle"]
    assert 1 - idle.item() == pytest.approx(result.activity) == pytest.approx(0.2, abs=0.04)
