"""How the surrogate takes a meter's floor and glitches."""

from dataclasses import replace

import numpy as np
import pytest

from jaxbeam import Air, Setup, Street, Surrogate, evaluate, train
from jaxbeam.learners.surrogate.meter import filled_in, tamed

SETUP = Setup(6, 2, 3, 10, 10, noise_floor=1.0, exact=False)


def test_a_glitch_is_tamed_and_a_change_is_not():
    expected = np.full(200, 2.0)
    glitch = np.r_[1e6, np.nan, expected[2:]]
    np.testing.assert_allclose(tamed(glitch, expected, SETUP), np.r_[64.1, glitch[1:]], rtol=0.01)
    np.testing.assert_allclose(tamed(1e6 * expected, expected, SETUP), 1e6 * expected)


@pytest.mark.parametrize("floor", [2.5, 10.0, 1000.0])
@pytest.mark.parametrize("share", [0.01, 0.3, 1, 10])
def test_readings_at_the_floor_are_filled_in_with_about_their_true_mean(floor, share):
    heard = share * floor
    truth = 1 + np.random.default_rng(0).exponential(heard, 100_000)
    read = np.maximum(truth, floor)
    filled = np.asarray(filled_in(read, np.full_like(read, heard), replace(SETUP, floor=floor)))
    hidden, clear = truth < floor, truth > 1.2 * floor
    assert 0.69 < np.mean(filled[hidden] - 1) / np.mean(truth[hidden] - 1) < 1.02
    np.testing.assert_allclose(filled[clear], truth[clear], rtol=1e-6)


def test_a_lost_reading_stays_lost_and_silence_reads_as_the_noise():
    filled = filled_in(np.array([np.nan, 4.0]), np.zeros(2), replace(SETUP, floor=4.0))
    np.testing.assert_array_equal(filled, [np.nan, 1])


@pytest.mark.results
def test_a_floor_6_db_over_the_noise_costs_little():
    site, air = Street(user_spacing=2, turn_deg=25).build(), Air.real(floor_db=6)
    result = train(site, Surrogate(), air=air, readings=100_000, seeds=3)
    # With no floor it is 5.0, and 3.95 ± 0.16 if means are taken of the readings as they are.
    assert evaluate(site, result.codebook, air, result.shifters).mean["rate"] > 4.5
