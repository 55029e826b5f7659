"""Fits to logs that NumPy made from known channels."""

import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import FaultyRadio, call_command, complex_normal

from jaxbeam import InputError, ReadingLog, Setup, Station, fit, load_codebook, read_log
from jaxbeam.fitting.evidence import Entries
from jaxbeam.fitting.fit import _objective
from jaxbeam.fitting.trust import assess, most_informative
from jaxbeam.fitting.users import UserModels
from jaxbeam.live.powers import PowerScale
from jaxbeam.live.recording import knowledge_of
from jaxbeam.radio.phases import host_weights

_rng = np.random.default_rng(0)
ANTENNAS, USERS = 8, 24
GAINS = np.exp(0.15 * _rng.normal(size=ANTENNAS) + 0.4j * _rng.normal(size=ANTENNAS))
_STEERING = np.exp(1j * _rng.uniform(-3, 3, (USERS, 2, 1)) * np.arange(ANTENNAS))
CHANNELS = GAINS * (_STEERING * complex_normal(_rng, USERS, 2, 1) * [[30], [8]]).sum(axis=1)
BEAMS, UNSEEN = np.exp(2j * np.pi * _rng.random((2, 48, ANTENNAS))) / ANTENNAS**0.5


def true_dbm(beams):
    return -90 + 10 * np.log10(1 + np.abs(CHANNELS @ beams.conj().T) ** 2)


def matrix_log(dbm, shown=48):
    """Always of one shape, so that one compiled fit serves all."""
    users, settings = np.indices(dbm.shape).reshape(2, -1)
    return ReadingLog(BEAMS[np.arange(48) % shown], settings, users, dbm.ravel())


MEASURED = true_dbm(BEAMS) + _rng.normal(0, 0.5, (USERS, 48))


def explained(result):
    truth, guess = (10 ** (dbm / 20) for dbm in (true_dbm(UNSEEN), result.predict(UNSEEN)))
    return 1 - np.sum((guess - truth) ** 2) / np.sum(truth.var(axis=1) * truth.shape[1])


def test_it_predicts_unseen_beams_and_its_codebook_nears_the_true_channels_gain():
    result = fit(matrix_log(MEASURED), size=USERS, noise_dbm=-90)
    assert explained(result) > 0.8 and result.trust.verdict == "good"
    gains = np.abs(CHANNELS @ result.codebook.weights[0, 0].conj().T) ** 2
    equal_gain = np.abs(CHANNELS).sum(axis=1) ** 2 / ANTENNAS
    assert np.median(gains.max(axis=1) / equal_gain) > 0.8


def test_a_linear_array_gives_its_elements_gains():
    result = fit(matrix_log(MEASURED), size=USERS, array="linear", noise_dbm=-90)
    assert explained(result) > 0.85

    def likeness(gains):  # whatever their common factor and phase slope
        spectrum = np.abs(np.fft.fft(gains * GAINS.conj(), 1024))
        return spectrum.max() / np.linalg.norm(gains) / np.linalg.norm(GAINS)

    assert 1 - likeness(result.element_gains) < 0.2 * (1 - likeness(np.ones(ANTENNAS)))


@pytest.mark.parametrize("array", [None, "linear"])
def test_noise_and_too_few_beams_are_no_good_fit(array):
    settings = {"size": USERS, "array": array}
    noise = np.random.default_rng(1).normal(-80, 4, (USERS, 48)) + np.arange(USERS)[:, None]
    assert fit(matrix_log(noise), **settings).trust.verdict == "not_predictive"
    # Five beams, each read again and again: held back, they are easy to predict.
    few = fit(matrix_log(true_dbm(BEAMS[np.arange(48) % 5]), shown=5), **settings)
    assert (few.trust.verdict, few.trust.beams_per_user) == ("too_few_beams", 5)
    assert few.next_beams.phase_index.shape[2] >= few.trust.beams_needed - 5


@pytest.mark.parametrize(("loud", "left_out"), [(0, 0), (10, 0.5), (20, 0.9)])
def test_readings_that_interference_drowns_do_not_count_against_a_true_model(loud, left_out):
    rng, settings = np.random.default_rng(0), np.tile(np.arange(48), (USERS, 1))
    hidden = settings < 20
    floors = np.where((settings < loud) | (settings >= 40), 1e5 * (1 + rng.random(48)), 0)
    powers = np.abs(CHANNELS @ BEAMS.conj().T) ** 2 + 1 + floors * rng.exponential(size=(USERS, 48))
    entries = Entries(settings, powers, 1 + floors, floors, np.ones(settings.shape), 0 * settings)
    truth = SimpleNamespace(
        gains=lambda beams, u: abs(beams.conj() @ CHANNELS[u]) ** 2, mixing=None
    )
    trust = assess(BEAMS, entries, hidden, truth, 0.0, -90)
    assert trust.drowned_share == pytest.approx(left_out, abs=0.005)
    assert trust.verdict == ("good" if loud < 20 else "not_predictive")
    assert (trust.error_db < 1e-3) == (loud < 20)


