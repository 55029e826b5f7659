import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, TINY, call_command

from jaxbeam import Hardware, Shifters, Site, Street, save_site
from jaxbeam.cli import figures, jobs
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.evaluation.patterns import beam_patterns, null_depths, selected_beams, split_beam
from jaxbeam.radio import fixed_codebook
from jaxbeam.reporting import run_plots
from jaxbeam.reporting.run_folder import RunFolder


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("jaxbeam.reproduction.roc._PAIRS", 200)
    monkeypatch.setattr("jaxbeam.reproduction.propositions._DRAWS", 20)


def claims(folder):
    return json.loads((folder / "claims.json").read_text())


def test_patterns_point_where_the_beams_do(street):
    beams = np.tile(fixed_codebook("beamsteering", 9, 8), (2, 1, 1))
    users = Scorer(street).users(beams)
    patterns = beam_patterns(street, 0, beams[0], users)
    np.testing.assert_allclose(patterns.main_lobe_deg[1:], 90 - 20 * np.arange(1, 9), atol=0.3)
    np.testing.assert_allclose(patterns.gain_db.max(axis=1), 10 * np.log10(8), atol=0.01)
    np.testing.assert_allclose(patterns.interference_deg, [-25.05], atol=1e-6)
    split = split_beam(street, 0, patterns, users)
    assert split == 6  # the beam at −30°
    assert selected_beams(patterns, split)[2] == split


@pytest.mark.slow
def test_the_papers_figures_are_redrawn_from_a_run(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "carry_out", lambda *_: pytest.fail("it trained"))
    call_command("figures", f"run={tiny_run}", f"out={tmp_path}")
    names = {"scene", "sir_maps", "cdfs", "roc_random", "roc_dft"}
    names |= {"proposition1", "proposition2", "corollary"}
    names |= {f"{kind}_bs{k}" for kind in ("beams", "all_beams") for k in range(2)}
    for extension in ("png", "pdf", "npz"):
        assert {file.stem for file in tmp_path.glob(f"*.{extension}")} == names
    measured = claims(tmp_path)
    assert measured["learned_rate"] == pytest.approx(RunFolder(tiny_run).metrics()["rate"])
    assert measured["roc_random_p10_tpr"] > 0.8 > 0.2 > measured["roc_random_p10_fpr"]
    cited = set(re.findall(r"`([a-z0-9_]+)`", (ROOT / "docs/reproduction.md").read_text()))
    prefixes = ("roc_", "learned_", "beamsteering_", "null_", "split_", "proposition", "corollary_")
    assert {key for key in cited - names if key.startswith(prefixes)} <= {
        *measured,
        "learned_sir_near_line_db",  # no user of this small site is that near
    }


@pytest.mark.slow
def test_a_site_without_geometry_skips_those_plots_and_says_so(tiny_run, tmp_path, capsys):
    run = shutil.copytree(tiny_run, tmp_path / "run")
    site = RunFolder(run).site()
    save_site(Site(site.user_channels, site.bs_channels, site.noise_power), run / "site.npz")
    call_command("figures", f"run={run}", "only=[maps,patterns,cdfs,roc]", f"out={tmp_path}")
    said = capsys.readouterr().err
    assert "Skipped maps: the site has no user positions" in said
    assert "Skipped patterns: the site has no array geometry" in said
    assert {file.stem for file in tmp_path.glob("*.png")} == {"cdfs", "roc_random", "roc_dft"}
    assert "no rays" in claims(tmp_path)["roc_truth"]


@pytest.mark.slow
def test_a_study_trains_its_preset_and_resumes(tmp_path, monkeypatch, capsys):
    overrides = [*TINY, "agent=local_search", "seeds=2", "only=turn", f"out={tmp_path}"]
    call_command("figures", *overrides)
    first = claims(tmp_path)
    assert first["turn_5_rate"] == RunFolder(tmp_path / "runs/turn/2").metrics()["rate"]

    (tmp_path / "runs/turn/2/metrics.json").unlink()
    trained, run = [], jobs.Job.run
    monkeypatch.setattr(jobs.Job, "run", lambda job: trained.append(job.overrides) or run(job))
    call_command("figures", *overrides)
    assert ["site.turn_deg=5" in job for job in trained] == [True] and claims(tmp_path) == first

    with pytest.raises(SystemExit):
        call_command("figures", *overrides, "bits=2")
    assert "choose another `out`" in capsys.readouterr().err


