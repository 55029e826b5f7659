"""What `evaluate` keeps of a run when a setting is changed, and what it says of the rest."""

import json

import numpy as np
import pytest
from support import call_command

pytestmark = pytest.mark.slow

QUICK = ["agent=local_search", "beams=2", "antennas=4", "probes=40", "wandb.mode=disabled"]
ROUGH = [*QUICK, "plots=false", "hardware.phase_error_deg=30"]


def rate_in(folder):
    return json.loads((folder / "metrics.json").read_text())["rate"]


def printed_rate(capsys, run, *overrides):
    call_command("evaluate", f"codebook={run}", *overrides)
    rows = (line.split() for line in capsys.readouterr().out.splitlines())
    return pytest.approx(float([row for row in rows if row[0] == "codebook"][-1][1]), abs=0.006)


def test_an_override_changes_one_setting_of_a_run_on_drops(tmp_path, capsys):
    band = ["air.wideband=true", "air.tones=2"]
    call_command("train", *ROUGH, "site=geometric", "site.users=12", *band, f"out={tmp_path}")
    capsys.readouterr()
    assert rate_in(tmp_path) == printed_rate(capsys, tmp_path, "hardware.seed=0")
    assert rate_in(tmp_path) != printed_rate(capsys, tmp_path, "hardware.seed=1")
    call_command("evaluate", f"codebook={tmp_path}", "seed=3")
    assert "On the drops from seed 3" in capsys.readouterr().out
    narrow = printed_rate(capsys, tmp_path, "air=ideal").expected
    assert narrow == printed_rate(capsys, tmp_path, "air.wideband=false")


def test_it_names_what_a_saved_site_keeps_and_a_new_one_drops(tmp_path, capsys):
    call_command("train", *ROUGH, "site.user_spacing=9", "site.turn_deg=25", f"out={tmp_path}")
    call_command("evaluate", f"codebook={tmp_path}", "hardware.seed=1")
    assert "already holds errors of its elements" in capsys.readouterr().err
    call_command("evaluate", f"codebook={tmp_path}", "site.user_spacing=8", "antennas=4")
    assert "run's hardware.phase_error_deg=30 site.turn_deg=25." in capsys.readouterr().err
    call_command(
        "evaluate", f"codebook={tmp_path}", "site=street", "site.user_spacing=8", "antennas=4"
    )
    assert "site.turn_deg=25." in capsys.readouterr().err
    with pytest.raises(SystemExit):
        call_command("evaluate", f"codebook={tmp_path}", "site.user_spacing=8")
    assert "without the run's antennas=4 hardware" in capsys.readouterr().err
    saved = "site=file", f"site.path={tmp_path}/site.npz"
    call_command("evaluate", f"codebook={tmp_path}", *saved)
    assert "afresh" not in capsys.readouterr().err
    call_command("evaluate", f"codebook={tmp_path}/codebook.npz", "antennas=4")
    assert "On the default site=street" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        call_command("evaluate", f"codebook={tmp_path}", "link.bs_power_dbm=30")
    assert f"site=file site.path={tmp_path}/site.npz" in capsys.readouterr().err


def test_it_says_what_it_assumes_of_a_bare_codebook(tmp_path, capsys):
    np.save(tmp_path / "beams.npy", np.ones((1, 1, 2, 4), complex))
    bare = "evaluate", f"codebook={tmp_path}/beams.npy", "antennas=4", "site.user_spacing=9"
    call_command(*bare, "air.shifters=true", "air.heard=3")
    said = capsys.readouterr()
    assert "errors of seed 0" in said.out and "is used at all 2" in said.out
    assert "do not depend on air.heard." in said.err
    call_command(*bare, "air.activity=0.1", "known_channel=true")
    said = capsys.readouterr()
    assert "does not model air.activity" in said.err and "known_channel" not in said.out


def test_other_bits_cannot_keep_a_runs_shifters(tmp_path, capsys):
    call_command("train", *ROUGH, "site.user_spacing=9", "air.shifters=true", f"out={tmp_path}")
    for bits in (3, 4):
        call_command("evaluate", f"codebook={tmp_path}", f"bits={bits}")
        assert ("drawn afresh" in capsys.readouterr().out) == (bits == 4)


def test_an_earlier_budget_is_scored_as_its_run_and_a_file_says_that_it_is_not(
    tmp_path, capsys, monkeypatch
):
    drops = "site=geometric", "site.users=12"
    call_command(
        "train", *ROUGH, *drops, "seed=2", "seeds=2", "air.activity=0.3", f"out={tmp_path}"
    )
    rate = rate_in(tmp_path)
    call_command("train", f"out={tmp_path}", "resume=true", "probes=80")
    capsys.readouterr()
    assert rate == printed_rate(capsys, tmp_path / "earlier/probes_40")
    monkeypatch.chdir(tmp_path / "earlier")
    assert rate == printed_rate(capsys, "probes_40")
    call_command("evaluate", f"codebook={tmp_path}/codebook.npz", *drops, "antennas=4")
    assert "does not bring its run's site, air and seeds" in capsys.readouterr().out
    call_command("evaluate", f"codebook={tmp_path}", "site=file", f"site.path={tmp_path}/site.npz")
    assert "only the first seed's drop" in capsys.readouterr().err
