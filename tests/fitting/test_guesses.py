"""Sources that a log's muted readings are too few, or too late, to place by themselves."""

import json

import numpy as np
import pytest
from support import complex_normal

from jaxbeam import ReadingLog, fit
from jaxbeam.radio.phases import host_weights
from jaxbeam.reporting.fit_report import write_fit

ANTENNAS, USERS = 16, 24
_rng = np.random.default_rng(0)
CHANNELS = 3 * np.exp(1j * _rng.uniform(-3, 3, (USERS, 1)) * np.arange(ANTENNAS))
SOURCE = np.exp(0.7j * np.arange(ANTENNAS))
RANDOM = host_weights(_rng.integers(8, size=(1536, ANTENNAS)), 3)
STEERING = np.exp(2j * np.pi * np.outer(np.arange(48) / 48, np.arange(ANTENNAS))) / ANTENNAS**0.5


def log_of(beams, settings, users, inr):
    """The neighbour fades, and the noise is at −90 dBm."""
    rng, weights = np.random.default_rng(1), beams[settings].conj()
    leak = inr * np.abs(weights @ SOURCE * complex_normal(rng, len(users))) ** 2
    powers = 1 + leak + np.abs(np.sum(weights * CHANNELS[users], axis=1)) ** 2 * (users >= 0)
    dbm = -90 + 10 * np.log10(powers * rng.gamma(64, 1 / 64, len(users)))
    return ReadingLog(beams, settings, users, dbm)


def matrix(beams, inr):
    users, settings = np.indices((USERS + 1, len(beams))).reshape(2, -1)
    return log_of(beams, settings, users - 1, inr)


def towards_source(result):
    """The share of the source that lies along the model's strongest direction."""
    if not result.interference.any():
        return 0
    return np.abs(np.linalg.svd(result.interference)[0][:, 0].conj() @ SOURCE) ** 2 / ANTENNAS


def test_the_users_readings_place_a_source_that_few_muted_ones_confirm():
    log = matrix(RANDOM[:192], 100)
    log.dbm[32:192] = np.nan
    assert towards_source(fit(log, size=4)) > 0.98


@pytest.mark.parametrize("beams", [STEERING, RANDOM[:48]], ids=["steering", "random"])
def test_a_linear_array_needs_only_a_short_sweep(beams):
    assert towards_source(fit(matrix(beams, 100), size=4, array="linear")) > 0.9


@pytest.mark.parametrize("muted", [4, 8])
@pytest.mark.parametrize(("beams", "array"), [(STEERING, "linear"), (RANDOM[:48], None)])
def test_users_in_one_direction_are_not_taken_for_a_source(beams, array, muted):
    users, settings = np.indices((USERS + 1, len(beams))).reshape(2, -1)
    dbm = log_of(beams, settings, np.minimum(users - 1, 0), 0).dbm
    # By chance, the muted readings lean the users' way.
    dbm[:48] = dbm[48:96] / 40 - 88 + np.random.default_rng(0).normal(0, 0.02, 48)
    dbm[muted:48] = np.nan
    result = fit(ReadingLog(beams, settings, users - 1, dbm), size=4, array=array)
    aimed = CHANNELS[0] / np.linalg.norm(CHANNELS[0])
    assert np.sum(np.abs(aimed.conj() @ result.interference) ** 2) < 0.1


@pytest.mark.parametrize(("count", "inr"), [(256, 0), (48, 100)], ids=["silent", "short"])
def test_a_log_that_cannot_tell_the_levels_gives_no_calibration(count, inr, tmp_path):
    result = fit(matrix(RANDOM[:count], inr), size=4)
    write_fit(tmp_path, result, {"beams": "B.csv", "array": None}, plots=False)
    assert result.calibration is None and not (tmp_path / "calibration.npy").exists()
    assert json.loads((tmp_path / "fit.json").read_text())["activity"] == 1


@pytest.mark.slow
def test_a_source_outlasts_a_pause_after_which_it_is_seldom_heard():
    settings = np.repeat(np.r_[np.arange(1536), np.arange(768), np.arange(400)], 3)
    rows = np.arange(len(settings))
    users, load = np.where(rows % 3 == 2, rows // 3 % USERS, -1), [1, 0, 0.03]
    on = np.random.default_rng(0).random(len(rows)) < np.repeat(load, [4608, 2304, 1200])
    assert towards_source(fit(log_of(RANDOM, settings, users, 300 * on), size=4)) > 0.98
