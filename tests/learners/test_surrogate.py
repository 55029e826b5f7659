"""The surrogate's models against known truth, and what it learns with them."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from support import complex_normal

from jaxbeam import (
    Air,
    InputError,
    LocalSearch,
    Readings,
    Sampled,
    Setup,
    Site,
    SiteChange,
    Street,
    Surrogate,
    evaluate,
    known_channel_search,
    train,
)
from jaxbeam.cli.change_config import Turn
from jaxbeam.cli.site_config import SiteConfig
from jaxbeam.learners.surrogate.groups import Groups
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.roster import Roster
from jaxbeam.learners.surrogate.scheduled import Scheduled
from jaxbeam.learners.surrogate.users import UserSample
from jaxbeam.learners.surrogate.watch import Watch
from jaxbeam.radio.phases import host_weights
from jaxbeam.search.codebook import Objective
from jaxbeam.search.levels import nominal_table

KEY = jax.random.PRNGKey(0)
SETUP = Setup(6, 2, 3, 10, 10, noise_floor=1.0, exact=False)


def heard(phases, factor):
    return np.sum(np.abs(host_weights(phases, 3).conj() @ np.asarray(factor)) ** 2, axis=-1)


@pytest.mark.parametrize(
    ("exact", "antennas", "first"), [(True, 32, 128), (False, 32, 0), (True, 16, 0)]
)
def test_only_a_large_exact_array_calls_half_known_users_first(exact, antennas, first):
    setup = replace(SETUP, exact=exact, antennas=antennas)
    roster = Roster.start(KEY, np.ones(384, bool), 384, setup)
    length = roster.powers.shape[1]
    roster = roster.replace(counts=np.repeat([0, length // 2, length], 128))
    front = Scheduled.start(KEY, setup, roster)
    model = InterferenceModel.start(setup, 2, 40, 60)
    objective = Objective(model.shifters.table, *front.audience, model.factor, 1.0)
    front, _ = jax.jit(Scheduled.explore, static_argnums=4)(front, KEY, 0.7, objective, setup)
    assert sorted(front.called.tolist()) == list(range(first, first + 128))


@pytest.mark.parametrize("ideal", [{}, {"exact": True}, {"nominal_levels": True}])
def test_on_a_real_radio_a_few_settings_hear_the_source_that_the_others_null(ideal):
    setup, source = replace(SETUP, antennas=16, **ideal), np.full((16, 1), 100, np.complex64)
    front = Scheduled.start(KEY, setup, Roster.start(KEY, np.ones(20, bool), 20, setup))
    objective = Objective(nominal_table(16, 3), *front.audience, source, 1.0)
    _, settings = jax.jit(Scheduled.explore, static_argnums=4)(front, KEY, 0.7, objective, setup)
    loud = heard(np.asarray(settings), source) > 100**2 / 30  # a random beam hears 100²
    assert loud.sum() == 0 if ideal else 3 <= loud.sum() <= len(loud) / 10


@pytest.mark.parametrize(
    ("age", "loudness", "doubted"), [(45, 30, True), (45, 1, False), (10, 30, False)]
)
def test_a_surprise_to_a_settled_bs_casts_doubt_on_its_users_old_readings(age, loudness, doubted):
    learner = Surrogate()
    state = jax.jit(learner.start, static_argnums=1)(KEY, SETUP, np.ones(5, bool))
    state, schedule = state.replace(age=np.int32(age)), learner.schedule(state)
    powers = loudness * (1 + state.interference.heard(schedule.phases))  # nobody is called yet
    before = state.front.roster
    after = jax.jit(Surrogate.report)(learner, state, schedule, powers).front.roster
    np.testing.assert_array_equal(after.powers, before.powers)
    more = 3 * (before.powers + before.strengths[:, None]) * doubted
    np.testing.assert_allclose(after.doubts, before.doubts + more, rtol=1e-5)


def test_rough_levels_lower_the_price():
    learner = Surrogate(fairness=0.0)
    state = jax.jit(learner.start, static_argnums=1)(KEY, SETUP, np.ones(5, bool))
    state, nominal = state.replace(age=np.int32(100)), np.asarray(nominal_table(6, 3))
    rough = np.complex64(nominal * (1 + 0.015**0.5 * (-1) ** np.arange(8)))
    price = jax.jit(lambda table: learner._objective(state.calibrated(table)).price)
    np.testing.assert_allclose([price(nominal), price(rough)], [1, 1 / 4], rtol=1e-3)


def test_a_null_that_rests_on_the_errors_of_receiving_is_priced_in_full():
    learner, rng = Surrogate(), np.random.default_rng(0)
    state = jax.jit(learner.start, static_argnums=1)(KEY, SETUP, np.ones(5, bool))
    nominal = np.asarray(nominal_table(6, 3))
    rough = np.complex64(nominal * (1 + 0.1 * complex_normal(rng, 6, 8)))
    beam, source = rough[:, 0], 100 * complex_normal(rng, 6)
    source -= beam * np.vdot(beam, source) / np.vdot(beam, beam)
    model = state.calibrated(rough).interference.replace(factor=np.complex64(source[:, None]))
    objective = jax.jit(learner._objective)(state.replace(interference=model))
    priced = objective.terms(np.zeros((1, 6), np.uint8))[2]
    caused = abs(np.vdot(nominal[:, 0], source)) ** 2
    assert caused > 10
    assert np.exp(priced[0]) == pytest.approx(1 + caused + float(objective.spill), rel=1e-4)


def test_the_interference_model_fits_noisy_readings_and_forgets_outdated_ones():
    rng, model = np.random.default_rng(0), InterferenceModel.start(SETUP, 6, 40, 60)
    learn = jax.jit(InterferenceModel.learn, static_argnums=4)
    unseen = rng.integers(8, size=(2000, 6), dtype=np.uint8)
    model = learn(model, KEY, unseen[:60], np.full(60, np.nan), SETUP)  # all lost
    for _ in range(2):
        truth = complex_normal(rng, 6, 2) * [100, 10]
        for _ in range(25):
            phases = rng.integers(8, size=(60, 6), dtype=np.uint8)
            readings = heard(phases, truth) * rng.gamma(10, 0.1, 60)
            readings[::7] = np.nan
            model = learn(model, KEY, phases, 1 + readings, SETUP)
        errors_db = 10 * np.log10(model.heard(unseen) / heard(unseen, truth))
        assert np.median(np.abs(errors_db)) < 0.5
        assert np.quantile(np.abs(errors_db), 0.99) < 3


def test_readings_go_to_the_senders_group_and_are_scaled_by_its_strength():
    gains = np.array([[1, 3], [3, 1], [3, 9], [6, 2], [0, 0]], np.float32)
    groups = jax.jit(Groups.split, static_argnums=2)(gains, np.array([0, 0, 0, 0, -1]), (1, 2))
    assert groups.labels.tolist() == [0, 1, 0, 1, 2]
    muted, active = np.full((1, 1, 2), 2.0), np.array([[[14, 8, np.nan, 50]]])
    readings = Readings.from_samples(muted, active, np.array([[[2, 1, 0, -1]]]), 1.0)
    gain, _, weight = jax.jit(Groups.attribute)(groups, readings, np.ones((1, 1)))
    np.testing.assert_allclose(gain.ravel(), [12 * 4 / 6, 6 * 3 / 2], rtol=1e-4)
    assert weight.ravel().tolist() == [0.25, 0.25]


def test_phase_retrieval_recovers_users_that_the_prior_only_roughly_spans():
    rng = np.random.default_rng(0)
    prior = complex_normal(rng, 16, 2).astype(np.complex64)
    channels = complex_normal(rng, 20, 2) @ prior.T + 0.2 * complex_normal(rng, 20, 16)
    sensing = host_weights(rng.integers(8, size=(32, 16)), 3)
    amplitudes = np.abs(channels @ sensing.conj().T).astype(np.float32)
    strengths = np.sqrt(np.mean(amplitudes**2, axis=1))
    amplitudes /= strengths[:, None]
    users = UserSample(amplitudes, strengths, strengths, amplitudes + 0j, np.zeros_like(channels))
    refine = jax.jit(UserSample.refine)
    for step in range(10):
        users = refine(users, np.array([0, step], np.uint32), sensing, prior)
    overlap = np.abs(np.sum(channels.conj() * users.channels, axis=1))
    assert np.median(overlap / np.sum(np.abs(channels) ** 2, axis=1)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("before", "after", "doubt", "alarmed"),
    [
        (1, 0.2, 1, True),
        (1, 0.9, 1, False),
        (1, np.nan, 1, False),
        (1, 0, 1e4, False),
        (0.5, 0.1, 1, False),
    ],
    ids=["users gone", "slight drop", "lost", "drowned", "never trusted"],
)
def test_the_alarm_needs_clear_evidence_against_a_trusted_model(before, after, doubt, alarmed):
    watch, update, predicted = Watch.start(), jax.jit(Watch.update), np.full((16, 10), 50.0)
    for ratio, doubts in [(before, 1)] * 10 + [(after, doubt)] * 3:
        watch = update(watch, predicted, ratio * predicted, np.full((16, 10), float(doubts)))
    assert bool(watch.alarmed) == alarmed


@pytest.mark.parametrize(
    "learner",
    [
        Surrogate(price=-1),
        Surrogate(exploration=np.nan),
        Surrogate(memory=0),
        Surrogate(interference_rank=0),
        Surrogate(users=0),
        LocalSearch(trials=0),
        LocalSearch(changes=0),
    ],
)
def test_bad_settings_are_refused(street, learner):
    with pytest.raises(InputError, match="agent"):
        train(street, learner)


def test_too_many_beams_are_refused(street):
    with pytest.raises(InputError, match="at most 256 beams"):
        train(street, Surrogate(), beams=257)


@pytest.mark.slow
def test_local_search_climbs_to_the_matched_beam():
    phases = np.array([0, 3, 7, 1, 4, 4])
    site = Site(host_weights(phases, 3)[None, None], np.zeros((1, 1, 6, 6)), 0.01)
    (found,) = train(site, LocalSearch(), beams=1, probes=1500).codebook.phase_index[0, 0]
    assert ((found - found[0]) % 8).tolist() == phases.tolist()


@pytest.mark.results
def test_it_nears_the_yardstick_and_recovers_when_a_neighbour_turns():
    before, after = Turn().sites(SiteConfig(Street(user_spacing=2.0, turn_deg=25)))
    fresh = train(after, Surrogate(), measure=Sampled(), probes=600)
    rate = evaluate(after, fresh.codebook).mean["rate"]
    assert rate > 0.95 * evaluate(after, known_channel_search(after)).mean["rate"]
    assert fresh.tally.sweeps.max() == 0

    change = SiteChange(500, after)
    turned = train(before, Surrogate(), measure=Sampled(), probes=800, change=change)
    (at_turn,) = turned.history.phase_index[turned.history.probes == 500]
    assert evaluate(after, host_weights(at_turn, 3)).mean["rate"] < 0.9 * rate
    assert evaluate(after, turned.codebook).mean["rate"] > 0.95 * rate


def test_readings_beyond_the_span_do_not_pull_on_the_model():
    phases = np.random.default_rng(0).integers(8, size=(240, 6), dtype=np.uint8)
    learn = jax.jit(InterferenceModel.learn, static_argnums=(4, 6))

    def after(old_power):
        model = InterferenceModel.start(SETUP, 6, 40, 60)
        model = model.logged(phases[:120], np.full(120, old_power, np.float32))
        return learn(model, KEY, phases[120:], np.full(120, 5.0), SETUP, 0.1, 120).factor

    np.testing.assert_allclose(after(1e6), after(5.0), rtol=1e-4, atol=1e-4)


def test_those_who_were_called_are_still_refitted_after_others_have_left():
    present = np.ones(300, bool)
    front = Scheduled.start(KEY, SETUP, Roster.start(KEY, present, 300, SETUP))
    front = front.replace(called=front.called + 150)
    present[np.asarray(front.roster.users[:20])] = False
    after = front.with_roster(Roster.start(KEY, present, 300, SETUP))
    called = [sorted(each.roster.users[each.called].tolist()) for each in (front, after)]
    assert called[0] == called[1]


def test_a_count_keeps_its_place_in_the_log_and_never_overflows():
    roster, one = Roster.start(KEY, np.ones(1, bool), 1, SETUP), np.ones(3, np.float32)
    roster = roster.replace(counts=roster.counts + (2**31 - 2))
    roster = roster.add(np.zeros(3, int), np.zeros((3, 6), np.uint8), one, one, one)
    count, length = int(roster.counts[0]), roster.powers.shape[1]
    assert count > length and count % length == (2**31 + 1) % length


def test_a_user_beside_the_bs_does_not_hide_the_others():
    rng, users = np.random.default_rng(0), np.repeat(np.arange(12), 48)
    channels = 5 * complex_normal(rng, 12, 6) * np.r_[300, np.ones(11)][:, None]
    phases, one = rng.integers(8, size=(len(users), 6), dtype=np.uint8), np.ones(len(users))
    gains = np.abs((host_weights(phases, 3).conj() * channels[users]).sum(axis=1)) ** 2
    roster = Roster.start(KEY, np.ones(12, bool), 12, SETUP).add(
        users, phases, 1 + gains, one, 0 * one
    )
    refit = jax.jit(lambda roster: roster.refit(KEY, np.arange(12), nominal_table(6, 3), SETUP))
    for _ in range(8):
        roster = refit(roster)
    shares = roster.strengths / (np.abs(channels[roster.users]) ** 2).mean(axis=1)
    assert np.median(shares) > 0.1


@pytest.mark.parametrize(("error", "noise", "stale"), [(0, 0.3, 0), (0.3, 0.3, 0), (0.3, 0.03, 1)])
def test_only_errors_that_repeat_contradict_the_model(error, noise, stale):
    rng = np.random.default_rng(0)
    front = Scheduled.start(KEY, SETUP, Roster.start(KEY, np.ones(20, bool), 20, SETUP))
    shape = front.sums.shape
    powers = 5 * (1 + error * rng.normal(size=(shape[0], 1)) + noise * rng.normal(size=shape))
    front = front.replace(sums=powers, counts=np.ones(shape))
    assert front.contradicts(np.full(shape[0], 5.0), SETUP) == stale


@pytest.mark.results
def test_it_learns_shifters_that_are_far_rougher_than_it_expects():
    site, air = Street(user_spacing=2, turn_deg=25).build(), Air.real(phase_error_deg=20)
    result = train(site, Surrogate(), air=air, readings=100_000, seeds=3)
    # A prior that stays at `level_error` gives 2.6 ± 0.8.
    assert evaluate(site, result.codebook, air, result.shifters).mean["rate"] > 4.0


@pytest.mark.parametrize(
    ("full", "ideal", "muted"), [(20, {}, 3), (9, {}, 2), (20, {"nominal_levels": True}, 2)]
)
def test_once_most_users_are_well_known_a_rough_radio_mutes_a_third_row(full, ideal, muted):
    setup = replace(SETUP, **ideal)
    roster = Roster.start(KEY, np.arange(64) < 20, 64, setup)
    roster = roster.replace(counts=np.int32(roster.powers.shape[1] * (np.arange(64) < full)))
    front, model = Scheduled.start(KEY, setup, roster), InterferenceModel.start(setup, 2, 40, 60)
    plan = jax.jit(Scheduled.planned, static_argnums=5)
    senders = np.asarray(plan(front, KEY, front.settings, model, np.int32(9), setup).senders)
    assert (np.sum(senders < 0, axis=1) == muted).all()
    turns = np.bincount(senders[senders >= 0], minlength=20)
    assert len(turns) == 20 and turns.min() > turns.mean() / 3


def test_after_a_change_users_with_full_logs_are_no_longer_well_known():
    roster = Roster.start(KEY, np.ones(8, bool), 8, SETUP)
    roster = roster.replace(counts=roster.counts + roster.powers.shape[1])
    assert (
        roster.doubted(jax.numpy.array(False)).well_known
        and not roster.doubted(jax.numpy.array(True)).well_known
    )