def test_the_next_beam_is_the_one_least_like_those_measured_or_chosen():
    dft = np.fft.fft(np.eye(4)) / 2
    chosen = most_informative(dft[[0, 1, 2, 2, 3]], dft[:2], 2)
    assert sorted(chosen.tolist()) in ([2, 4], [3, 4])


@pytest.mark.parametrize(
    "settings", [{"size": 0}, {"bits": 9}, {"array": "planar"}, {"noise_dbm": -2}, {"price": -1}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings)).removesuffix("_dbm")):
        fit(matrix_log(MEASURED), **settings)


def test_the_command(tmp_path, capsys):
    blanked = np.where(np.arange(48) == 47, "", MEASURED.astype(str))
    blanked[:, 47] = [MEASURED[0, 47], *[""] * (USERS - 1)]
    np.savetxt(tmp_path / "beams.csv", np.angle(BEAMS, deg=True), delimiter=",")
    np.savetxt(tmp_path / "powers.csv", blanked, fmt="%s", delimiter=",")
    files = [f"{name}={tmp_path / name}.csv" for name in ("beams", "powers")]
    call_command("fit", *files, f"size={USERS}", f"out={(out := tmp_path / 'fit')}")
    predicted = np.loadtxt(out / "predicted.csv", delimiter=",")
    assert np.median(np.abs(predicted - true_dbm(BEAMS))[:, 47]) < 2
    assert load_codebook(out / "codebook.npz").phase_index.shape == (1, 1, USERS, ANTENNAS)
    assert json.loads((out / "fit.json").read_text())["verdict"] == "good"
    assert (out / "held_back.png").exists() and "constant guess" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        call_command("fit", *files, f"out={out}")
    assert "overwrite=true" in capsys.readouterr().err


@pytest.mark.slow
def test_a_stations_log_gives_its_rate_and_starts_another(tmp_path):
    radio = FaultyRadio()
    radio.serve(radio.station(record=True), 50).save(tmp_path / "station.npz")
    live = radio.serve(Station.load(tmp_path / "station.npz"), 50)
    live.log.save(tmp_path / "log.csv")
    log = read_log(tmp_path / "log.csv")
    assert len(log.dbm) == live.spent["readings"] and 0.04 < np.isnan(log.dbm).mean() < 0.06

    result = fit(log, size=2)
    rate = radio.rate(live.codebook)
    assert result.trust.verdict == "good" and 0 < result.trust.drowned_share < 0.6
    # Here a live station too ends on either of two codebooks, whose rates are 7% apart.
    assert radio.rate(result.codebook.phase_index[0, 0]) > 0.9 * rate
    started = radio.station(users=0)
    started.start_from(result)
    np.testing.assert_array_equal(started.codebook, result.codebook.phase_index[0, 0])

    def worst_early_rate(station):
        return min(radio.rate(radio.serve(station, 1).codebook) for _ in range(5))

    assert worst_early_rate(started) > 0.9 * rate > worst_early_rate(radio.station())
    with pytest.raises(InputError, match="only a new Station"):
        started.start_from(result)
    with pytest.raises(InputError, match="size="):
        radio.station(beams=3).start_from(result)

    calibrated = radio.station(calibration=radio.table)
    given = calibrated.calibration
    calibrated.start_from(result)
    assert not np.allclose(result.calibration, given, atol=1e-3)
    np.testing.assert_allclose(calibrated.calibration, given, atol=1e-6)


@pytest.mark.slow
def test_a_start_from_a_quiet_log_soon_nulls_a_neighbour_that_it_never_heard():
    def share_of_settled_rate(site):
        radio, quiet = FaultyRadio(site), FaultyRadio(site)
        quiet.arriving *= 0
        phases = np.repeat(np.random.default_rng(0).integers(4, size=(64, 6)), 40, axis=0)
        users = np.tile(np.arange(40), 64)
        station = radio.station()
        station.start_from(
            fit(ReadingLog.of_levels(phases, 2, users, quiet.dbm(phases, users)), size=2)
        )
        early = radio.rate(radio.serve(station, 2).codebook)
        return early / radio.rate(radio.serve(station, 40).codebook)

    assert np.mean([share_of_settled_rate(site) for site in range(4)]) > 0.6


@pytest.mark.slow
def test_a_log_of_few_settings_calibrates_the_shifters():
    def against_nominal_and_live(site):
        radio = FaultyRadio(site)
        live = radio.serve(radio.station(record=True), 100)
        result = fit(live.log, size=2)

        def error(table):
            return np.linalg.norm(table / table[:, :1] - radio.table / radio.table[:, :1])

        left = error(result.calibration) / error(np.tile(1j ** np.arange(4), (6, 1)))
        return left, radio.rate(result.codebook.phase_index[0, 0]) / radio.rate(live.codebook)

    # One site's error varies by 0.09, and rounding alone draws it afresh.
    left, rate = np.mean([against_nominal_and_live(site) for site in range(6)], axis=0)
    assert left < 0.7
    assert rate > 0.95


