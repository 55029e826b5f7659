"""`schedule` and `report`, and learners other than the surrogate in a Station."""

from dataclasses import replace

import numpy as np
import pytest
from support import Listener, Scripted, complex_normal

from jaxbeam import InputError, LocalSearch, Sampled, Station
from jaxbeam.radio.phases import host_weights

_rng = np.random.default_rng(0)
USERS = 4 * np.repeat(complex_normal(_rng, 2, 6), 50, axis=0) + 0.3 * complex_normal(_rng, 100, 6)
INTERFERER = complex_normal(_rng, 6)


def new_station(learner, **settings):
    sizes = {"beams": 2, "bits": 2, "sensing_beams": 8, "users": 60}
    return Station(6, -80, unit="dBm", learner=learner, **sizes | settings)


def dbm(schedule):
    beams = host_weights(schedule.phases, 2).conj()
    signal = np.abs(np.sum(beams * USERS[schedule.users], axis=1)) ** 2 * (schedule.users >= 0)
    return -80 + 10 * np.log10(1 + signal + np.abs(beams @ INTERFERER) ** 2)


def advance(station, times):
    schedules = []
    for _ in range(times):
        schedules.append(station.schedule())
        station.report(schedules[-1], dbm(schedules[-1]))
    return schedules


def saved(station, folder):
    station.save(folder / "station.npz")
    with np.load(folder / "station.npz") as arrays:
        return dict(arrays)


def test_a_learner_hears_the_powers_of_its_own_schedule_in_units_of_the_noise(tmp_path):
    station = new_station(Listener())
    first, _ = advance(station, 2)
    heard = saved(station, tmp_path)["agents.state.heard"]
    np.testing.assert_allclose(heard[0], 2 * 10 ** ((dbm(first) + 80) / 10), rtol=1e-5)
    assert (station.spent["readings"], station.spent["setting_changes"]) == (12, 4)


def test_a_learner_that_probes_gets_a_counted_sweep_and_its_clusters_users():
    station = new_station(LocalSearch(), measure=Sampled(P=3, Q=2))
    start = station.codebook
    sweep, probes, *_ = schedules = advance(station, 60)
    assert sweep.users.tolist() == list(range(60)) * 8
    users = probes.users.reshape(2, -1, 5)
    assert (users[..., :3] == -1).all()
    assert (station.clusters[users[..., 3:]] == np.arange(2)[:, None, None]).all()
    assert station.spent["readings"] == sum(len(each.users) for each in schedules)

    def gain(codebook):
        return (np.abs(host_weights(codebook, 2).conj() @ USERS[:60].T) ** 2).max(axis=0).mean()

    equal_gain = (np.abs(USERS[:60]).sum(axis=1) ** 2 / 6).mean()
    assert gain(station.codebook) > 0.6 * equal_gain > gain(start)


def test_ask_and_tell_drive_a_learner_with_an_agent_a_beam(tmp_path):
    station = new_station(Scripted(), users=0)
    station.tell_sweep(station.ask(), np.full((5, 8), -70))
    request = station.ask()
    assert request.phases[:, 0, 0].tolist() == [0, 1]
    muted = np.array([-70.0, -60.0]).reshape(2, 1, 1)
    station.tell(request, muted, muted, np.full((2, 1, 1), -1))
    np.testing.assert_allclose(saved(station, tmp_path)["agents.state.heard"], [9, 99], rtol=1e-5)


@pytest.mark.parametrize("learner", [Listener(), LocalSearch(trials=3)], ids=["own", "built in"])
def test_restoring_between_any_two_calls_changes_nothing(learner, tmp_path):
    def reloaded(station):
        station.save(tmp_path / "station.npz")
        return Station.load(
            tmp_path / "station.npz", learner if type(learner) is Listener else None
        )

    results = []
    for restore in (reloaded, lambda station: station):
        station = new_station(learner)
        for step in range(4):
            station = restore(station)
            schedule = station.schedule()
            station = restore(station)
            station.report(schedule, dbm(schedule))
            if step == 1:
                station.join(range(60, 100))
        results.append(saved(station, tmp_path))
    np.testing.assert_equal(*results)


def test_a_file_cannot_name_a_learner_to_import(tmp_path):
    new_station(Listener()).save(path := tmp_path / "station.npz")
    with pytest.raises(InputError, match=r"Station.load\(path, Listener"):
        Station.load(path)
    with pytest.raises(InputError, match="holds a Listener, not a LocalSearch"):
        Station.load(path, LocalSearch())


def test_users_join_and_leave(tmp_path):
    chooser, prober = new_station(Listener()), new_station(LocalSearch())
    for station in (chooser, prober):
        advance(station, 2)
        station.leave(range(10))
        station.join([99])
        with pytest.raises(InputError, match="user 100 never joined"):
            station.leave(100)
    assert saved(chooser, tmp_path)["agents.state.users"] == 51
    sweep, probes = advance(prober, 2)
    assert set(sweep.users) == {*range(10, 60), 99} >= set(probes.users) - {-1}


@pytest.mark.parametrize("learner", [Listener(), LocalSearch()], ids=["chooses", "probes"])
def test_bad_reports_leave_no_trace(learner, tmp_path):
    station = new_station(learner)
    advance(station, 1)
    before, schedule = saved(station, tmp_path), station.schedule()
    powers = dbm(schedule)
    for arguments, cause in [
        ((schedule, powers[1:]), "shape"),
        ((schedule, powers + 300), "above the noise"),
        ((replace(schedule, users=schedule.users[::-1]), powers), "another station's"),
        ((powers, schedule), "first argument"),
    ]:
        with pytest.raises(InputError, match=cause):
            station.report(*arguments)
    np.testing.assert_equal(saved(station, tmp_path), before)


def test_what_a_station_lacks_is_named():
    with pytest.raises(InputError, match="users=U"):
        new_station(Listener(), users=0).schedule()
    with pytest.raises(InputError, match="which Listener lacks"):
        new_station(Listener()).ask()
    with pytest.raises(InputError, match="anonymous"):
        new_station(Listener(), anonymous=True)


def test_the_log_holds_what_was_reported_before_and_after_a_save(tmp_path):
    station = new_station(Listener(), record=True)
    for silent in (station, new_station(Listener())):
        with pytest.raises(InputError, match="nothing is recorded"):
            _ = silent.log
    schedules = advance(station, 1)
    station.save(tmp_path / "station.npz")
    station = Station.load(tmp_path / "station.npz", Listener())
    schedules += advance(station, 2)
    np.testing.assert_allclose(station.log.dbm, np.concatenate([*map(dbm, schedules)]), atol=1e-4)
