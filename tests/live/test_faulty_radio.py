"""The surrogate in a Station that chooses its readings, against a NumPy radio with faults."""

from itertools import product

import jax
import numpy as np
import pytest
from support import ROOT, FaultyRadio, complex_normal

from jaxbeam import InputError, LocalSearch, Station, Surrogate, plot_calibration
from jaxbeam.radio.phases import host_weights

pytestmark = pytest.mark.slow

RADIO = FaultyRadio()
NOMINAL = host_weights(np.tile(np.arange(4), (6, 1)).T, 2).T


def share_of_best(codebook, users=slice(40), radio=RADIO):
    """Its rate over that of the best pair among the 200 best-nulled of all beams."""
    every_beam = np.array(list(product(range(4), repeat=6)))
    best = every_beam[np.argsort(radio.interference(every_beam))[:200]]
    signal, rate = radio.terms(best, users)
    ceiling = np.where(signal[:, None] > signal, rate[:, None], rate).mean(axis=-1).max()
    return radio.rate(codebook, users) / ceiling


def level_error(table):
    """Against the truth. One interferer cannot show an offset that all of an antenna's share."""
    truth = RADIO.table / (RADIO.table / NOMINAL).mean(axis=1, keepdims=True)
    return np.linalg.norm(np.std(table - truth, axis=1))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Several seeds, since another processor's rounding draws each one's result afresh."""
    folder = tmp_path_factory.mktemp("learned")
    paths = [folder / f"{seed}.npz" for seed in range(11)]
    for seed, path in enumerate(paths):
        FaultyRadio().serve(RADIO.station(seed=seed), 100).save(path)
    return paths


@pytest.fixture
def learned(saved):
    return [Station.load(path) for path in saved]


def test_it_meets_its_users_under_interference(learned):
    share = np.mean([share_of_best(station.codebook) for station in learned])
    assert share > 0.9 > 0.5 > share_of_best(RADIO.station().codebook)
    assert learned[0].spent["readings"] == 100 * len(learned[0].schedule().users)


def test_it_learns_its_phase_shifters_and_its_noise(learned):
    # One interferer shows only some of the errors: the median of 40 seeds leaves 0.52 of them.
    error = np.median([level_error(station.calibration) for station in learned])
    assert error < 0.7 * level_error(NOMINAL)
    noise = np.median([station.learned_noise_power for station in learned])
    assert noise == pytest.approx(-80, abs=1)  # it was told −82

    ratios = RADIO.table / NOMINAL
    degrees = np.angle(ratios / ratios.mean(axis=1, keepdims=True), deg=True)
    phase_plot = plot_calibration(RADIO.table).axes[0].images[0].get_array()
    np.testing.assert_allclose(phase_plot, degrees.T, atol=1e-6)


def test_a_calibration_carries_over_to_a_new_site(learned, tmp_path):
    tables = [station.calibration for station in learned]
    RADIO.station(calibration=3j * tables[0]).save(tmp_path / "new.npz")
    np.testing.assert_allclose(Station.load(tmp_path / "new.npz").calibration, tables[0], atol=1e-4)

    def error_elsewhere(**settings):
        return level_error(FaultyRadio(site=1).serve(RADIO.station(**settings), 3).calibration)

    carried = np.median([error_elsewhere(calibration=t, seed=s) for s, t in enumerate(tables)])
    afresh = np.median([error_elsewhere(seed=seed) for seed in range(len(tables))])
    assert carried < 1.15 * np.median([level_error(table) for table in tables]) < afresh


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"calibration": NOMINAL[:5]}, r"\[5, 4\], but the station has \[6, 4\]"),
        ({"calibration": NOMINAL[:, :3]}, "2\\^bits"),
        ({"calibration": NOMINAL * np.nan}, "finite"),
        ({"calibration": NOMINAL.conj()}, "conjugated"),
        ({"calibration": NOMINAL, "learner": LocalSearch()}, "only the Surrogate"),
    ],
)
def test_a_wrong_calibration_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        RADIO.station(**settings)


def test_it_turns_to_users_who_join_and_asks_nobody_who_left(learned):
    radio, newcomers = FaultyRadio(), slice(40, 60)
    station = min(learned, key=lambda station: share_of_best(station.codebook, newcomers))
    assert share_of_best(station.codebook, newcomers) < 0.87
    station.leave(range(40))
    station.join(range(40, 60))
    for _ in range(50):
        assert set(station.schedule().users) <= {-1, *range(40, 60)}
        radio.serve(station, 1)
    assert share_of_best(station.codebook, newcomers) > 0.93


def test_a_settled_station_calls_newcomers_after_one_schedule(saved):
    radio, station = FaultyRadio(), Station.load(saved[0])
    for first in range(40, 48, 2):
        station.join([first, first + 1])
        assert {first, first + 1} <= set(radio.serve(station, 1).schedule().users)


def test_newcomers_who_are_never_heard_do_not_stop_the_averaging(saved):
    radio, station, schedules = FaultyRadio(), Station.load(saved[0]), set()
    station.join(range(40, 44))
    for _ in range(8):
        schedule = station.schedule()
        dbm = radio.dbm(schedule.phases, schedule.users)
        station.report(schedule, np.where(schedule.users < 40, dbm, np.nan))
        schedules.add(schedule.phases.tobytes())
    assert len(schedules) < 7


def test_a_crowd_of_newcomers_brings_back_the_frequent_fits(saved):
    def schedules_among_six(station):
        radio.serve(station, 2)
        return len({radio.serve(station, 1).schedule().phases.tobytes() for _ in range(6)})

    radio, station = FaultyRadio(), Station.load(saved[0])
    radio.users = np.tile(radio.users, (2, 1))
    station.join(range(40, 50))
    assert schedules_among_six(station) < 6
    station.join(range(50, 120))
    assert schedules_among_six(station) == 6


def test_restoring_changes_nothing(saved, tmp_path):
    straight = FaultyRadio().serve(Station.load(saved[0]), 6)
    radio, station = FaultyRadio(), Station.load(saved[0])
    for _ in range(6):
        radio.serve(station, 1).save(tmp_path / "station.npz")
        station = Station.load(tmp_path / "station.npz")
    np.testing.assert_array_equal(station.calibration, straight.calibration)
    np.testing.assert_array_equal(station.schedule().phases, straight.schedule().phases)


def test_it_learns_between_a_floor_and_saturation():
    radio = FaultyRadio(limits=(-77, -55))
    stations = [radio.station(floor=-77, saturation=-55, seed=seed) for seed in range(5)]
    shares = [share_of_best(radio.serve(station, 100).codebook) for station in stations]
    assert np.median(shares) > 0.85


def test_a_released_station_keeps_what_it_learned_when_it_turns_to_schedules():
    path = ROOT / "tests/released/v1/station.npz"
    station = Station.load(path)
    schedule = station.schedule()
    np.testing.assert_array_equal(station.codebook, np.load(path)["state.beams"])
    station.report(schedule, np.full(len(schedule.users), np.nan))
    assert set(station.schedule().users) <= {-1, *range(len(station.clusters))}
    assert station.ask().kind == "sweep"


def test_users_who_come_and_go_from_the_start_are_still_met():
    radio, station = FaultyRadio(), RADIO.station()
    for turn in range(5):
        (station.join if turn % 2 else station.leave)([0])
        radio.serve(station, 1)
    assert (station.schedule().users >= 0).any()


def test_joining_again_withdraws_nothing():
    station = FaultyRadio().serve(RADIO.station(learner=LocalSearch()), 1)
    pending = station.schedule()
    station.join(range(40))
    np.testing.assert_array_equal(station.schedule().users, pending.users)


def test_a_wild_reading_is_as_good_as_lost(saved):
    def table_after(dbm):
        station, radio = Station.load(saved[0]), FaultyRadio()
        schedule = station.schedule()
        station.report(schedule, np.r_[dbm, radio.dbm(schedule.phases, schedule.users)[1:]])
        return radio.serve(station, 4).calibration

    np.testing.assert_array_equal(table_after(0.0), table_after(np.nan))


def test_glitches_too_weak_to_count_as_wild_leave_the_nulls():
    def share_after(seed):
        station, radio, rng = RADIO.station(seed=seed), FaultyRadio(), np.random.default_rng(0)
        for _ in range(100):
            schedule = station.schedule()
            dbm = radio.dbm(schedule.phases, schedule.users)
            dbm[rng.choice(np.flatnonzero(schedule.users < 0))] = np.nanquantile(dbm, 0.99) + 19
            station.report(schedule, dbm)
        return share_of_best(station.codebook)

    assert np.mean([share_after(seed) for seed in range(7)]) > 0.7  # about 0.9, and 0.2 untamed


def test_readings_overrule_a_calibration_that_had_learned_nothing():
    stations = [RADIO.station(seed=seed, calibration=NOMINAL) for seed in range(15)]
    errors = [level_error(FaultyRadio().serve(station, 20).calibration) for station in stations]
    assert np.median(errors) < 0.83 * level_error(NOMINAL)  # about 0.72


def test_a_settled_station_follows_shifters_that_drift():
    def error_db(seed):
        radio = FaultyRadio()
        radio.arriving[:] = radio.arriving[0]  # a steady source makes a station sure of its table
        station, start = radio.serve(RADIO.station(seed=seed), 400), radio.table
        change = 0.12 * complex_normal(np.random.default_rng(seed), 6, 4)
        for share in np.linspace(0, 1, 200):
            radio.table = start * (1 + share * change)
            radio.serve(station, 1)
        radio.serve(station, 100)
        beams = np.array(list(product(range(4), repeat=6)))
        quiet = beams[np.argsort(radio.interference(beams))[:400]]
        model = jax.tree.map(lambda leaf: leaf[0], station._agents.state.interference)
        ratios = (model.floor + model.heard(quiet.astype(np.uint8))) / (
            1 + radio.interference(quiet)
        )
        return np.std(10 * np.log10(ratios))

    assert np.mean([error_db(seed) for seed in range(3)]) < 0.55  # about 0.4


@pytest.mark.parametrize("unit_dbm", [0, 30])
def test_watts_are_not_taken_for_dbm(unit_dbm):
    station = RADIO.station()
    schedule = station.schedule()
    linear = 10 ** ((FaultyRadio().dbm(schedule.phases, schedule.users) - unit_dbm) / 10)
    with pytest.raises(InputError, match="look like watts"):
        station.report(schedule, linear)
    with pytest.raises(InputError, match="looks like watts"):
        RADIO.station(floor=1e-12)
    station.report(schedule, np.zeros(len(linear)))  # a meter may saturate at 0 dBm


def test_a_sound_file_is_not_just_called_damaged_for_another_learners_sizes(tmp_path):
    FaultyRadio().serve(RADIO.station(), 1).save(tmp_path / "station.npz")
    with pytest.raises(InputError, match="other settings of the learner"):
        Station.load(tmp_path / "station.npz", Surrogate(interference_rank=2))
