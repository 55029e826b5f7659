"""What users stored with a release must open whole in every later one.

tests/released/vN is written once, by the release that introduced format version N. Never redo it.
"""

import shutil

import numpy as np
import pytest
from support import ROOT, call_command

from jaxbeam import Station, evaluate
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.training import loop

every_version = pytest.mark.parametrize(
    "stored", sorted(ROOT.glob("tests/released/v*")), ids=lambda folder: folder.name
)


@every_version
def test_a_stored_site_and_codebook_keep_their_figures(stored):
    run = RunFolder(stored / "run")
    figures = evaluate(run.site(), run.codebook()).mean
    assert figures == pytest.approx({name: run.metrics()[name] for name in figures})


@every_version
def test_a_stored_station_asks_what_it_was_about_to(stored):
    request = Station.load(stored / "station.npz").ask()
    with np.load(stored / "station.npz") as arrays:
        probes = arrays["state.probes"] if stored.name == "v1" else arrays["agents.state.probes"][0]
        np.testing.assert_array_equal(request.phases, probes)


@pytest.mark.slow
@every_version
def test_a_stored_run_resumes_from_its_checkpoint(stored, tmp_path, monkeypatch):
    out = shutil.copytree(stored / "run", tmp_path / "run")
    monkeypatch.setattr(loop, "fresh_batch", lambda *_: pytest.fail("started afresh"))
    call_command("train", f"out={out}", "resume=true", "probes=800")
    before, after = (np.load(run / "history.npz")["phase_index"] for run in (stored / "run", out))
    assert len(after) > len(before)
    np.testing.assert_array_equal(after[: len(before)], before)
