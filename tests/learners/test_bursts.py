"""The surrogate under neighbours that seldom transmit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import expon
from support import FaultyRadio, call_command, complex_normal

from jaxbeam import Station, Surrogate
from jaxbeam.learners.surrogate.activity import share_of_bursts
from jaxbeam.learners.surrogate.bursts import spoiled
from jaxbeam.radio.phases import host_weights
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.search.codebook import Objective
from jaxbeam.search.levels import nominal_table


def test_a_reading_is_spoiled_if_bayes_says_so_and_the_burst_matters():
    powers, ones = np.geomspace(1, 1e4, 200), np.ones(200)
    clean, burst = 1 + 10 + (7 + 3) / 2, 100 / 0.2
    likelier = 0.2 * expon.pdf(powers, scale=clean + burst) > 0.8 * expon.pdf(powers, scale=clean)
    assert 0 < likelier.mean() < 1
    np.testing.assert_array_equal(spoiled(powers, 10 * ones, 7 * ones, 100 * ones, 0.2), likelier)
    assert not spoiled(powers, 10 * ones, 7 * ones, 0.5 * ones, 0.2).any()


@given(st.floats(0.05, 0.8), st.floats(25, 60), st.integers(0, 99))
def test_the_share_of_bursts_is_seen_and_a_steady_neighbour_shows_none(share, inr_db, seed):
    rng = np.random.default_rng(seed)
    on, fading = rng.random(640) < share, rng.exponential(size=640)
    noise = rng.gamma(64, 1 / 64, 640)
    seen = share_of_bursts(noise * (1 + on * fading * 10 ** (inr_db / 10)))
    assert seen == pytest.approx(on.mean(), abs=0.03)
    for steady_db in (inr_db - 30, inr_db - 15, inr_db):
        assert share_of_bursts(noise * (1 + fading * 10 ** (steady_db / 10))) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize(("stated", "share"), [(1.0, 0.1), (0.2, 0.1), (1.0, 1.0)])
def test_a_station_says_once_what_activity_to_state(stated, share, caplog):
    radio = FaultyRadio()
    station = radio.station(learner=Surrogate(activity=stated))
    for _ in range(2):
        rows = len((schedule := station.schedule()).users)
        station.report(schedule, np.where(np.arange(rows) % 10 < 10 * share, -50.0, -80.0))
    assert caplog.text.count("Surrogate(activity=0.1)") == (stated == 1 > share)


def test_the_rate_is_the_mean_of_those_with_and_without_a_burst():
    rng = np.random.default_rng(0)
    users, source = 3 * complex_normal(rng, 5, 4), 9 * complex_normal(rng, 4, 1)
    phases = rng.integers(4, size=(3, 4)).astype(np.uint8)
    objective = Objective(
        nominal_table(4, 2), users[None], np.ones(5), source, np.float32(1), activity=0.25
    )
    signal, burst = (np.abs(host_weights(phases, 2).conj() @ x) ** 2 for x in (users.T, source))
    expected = np.log1p(signal / (1 + burst)) / 4 + 3 * np.log1p(signal) / 4
    np.testing.assert_allclose(objective.terms(phases)[1], expected, rtol=1e-4)


@pytest.mark.slow
def test_a_saved_station_goes_on_dropping_the_same_readings(tmp_path):
    station = FaultyRadio().serve(FaultyRadio().station(learner=Surrogate(activity=0.2)), 5)
    station.save(tmp_path / "station.npz")
    loaded = Station.load(tmp_path / "station.npz")
    schedules = [FaultyRadio().serve(each, 3).schedule() for each in (station, loaded)]
    np.testing.assert_array_equal(schedules[0].users, schedules[1].users)


@pytest.mark.results
def test_a_stated_activity_keeps_the_rate_near_a_fixed_codebooks(tmp_path):
    common = [
        "agent=surrogate",
        "air=real",
        "readings=100000",
        "plots=false",
        "site.user_spacing=1",
    ]
    call_command("train", *common, "air.activity=0.05", "agent.activity=0.05", f"out={tmp_path}")
    metrics = RunFolder(tmp_path).metrics()
    assert metrics["rate"] > 0.9 * metrics["baselines"]["dft"]["rate"]  # 0.97, and 0.63 unstated
