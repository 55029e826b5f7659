"""A station driven by a NumPy radio."""

from itertools import product

import numpy as np
import pytest
from support import complex_normal

from jaxbeam import DDPG, Exact, InputError, LocalSearch, Station
from jaxbeam.radio.phases import host_weights

NOISE = 1e-12  # watts
_rng = np.random.default_rng(0)
USERS = 4 * np.repeat(complex_normal(_rng, 2, 6), 15, axis=0) + 0.5 * complex_normal(_rng, 30, 6)
INTERFERER = 30 * complex_normal(_rng, 6)


def new_station(**settings):
    return Station(6, **{"noise_power": NOISE, "beams": 2, "bits": 2, **settings})


def measure(station, lost=0.0, users=USERS):
    """The pending request, and the arguments that answer it."""
    request = station.ask()
    rng, beams = np.random.default_rng(request.number), host_weights(request.phases, 2).conj()

    def read(power):
        watts = NOISE * (power + rng.gamma(64, 1 / 64, power.shape))
        return np.where(rng.random(power.shape) < lost, np.nan, watts)

    if request.kind == "sweep":
        return request, {"powers": read(np.abs(users @ beams.T) ** 2)}
    senders = np.array([rng.choice(np.flatnonzero(station.clusters == n), (10, 8)) for n in (0, 1)])
    leak = np.abs(beams @ INTERFERER)[..., None] ** 2
    signal = np.abs(np.sum(beams[:, :, None] * users[senders], axis=-1)) ** 2
    muted, active = read(np.repeat(leak, 5, axis=-1)), read(leak + signal)
    return request, {"muted": muted, "active": active, "users": senders}


def advance(station, requests, convert=lambda name, values: values, **radio):
    for _ in range(requests):
        request, answer = measure(station, **radio)
        answer = {name: convert(name, values) for name, values in answer.items()}
        (station.tell_sweep if request.kind == "sweep" else station.tell)(request, **answer)
    return station


def share_of_best(codebook):
    """Its rate over that of the best pair among the 200 best-nulled of all beams."""

    def terms(phases):
        beams = host_weights(phases, 2).conj()
        signal, floor = np.abs(beams @ USERS.T) ** 2, 1 + np.abs(beams @ INTERFERER) ** 2
        return signal, np.log2(1 + signal / floor[:, None]), floor

    def best_pair(signal, rate, floor):
        signal, rate = signal[np.argsort(floor)[:200]], rate[np.argsort(floor)[:200]]
        return np.where(signal[:, None] > signal, rate[:, None], rate).mean(axis=-1).max()

    every_beam = np.array(list(product([0], *[range(4)] * 5)))
    return best_pair(*terms(codebook)) / best_pair(*terms(every_beam))


def usual_share(learn, **settings):
    """The median of several seeds, as about one in thirty lingers in a local optimum."""
    stations = (learn(new_station(seed=seed, **settings)) for seed in range(5))
    return np.median([share_of_best(station.codebook) for station in stations])


def contents(station, folder):
    station.save(folder / "contents.npz")
    with np.load(folder / "contents.npz") as arrays:
        return {name: arrays[name].tobytes() for name in arrays}


@pytest.mark.parametrize("unit", ["W", "dBm"])
@pytest.mark.slow
def test_it_learns_though_a_fifth_of_the_readings_are_lost(unit):
    def convert(name, values):
        return values if unit == "W" or name == "users" else 10 * np.log10(values) + 30

    def learn(station):
        assert advance(station, 61, convert, lost=0.2).probes == 600
        return station

    settings = {"noise_power": convert("noise", NOISE), "unit": unit}
    assert usual_share(learn, **settings) > 0.9 > 0.5 > usual_share(lambda new: new, **settings)


def test_it_survives_losing_everything_for_a_while():
    assert usual_share(lambda new: advance(advance(advance(new, 1), 3, lost=1.0), 60)) > 0.9


def test_a_lost_sweep_is_repeated(caplog):
    assert advance(new_station(), 1, lost=1.0).ask().kind == "sweep"
    assert "30 of 30 users" in caplog.text and "repeated" in caplog.text
    assert usual_share(lambda new: advance(advance(new, 1, lost=1.0), 61)) > 0.9
    assert advance(new_station(), 1, lost=0.6).ask().kind == "probes"
    assert "sweep_again" in caplog.text