def test_every_study_is_a_sweep_preset():
    assert {file.stem for file in (ROOT / "conf/sweep").iterdir()} == set(figures.STUDIES)


def test_a_planar_arrays_null_is_measured_from_its_true_peak():
    site = Street(user_spacing=9, rows=2, positions=[[236, 490, 4], [287, 505, 16]]).build(2, 8)
    towards = np.diff(site.bs_positions, axis=0)[0]
    heard = np.exp(2j * np.pi * site.element_positions[0] @ towards / np.linalg.norm(towards))
    beam = np.repeat([1, 1j], 4)[None] / 8**0.5  # its peak, of 8, is 30° off the horizon
    depth = 10 * np.log10(8 / np.abs(beam.conj() @ heard) ** 2)
    np.testing.assert_allclose(null_depths(site, 0, beam), depth, atol=1e-3)


def test_a_budget_of_readings_replaces_a_studys_probes(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw_study", lambda *_: None)
    monkeypatch.setattr(figures, "read_sweep", lambda _: None)
    budgets = set()
    monkeypatch.setattr(
        jobs.Job, "run", lambda j: budgets.add((j.config.probes, j.config.readings))
    )
    call_command("figures", "only=measurements", "readings=8000", f"out={tmp_path}")
    assert budgets == {(None, 8000)}


def test_patterns_include_the_elements_and_ignore_a_masts_own_sectors():
    site = Street(user_spacing=5, pattern="tr38901").build(bs=3, antennas=8)
    site = replace(site, bs_positions=site.bs_positions[[0, 0, 2]])
    beams = np.ones((3, 1, 8), complex) / 8**0.5
    patterns = beam_patterns(site, 0, beams[0], Scorer(site).users(beams))
    angles = patterns.angles_deg
    factor = np.abs(np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), range(8))).sum(1))
    expected = 20 * np.log10(factor / 8**0.5 + 1e-9) + 8 - 12 * (angles / 65) ** 2
    clear = expected > -20
    np.testing.assert_allclose(patterns.gain_db[0, clear], expected[clear], atol=0.01)
    assert len(patterns.interference_deg) == 1


@pytest.mark.parametrize(("pattern", "marked"), [("isotropic", 1), ("tr38901", 0)])
def test_a_mast_behind_a_sector_is_not_marked_in_front(pattern, marked):
    site = Street(user_spacing=5, pattern=pattern, rotations_deg=[180, 180]).build(antennas=8)
    beams = np.ones((2, 1, 8), complex) / 8**0.5
    patterns = beam_patterns(site, 0, beams[0], Scorer(site).users(beams))
    assert len(patterns.interference_deg) == marked


def test_a_lobe_below_a_null_on_the_horizon_is_found():
    site = Street(user_spacing=5, rows=4).build(antennas=32)
    azimuth, up = np.radians([site.bs_azimuths[0] + 20, -30])
    towards = [np.cos(azimuth) * np.cos(up), np.sin(azimuth) * np.cos(up), np.sin(up)]
    beams = np.exp(2j * np.pi * site.element_positions @ towards)[:, None] / 32**0.5
    patterns = beam_patterns(site, 0, beams[0], Scorer(site).users(beams))
    assert (patterns.main_lobe_deg[0], patterns.lobe_elevation_deg[0]) == (20, -30)
    assert patterns.lobe_gain_db.max() == pytest.approx(10 * np.log10(32))
    assert patterns.gain_db.max() < -100
    below = replace(site, bs_positions=site.bs_positions[0] + np.outer([0, 50], towards))
    leak = beam_patterns(below, 0, beams[0], Scorer(site).users(beams)).interference_gain_db
    np.testing.assert_allclose(leak, [[10 * np.log10(32)]])


def test_errors_in_a_rows_positions_do_not_move_its_lobes_off_the_horizon():
    site = Street(user_spacing=5).build(hardware=Hardware(position_error=0.1))
    beams = np.tile(fixed_codebook("beamsteering", 9, 16), (2, 1, 1))
    patterns = beam_patterns(site, 0, beams[0], Scorer(site).users(beams))
    assert not patterns.partial and not patterns.lobe_elevation_deg.any()
    np.testing.assert_allclose(patterns.main_lobe_deg[2:8], 90 - 20 * np.arange(2, 8), atol=2)


def test_a_lone_column_points_ahead():
    site = Street(user_spacing=5, rows=8).build(antennas=8)
    beams = np.exp(-0.5j * np.pi * np.arange(8)) * np.ones((2, 1, 1)) / 8**0.5
    patterns = beam_patterns(site, 0, beams[0], Scorer(site).users(beams))
    assert (patterns.main_lobe_deg[0], patterns.lobe_elevation_deg[0]) == (0, -30)


