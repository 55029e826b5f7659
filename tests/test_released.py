"""What users stored with a release must open whole in every later one.

tests/released/vN is written once, by the release that introduced format version N. Never redo it.
"""

import inspect
import json
import shutil

import numpy as np
import pytest
from support import ROOT, call_command, complex_normal

import jaxbeam
from jaxbeam import Air, Setup, Station, Surrogate, evaluate, load_codebook, load_site, read_log
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.training import loop

V1, V2 = (ROOT / "tests/released" / name for name in ("v1", "v2"))
every_version = pytest.mark.parametrize(
    "stored", sorted(ROOT.glob("tests/released/v*")), ids=lambda folder: folder.name
)


def test_released_arguments_keep_their_names_and_places():
    for name, released in json.loads((ROOT / "tests/released/arguments.json").read_text()).items():
        arguments = inspect.signature(getattr(jaxbeam, name)).parameters.values()
        by_place = [each.name for each in arguments if each.kind <= each.POSITIONAL_OR_KEYWORD]
        assert by_place[: len(released.split())] == released.split(), name


@every_version
def test_a_stored_site_and_codebook_keep_their_figures(stored):
    run = RunFolder(stored / "run")
    figures = evaluate(run.site(), run.codebook(), Air(**run.config()["air"]), run.shifters()).mean
    tolerance = 1e-4 if run.shifters() else 1e-6  # tones are synthesized in float32
    assert figures == pytest.approx({name: run.metrics()[name] for name in figures}, rel=tolerance)


def test_a_station_of_version_1_asks_what_it_was_about_to():
    station = Station.load(V1 / "station.npz")
    with np.load(V1 / "station.npz") as arrays:
        np.testing.assert_array_equal(station.ask().phases, arrays["state.probes"])
        np.testing.assert_array_equal(station.codebook, arrays["state.beams"])


def test_a_large_array_of_version_1_keeps_its_smaller_interference_model():
    rng, setup = np.random.default_rng(0), Setup(64, 16, 3)
    old = {
        "interference.factor": complex_normal(rng, 64, 16).astype(np.complex64),
        "interference.log.phases": rng.integers(8, size=(4096, 64), dtype=np.uint8),
        "interference.log.weights": np.ones(4096, np.float32),
    }
    factor, phases, weights = map(Surrogate().migrate(setup, old).get, old)
    assert (factor.shape, phases.shape) == ((64, 32), (7680, 64))
    np.testing.assert_array_equal(factor, np.pad(old["interference.factor"], [(0, 0), (0, 16)]))
    np.testing.assert_array_equal(phases[weights > 0], old["interference.log.phases"])


def test_a_station_of_version_2_has_its_schedule_calibration_and_log():
    station, log = Station.load(V2 / "station.npz"), read_log(V2 / "log.csv")
    with np.load(V2 / "station.npz") as arrays:
        state = {name.removeprefix("agents.state."): arrays[name] for name in arrays}
    np.testing.assert_array_equal(station.schedule().users, state["front.senders"].ravel())
    np.testing.assert_array_equal(station.calibration, state["interference.shifters.table"][0])
    np.testing.assert_allclose(log.dbm, station.log.dbm, atol=1e-3)
    assert len(log.dbm) == station.spent["readings"] == 400


def test_a_station_with_shorter_logs_keeps_every_reading_and_gains_none(tmp_path):
    Station.load(V2 / "station.npz").save(tmp_path / "again.npz")
    old, new = (dict(np.load(file)) for file in (V2 / "station.npz", tmp_path / "again.npz"))
    weights, powers = "agents.state.interference.log.weights", "agents.state.front.roster.powers"
    for name in (weights, powers):
        assert new[name].shape[-1] > old[name].shape[-1]
        np.testing.assert_array_equal(new[name][..., : old[name].shape[-1]], old[name])
    assert new[weights].sum() == old[weights].sum() > 0
    assert new["agents.state.front.roster.counts"].max() <= old[powers].shape[-1]


def test_a_codebook_and_a_site_of_version_2_keep_their_sizes_and_rays():
    codebook, site = load_codebook(V2 / "mixed_codebook.npz"), load_site(V2 / "mixed_site.npz")
    assert codebook.antenna_counts.tolist() == site.antenna_counts.tolist() == [2, 4]
    narrow, wide = (evaluate(site, codebook, air).mean for air in (None, Air(wideband=True)))
    assert narrow["rate"] != wide["rate"] > 0


@pytest.mark.slow
@every_version
def test_a_stored_run_resumes_from_its_checkpoint(stored, tmp_path, monkeypatch):
    out = shutil.copytree(stored / "run", tmp_path / "run")
    monkeypatch.setattr(loop, "fresh_batch", lambda *_: pytest.fail("started afresh"))
    call_command("train", f"out={out}", "resume=true", "probes=800")
    before, after = (np.load(run / "history.npz")["phase_index"] for run in (stored / "run", out))
    assert len(after) > len(before)
    np.testing.assert_array_equal(after[: len(before)], before)
    assert RunFolder(out).config()["agent"].get("actor_batch") is None  # all, in version 1


@pytest.mark.slow
def test_a_run_keeps_the_activity_that_it_saved(tmp_path):
    config = shutil.copytree(V2 / "run", tmp_path / "run") / "config.yaml"
    config.write_text(config.read_text().replace("  fairness:", "  activity: 1.0\n  fairness:"))
    call_command("train", f"out={config.parent}", "resume=true", "probes=800")
    assert RunFolder(config.parent).config()["agent"]["activity"] == 1


@pytest.mark.slow
def test_a_sweep_of_version_1_goes_on_with_its_own_update_every_time_it_resumes(tmp_path):
    job = RunFolder(shutil.copytree(V1 / "run", tmp_path / "0"))
    typed = [o for o in job.config()["overrides"] if not o.startswith(("out=", "probes="))]
    for probes in (800, 1200):
        call_command("train", "-m", *typed, f"out={tmp_path}", "resume=true", f"probes={probes}")
        assert job.metrics()["probes_per_beam"] == probes
        assert job.config()["agent"]["actor_batch"] is None
