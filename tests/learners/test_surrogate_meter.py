"""How the surrogate takes a meter's floor and glitches."""

from dataclasses import replace

import numpy as np
import pytest
from support import FaultyRadio

from jaxbeam import Air, Setup, Street, Surrogate, evaluate, train
from jaxbeam.learners.surrogate.meter import filled_in, glitches, tamed

SETUP = Setup(6, 2, 3, 10, 10, noise_floor=1.0, exact=False)


def test_a_glitch_is_tamed_and_a_change_is_not():
    expected = np.full(200, 2.0)
    glitch = np.r_[1e6, np.nan, expected[2:]]
    np.testing.assert_allclose(tamed(glitch, expected, SETUP), np.r_[64.1, glitch[1:]], rtol=0.01)
    np.testing.assert_allclose(tamed(1e6 * expected, expected, SETUP), 1e6 * expected)


@pytest.mark.parametrize(
    ("rows", "power", "found"),
    [
        ([5], 61, [5]),  # muted, over 30 times the model
        ([5], 59, []),
        ([7], 161, [7]),  # of a user, over that and 10 times its gain
        ([7], 159, []),
        ([5, 6, 7, 8, 9], 1e6, []),  # the whole setting: its null has gone
        ([7, 127], 1e6, []),  # twice the same user
        ([7, 12, 15], 1e6, [7, 12, 15]),
        (range(0, 25, 5), 1e6, list(range(0, 25, 5))),
        (range(0, 30, 5), 1e6, []),  # 3% of all
    ],
)
def test_only_a_few_lone_readings_count_as_glitches(rows, power, found):
    places = np.arange(200).reshape(40, 5)
    senders = np.where(places % 5 < 2, -1, places % 120)
    powers, gains = np.where(np.isin(places, rows), power, 2.0), 10.0 * (senders >= 0)
    assert np.flatnonzero(glitches(powers, np.full(40, 2.0), gains, senders)).tolist() == found


@pytest.mark.parametrize(("tail", "found"), [(15, [0]), (17, [])])
def test_the_top_of_a_heavy_tail_is_no_glitch(tail, found):
    powers, nobody = np.full((40, 5), 2.0), np.full((40, 5), -1)
    powers[:6, 0] = [1e3, *[tail] * 5]
    assert np.flatnonzero(glitches(powers, powers[:, 1], 0 * powers, nobody)).tolist() == found


@pytest.mark.slow
def test_a_station_learns_through_spikes_on_one_reading_in_a_hundred():
    class Spiky(FaultyRadio):
        def dbm(self, phases, users):
            return np.where(self.rng.random(len(users)) < 0.01, -50, super().dbm(phases, users))

    def rate(kind):
        radios = [kind(site) for site in range(3)]
        return np.mean([radio.rate(radio.serve(radio.station(), 150).codebook) for radio in radios])

    # It is 0.99, and 0.92 if spikes are only held to a limit.
    assert rate(Spiky) > 0.95 * rate(FaultyRadio)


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