def test_a_studys_other_measure_drops_the_settings_of_the_users(tmp_path, monkeypatch):
    jobs_given = []
    monkeypatch.setattr(figures._Maker, "_train", lambda _, __, given: jobs_given.append(given))
    monkeypatch.setattr(figures, "read_sweep", lambda _: None)
    monkeypatch.setattr(figures, "draw_study", lambda *_: None)
    call_command("figures", "only=rewards", "measure=sampled", "measure.Q=5", f"out={tmp_path}")
    pairs = {("measure=sampled" in given, "measure.Q=5" in given) for given in jobs_given}
    assert pairs == {(True, True), (False, False)}


@pytest.mark.slow
@pytest.mark.parametrize("command", ["figures", "compare"])
def test_runs_on_a_file_that_has_changed_are_not_mixed(command, tmp_path, capsys):
    file = tmp_path / "site.npz"
    common = ["beams=3", "probes=40", "seeds=1", "wandb.mode=disabled", f"out={tmp_path}/out"]
    first = ["only=cdfs", "agent=local_search", "site=file", f"site.path={file}"]
    again = ["only=roc", *first[1:]]
    if command == "compare":
        first = [f"sites=[{file}]", "known_channel=false", "agents=[local_search]"]
        again = [*first[:2], "agents=[local_search,steer]", "resume=true"]
    save_site(Street(user_spacing=5).build(antennas=8), file)
    call_command(command, *common, *first)
    call_command(command, *common, *first, "resume=true")
    save_site(Street(user_spacing=5, turn_deg=25).build(antennas=8), file)
    with pytest.raises(SystemExit):
        call_command(command, *common, *again)
    assert "the site has changed" in capsys.readouterr().err
    assert not list(tmp_path.rglob("steer"))


def test_a_study_whose_sizes_do_not_suit_the_settings_is_skipped(tmp_path, capsys):
    unsuited = "site.rows=8", "site.user_spacing=9", "change=turn", "change.at=40", "air.users=50"
    call_command("figures", "only=[antennas,bs]", *unsuited, f"out={tmp_path}")
    said = capsys.readouterr().err
    assert "Skipped antennas: with antennas=4" in said and "Skipped bs: with bs=1" in said


def test_the_roc_leaves_out_the_paths_of_other_links(tmp_path):
    site, other = (Street(user_spacing=9, turn_deg=turn).build(antennas=8) for turn in (20, -20))
    for name, links, truth in ("a", site.bs_channels / 2, "path"), ("b", other.bs_channels, "‖wᴴH"):
        save_site(replace(site, bs_channels=links), file := tmp_path / f"{name}.npz")
        call_command(
            "figures", "only=roc", "site=file", f"site.path={file}", f"out={tmp_path / name}"
        )
        claims = json.loads((tmp_path / name / "claims.json").read_bytes())
        assert claims["roc_truth"].startswith(truth)


def test_null_depths_are_towards_a_neighbour_that_the_plots_mark():
    site = Street(user_spacing=9, pattern="tr38901", rotations_deg=[0, 0]).build(antennas=4)
    beams = fixed_codebook("dft", 4, 4)
    assert [len(null_depths(site, k, beams)) for k in (0, 1)] == [4, 0]  # BS 0 is behind BS 1


def test_a_runs_patterns_have_its_shifters_errors(tmp_path, monkeypatch):
    site = Street(user_spacing=9).build(antennas=4)
    beams = np.ones((2, 1, 4), complex) / 2
    tables = np.ones((2, 4, 1)) * np.array([0.5, -0.5], complex)
    erring = tables * np.array([1, 1, -1, -1])[:, None]  # which turns the lobe into a null
    drawn = []
    monkeypatch.setattr(run_plots, "plot_beam_sheet", lambda _, patterns: drawn.append(patterns))
    monkeypatch.setattr(run_plots, "save_figure", lambda *_, **__: None)
    run_plots.write_run_plots(tmp_path, Scorer(site).on(Shifters(erring, tables)), beams, 1, {})
    assert drawn[0].gain_db[0, drawn[0].angles_deg == 0] < -60


def test_settings_that_suit_no_size_are_refused(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        call_command("figures", "only=antennas", "site.user_spacing=-1", f"out={tmp_path}")
    assert "Skipped" not in capsys.readouterr().err
