"""The surrogate under neighbours that seldom transmit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import expon, hmean
from support import FaultyRadio, call_command, complex_normal

from jaxbeam import Sampled, Station
from jaxbeam.learners.surrogate.bursts import Bursts, Pauses, harmonic_sums
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.roster import Roster
from jaxbeam.learners.surrogate.scheduled import Scheduled
from jaxbeam.radio.phases import host_weights
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.search.codebook import Objective
from jaxbeam.search.levels import nominal_table


def test_a_reading_is_spoiled_if_bayes_says_so_and_the_burst_stands_out():
    powers, ones = np.geomspace(1, 1e4, 200)[:, None], np.ones((200, 1))
    clean, burst = 1 + 10 + (7 + 3) / 2, 100 / 0.2
    likelier = 0.2 * expon.pdf(powers, scale=clean + burst) > 0.8 * expon.pdf(powers, scale=clean)
    assert 0 < likelier.mean() < 1

    def spoiled(heard, activity):
        return Bursts.expected(10 * ones, 7 * ones, np.full(200, heard), activity).spoil(powers)

    np.testing.assert_array_equal(spoiled(100.0, 0.2), likelier)
    assert not spoiled(9.0, 0.2).any() and not spoiled(100.0, 1.0).any()


@given(st.lists(st.floats(1, 1e12), min_size=1, max_size=8))
def test_readings_taken_one_by_one_give_their_harmonic_mean(powers):
    sums, one = np.zeros((1, 1), np.float32), np.ones((1, 1), np.float32)
    for count, power in enumerate(powers):
        sums = harmonic_sums(sums, count * one, power * one)
    assert sums.item() / len(powers) == pytest.approx(hmean(powers), rel=1e-5)


@pytest.mark.parametrize(("activity", "mean"), [(0.5, hmean), (1.0, np.mean)])
def test_among_pauses_a_burst_that_no_model_expects_barely_lifts_a_users_reading(activity, mean):
    setup, key = Sampled().setup(16, 4, 3), jax.random.PRNGKey(0)
    front = Scheduled.start(key, setup, Roster.start(key, np.ones(8, bool), 8, setup))
    front = front.replace(senders=front.senders.at[:, 2:].set(0))
    model, powers = InterferenceModel.start(setup, 16, 10, 128), [4, 5, 4000, 6]
    model = model.replace(factor=model.factor / 1000)
    read = jax.jit(Scheduled.read, static_argnums=4)
    for power in powers:
        rows = np.where(front.senders < 0, 1, power).astype(np.float32).ravel()
        front = read(front, rows, model, activity, setup)
    np.testing.assert_allclose((front.sums / front.counts)[:, 2:], mean(powers), rtol=1e-5)


@jax.jit
def count(pauses, muted, heard):
    return pauses.counted(muted, heard).concluded()


def counted(pauses, activity, inr_db, rng, passes=20, noise=1, symbols=64):
    """Under a fading neighbour whose mean is known, with one reading in ten lost."""
    for _ in range(passes):
        burst = 10 ** (inr_db / 10) * rng.uniform(0.5, 2, 128)
        leak = burst[:, None] * rng.exponential(size=(128, 2)) * (rng.random((128, 2)) < activity)
        muted = noise * (1 + leak) * rng.gamma(symbols, 1 / symbols, leak.shape)
        muted[rng.random(leak.shape) < 0.1] = np.nan
        pauses = count(pauses, muted, noise * activity * burst)
    return pauses


@given(st.floats(0.05, 0.7), st.floats(35, 60), st.floats(0.3, 10), st.integers(0, 99))
def test_the_activity_is_found_whatever_noise_is_stated_and_follows_the_load(
    activity, inr_db, noise, seed
):
    rng = np.random.default_rng(seed)
    pauses = counted(Pauses.start(), activity, inr_db, rng, noise=noise)
    assert 1 - pauses.idle == pytest.approx(activity, abs=0.06)
    assert counted(pauses, 1.0, inr_db, rng, passes=12, noise=noise).idle == 0


@pytest.mark.parametrize("symbols", [1, 64])
@pytest.mark.parametrize("inr_db", [-10, 0, 5, 10, 13, 30])
def test_a_steady_neighbour_shows_no_pauses_however_weak(inr_db, symbols):
    assert counted(Pauses.start(), 1.0, inr_db, np.random.default_rng(0), symbols=symbols).idle == 0


def test_the_noise_of_single_symbols_is_no_burst():
    pauses = counted(Pauses.start(), 0.1, 40, np.random.default_rng(0), symbols=1)
    assert 1 - pauses.idle == pytest.approx(0.1, abs=0.05)


@pytest.mark.slow
def test_a_station_gives_up_its_nulls_while_the_neighbour_seldom_transmits():
    radio, rates = FaultyRadio(), []
    radio.arriving += 6 * radio.users[0]  # so a null costs the first group its gain
    station = radio.station()
    for radio.activity in (1, 0.05, 1):
        codebook = radio.serve(station, 150).codebook
        signal = radio.terms(codebook, slice(40))[0]
        rates.append((np.log2(1 + signal.max(axis=0)).mean(), radio.rate(codebook)))
    (quiet, busy), idle, (_, busy_again) = rates
    assert idle[0] > quiet + 0.5 and idle[1] < busy - 0.5
    assert busy_again > 0.9 * busy


@pytest.mark.parametrize("activity", [0.5, 1.0])
def test_a_glitch_is_left_out_among_bursts_too(activity):
    setup, key = Sampled().setup(16, 4, 3), jax.random.PRNGKey(0)
    front = Scheduled.start(key, setup, Roster.start(key, np.ones(8, bool), 8, setup))
    model = InterferenceModel.start(setup, 16, 10, 128)
    model, powers = model.replace(factor=model.factor / 100), np.ones(front.sums.size, np.float32)
    powers[7] = 1000
    counts = jax.jit(Scheduled.read, static_argnums=4)(front, powers, model, activity, setup).counts
    assert np.flatnonzero(counts == 0).tolist() == [7]


@pytest.mark.parametrize("activity", [0.2, 1])
def test_a_floor_that_has_taken_up_the_interference_gives_it_back(activity):
    rng, setup = np.random.default_rng(0), Sampled().setup(16, 2, 3)
    source, learn = 30 * complex_normal(rng, 16), jax.jit(InterferenceModel.learn, static_argnums=4)
    mean = activity * np.mean(np.abs(source) ** 2)
    model = InterferenceModel.start(setup, 16, 40, 128)
    model = model.replace(factor=1e-3 * model.factor, floor=jnp.float32(mean))
    for _ in range(20):
        phases = rng.integers(8, size=(128, 16)).astype(np.uint8)
        on = rng.random(128) < activity
        powers = np.float32(1 + on * np.abs(host_weights(phases, 3).conj() @ source) ** 2)
        model = learn(model, jax.random.PRNGKey(0), phases, powers, setup)
    assert model.floor < mean / 4
    beams = rng.integers(8, size=(2000, 16)).astype(np.uint8)
    assert model.heard(beams).mean() == pytest.approx(mean, rel=0.4)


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
    def radio():
        seldom = FaultyRadio()
        seldom.activity = 0.2
        return seldom

    station = radio().serve(radio().station(), 5)
    station.save(tmp_path / "station.npz")
    loaded = Station.load(tmp_path / "station.npz")
    schedules = [radio().serve(each, 3).schedule() for each in (station, loaded)]
    np.testing.assert_array_equal(schedules[0].users, schedules[1].users)


@pytest.mark.results
def test_a_neighbour_that_seldom_transmits_leaves_a_fixed_codebooks_rate(tmp_path):
    common = ["agent=surrogate", "air=real", "readings=100000", "site.user_spacing=1"]
    call_command("train", *common, "plots=false", "air.activity=0.05", f"out={tmp_path}")
    metrics = RunFolder(tmp_path).metrics()
    assert metrics["rate"] > 0.95 * metrics["baselines"]["dft"]["rate"]  # 0.63 at agent.activity=1