def test_loading_names_the_settings_that_differ(tmp_path, caplog):
    class Own(LocalSearch):
        pass

    for kind in (LocalSearch, Own):
        new_station(learner=kind(changes=1)).save(path := tmp_path / "station.npz")
        caplog.clear()
        Station.load(path, kind(changes=1))
        assert not caplog.text
        Station.load(path, kind(changes=2))
        assert "saved with changes=1, and goes on with 2" in caplog.text


def test_a_user_who_lost_most_of_the_sweep_gets_no_cluster():
    station = new_station()
    request, answer = measure(station)
    answer["powers"][3, 4:] = np.nan
    station.tell_sweep(request, **answer)
    assert np.flatnonzero(station.clusters < 0).tolist() == [3]
    assert len(set(station.clusters[4:15])) == len(set(station.clusters[15:])) == 1


def test_restoring_between_any_two_calls_changes_nothing(tmp_path):
    station, path = new_station(), tmp_path / "station.npz"
    for _ in range(4):
        station.save(path)
        station = Station.load(path)
        request, answer = measure(station)
        station.save(path)
        station = Station.load(path)
        (station.tell_sweep if request.kind == "sweep" else station.tell)(request, **answer)
    assert contents(station, tmp_path) == contents(advance(new_station(), 4), tmp_path)


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("muted", lambda x: x[:, :3], "shape"),
        ("muted", lambda x: x[..., :0], "shape"),
        ("muted", lambda x: [x[0], x[1, :2]], "differ in length"),
        ("muted", lambda x: x + 0j, "real numbers"),
        ("muted", lambda x: None, "real numbers"),
        ("active", lambda x: x * np.inf, "infinite"),
        ("active", lambda x: 10 * np.log10(x), "negative watts"),
        ("active", lambda x: x * 1e20, "above the noise"),
        ("active", lambda x: x * 0, "below the noise"),
        ("users", lambda x: x + 30, "rows of the sweep"),
        ("users", lambda x: x[::-1], "is of cluster"),
        ("users", lambda x: x * 1.0, "integers"),
        ("users", lambda x: None, "anonymous"),
    ],
)
def test_invalid_readings_are_refused_and_leave_no_trace(tmp_path, name, spoil, cause):
    station = advance(new_station(), 2)
    before, (request, answer) = contents(station, tmp_path), measure(station)
    with pytest.raises(InputError, match=cause):
        station.tell(request, **{**answer, name: spoil(answer[name])})
    assert contents(station, tmp_path) == before


def test_only_the_pending_request_can_be_answered():
    station = advance(new_station(), 1)
    request, answer = measure(station)
    with pytest.raises(InputError, match="with `tell`"):
        station.tell_sweep(request, np.ones((30, 32)))
    station.tell(request, **answer)
    with pytest.raises(InputError, match="answered already"):
        station.tell(request, **answer)


@pytest.mark.parametrize(
    "settings",
    [
        {"unit": "dB"},
        {"noise_power": -90},
        {"noise_power": "low"},
        {"bits": 9},
        {"beams": 2.5},
        {"beams": 300},
        {"learner": DDPG},
        {"users": -1},
        {"floor": 0},
        {"saturation": "high"},
        {"measure": Exact()},
    ],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        new_station(**settings)


def test_bad_files_are_refused_and_other_files_are_not_overwritten(tmp_path):
    station, path = advance(new_station(), 1), tmp_path / "station.npz"
    station.save(path)
    arrays = dict(np.load(path))
    for change, cause in [
        ({"format_version": 99}, "upgrade"),
        ({"agents.state.beams": arrays["agents.state.beams"][:, :1]}, "damaged"),
        ({"agents.state.watch.best": np.float32(["nan"])}, "damaged"),
        ({"station": np.array({}, object)}, "pickled"),
        ({"station": 3}, "not a saved station"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=cause):
            Station.load(path)
    kept = path.read_bytes()
    with pytest.raises(InputError, match="will not save over"):
        station.save(path)
    assert path.read_bytes() == kept


@pytest.mark.slow
def test_it_learns_without_user_identities_and_across_a_new_sweep():
    def nameless(name, values):
        return None if name == "users" else values

    def learn(station):
        advance(station, 31, nameless, users=USERS[:20]).sweep_again()
        assert station.ask().kind == "sweep"
        advance(station, 41, nameless)
        assert (len(station.clusters), station.probes) == (30, 732)
        return station

    assert usual_share(learn, anonymous=True) > 0.9