def test_a_learned_table_is_priced_as_a_live_station_prices_it():
    rng, nominal = np.random.default_rng(0), np.tile(1j ** np.arange(4), (6, 1)) / 6**0.5
    rough = np.complex64(nominal * (1 + 0.015**0.5 * (-1) ** np.arange(4)))
    source, factors = np.complex64(10 * complex_normal(rng, 6, 1)), np.ones((1, 6, 2), np.complex64)
    log, models = SimpleNamespace(heard=np.arange(1)), UserModels(factors, factors, None)
    objective = _objective(log, models, source, rough, bits=2, price=1.0)
    assert objective.price == pytest.approx(1 / 4, rel=1e-3)
    caused = abs(np.vdot(nominal[:, 0], source)) ** 2 + 0.015 * np.mean(np.abs(source) ** 2)
    priced = objective.terms(np.zeros((1, 6), np.uint8))[2]
    assert np.exp(priced[0]) == pytest.approx(1 + caused, rel=1e-3)
    assert _objective(log, models, source, None, bits=2, price=1.0).price == 1


@pytest.mark.slow
def test_a_simulated_run_records_what_its_agents_were_told_across_a_resume(tmp_path, capsys):
    run = ["site.user_spacing=3", "antennas=[10,8]", "beams=3", "wandb.mode=disabled"]
    run += ["agent=steer", "record=true", "plots=false"]
    run += ["measure=sampled", "agent.target_db=-100", "agent.shifts=2"]
    call_command("train", *run, "readings=45", f"out={tmp_path}")
    file = tmp_path / "logs/seed0_bs1.csv"
    file.write_text(file.read_text() + "0,-70,3,1,")  # as if killed after its checkpoint
    (tmp_path / "logs/seed0_bs0.csv").unlink()
    call_command("train", "resume=true", "readings=90", f"out={tmp_path}")
    assert "seed0_bs0.csv is gone" in capsys.readouterr().err
    log = read_log(file)
    assert len(log.dbm) == 90
    quietest = (10 ** (log.dbm / 10)).reshape(6, 3, 5).mean(axis=0).argmin(axis=1)
    chosen = log.beams[log.settings[5 * np.arange(3) + quietest]] / 8**0.5
    deployed = load_codebook(tmp_path / "codebook.npz").of_bs(1).phase_index[0, 0]
    np.testing.assert_allclose(chosen, host_weights(deployed, 3), atol=1e-9)


@pytest.mark.results
def test_measured_sweeps(shared):
    folder = shared / "measured"
    command = [sys.executable, folder / "score_fit.py", folder / "los.csv", "array=linear"]
    assert float(subprocess.run(command, capture_output=True, check=True).stdout) > 0.88


def with_muted_row(sources):
    """A log in which these sources are heard, through a meter that errs by 0.5 dB."""
    heard = (np.abs(sources @ BEAMS.conj().T) ** 2).sum(axis=0)
    powers = 1 + heard + np.abs(np.r_[0 * CHANNELS[:1], CHANNELS] @ BEAMS.conj().T) ** 2
    dbm = -90 + 10 * np.log10(powers) + np.random.default_rng(0).normal(0, 0.5, powers.shape)
    users, settings = np.indices(dbm.shape).reshape(2, -1)
    return ReadingLog(BEAMS, settings, users - 1, dbm.ravel())


def test_flat_muted_readings_are_noise_and_a_wild_one_is_left_out(caplog):
    log = with_muted_row(np.zeros((1, ANTENNAS)))
    log.dbm[3] = 0
    result = fit(log, size=4)
    assert not result.interference.any() and result.noise_dbm == pytest.approx(-90, abs=0.3)
    assert "count as noise" in caplog.text and "count as lost" in caplog.text


def test_a_short_log_nulls_three_sources_and_says_that_it_is_short(caplog):
    sources = 10 * np.exp(1j * np.outer([-2, 0.3, 1.5], np.arange(ANTENNAS)))
    beams = fit(with_muted_row(sources), size=4).codebook.weights[0, 0]
    assert (np.abs(sources @ beams.conj().T) ** 2).mean() < 20  # a random beam hears 100 of each
    assert "Only 48 settings" in caplog.text


def test_a_muted_row_takes_no_users_number():
    log = matrix_log(MEASURED)
    names = ("nobody", *(f"ue{u}" for u in range(USERS)))
    result = fit(ReadingLog(log.beams, log.settings, log.users + 1, log.dbm, names), size=4)
    known = knowledge_of(result, Setup(ANTENNAS, 4, 3, exact=False), PowerScale(-90, "dBm"))
    assert known.users.tolist() == list(range(USERS))


def test_a_path_is_neither_a_log_nor_a_fit():
    with pytest.raises(InputError, match="read_log"):
        fit("log.csv")
    with pytest.raises(InputError, match="jaxbeam.fit"):
        FaultyRadio().station().start_from("outputs/fit")
