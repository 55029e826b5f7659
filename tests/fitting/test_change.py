"""Logs in which the array turns, or in which something else only looks like that."""

import re

import jax
import numpy as np
import pytest
from support import complex_normal

from jaxbeam import ReadingLog, Setup, fit
from jaxbeam.fitting.change import share_before_change
from jaxbeam.fitting.evidence import Rows

ANTENNAS, USERS, BEAMS, SWEEPS = 16, 20, 96, 4
RANDOM = np.exp(2j * np.pi * np.random.default_rng(0).random((BEAMS, ANTENNAS))) / 4
NARROW = np.exp(1j * np.outer(np.linspace(-0.9, 0.9, BEAMS // 2), np.arange(ANTENNAS))) / 4


def lab_log(degrees, at, beams=RANDOM, beam_by_beam=False):
    rng = np.random.default_rng(1)
    angles, gains = rng.uniform(-1, 1, (USERS, 3)), complex_normal(rng, USERS, 3) * [30, 12, 6]
    _, users, settings = np.indices((SWEEPS, USERS, BEAMS)).reshape(3, -1)
    if beam_by_beam:
        order = np.argsort(settings, kind="stable")
        users, settings = users[order], settings[order]
    turned = (
        angles[users] + np.radians(degrees) * (np.arange(len(users)) >= at * len(users))[:, None]
    )
    paths = np.exp(1j * np.pi * np.sin(turned)[..., None] * np.arange(ANTENNAS))
    heard = np.einsum("rm,rl,rlm->r", beams[settings].conj(), gains[users], paths)
    dbm = -90 + 10 * np.log10(1 + abs(heard) ** 2) + rng.normal(0, 1, len(users))
    return ReadingLog(beams, settings, users, dbm)


def outdated(log):
    ones = np.ones(len(log.dbm))
    rows = Rows(log.settings, log.users, 10 ** (log.dbm / 10 + 9), 0 * log.users)
    beams, setup = log.beams.astype(np.complex64), Setup(ANTENNAS, 4, 3, exact=False)
    return share_before_change(jax.random.PRNGKey(0), beams, rows, ones, 0 * ones, setup, 0)


@pytest.mark.parametrize(("degrees", "at"), [(5, 0.5), (10, 0.25), (10, 0.6), (10, 0.8)])
def test_a_turn_is_placed_to_a_twentieth_of_the_log(degrees, at):
    assert outdated(lab_log(degrees, at)) == pytest.approx(at, abs=0.05)


def test_a_steady_site_has_no_change():
    assert outdated(lab_log(0, 0)) == 0


@pytest.mark.slow
def test_a_change_of_beams_is_no_change_of_site():
    beams = np.r_[RANDOM[: BEAMS // 2], NARROW]
    assert outdated(lab_log(0, 0, beams, beam_by_beam=True)) == 0


@pytest.mark.slow
def test_the_warning_counts_lost_readings_too(caplog):
    log = lab_log(10, 0.5)
    log.dbm[:1500] = np.nan
    fit(log, size=4, noise_dbm=-90)
    reading = re.search(r"changed after about (\S+) of the log's 7,680", caplog.text)[1]
    assert int(reading.replace(",", "")) == pytest.approx(3840, abs=250)
