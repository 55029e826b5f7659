"""Resuming and repeating a command must not mix one run's results with another's."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import call_command, tiny_without

from jaxbeam import Codebook, load_codebook, save_codebook, save_site
from jaxbeam.cli import jobs
from jaxbeam.cli.resuming import complete_overrides
from jaxbeam.reporting.run_folder import RunFolder

QUICK = [*tiny_without("probes"), "plots=false", "agent=local_search", "probes=90"]


def refusal(capsys, *words):
    with pytest.raises(SystemExit):
        call_command(*words)
    return capsys.readouterr().err


def interrupt(*_, **__):
    raise KeyboardInterrupt


@pytest.fixture(scope="module")
def finished_sweep(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", str(home))
        patch.chdir(home)
        call_command("train", "-m", *QUICK, "seed=0,1", "out=~/sweep")
    return home / "sweep"


@pytest.fixture
def sweep(finished_sweep, tmp_path):
    return shutil.copytree(finished_sweep, tmp_path / "sweep")


def test_an_interrupted_extension_is_unfinished_and_loses_nothing(sweep, monkeypatch, capsys):
    figures = (sweep / "1/metrics.json").read_bytes()
    monkeypatch.setattr(jobs, "run_tasks", interrupt)
    refusal(capsys, "train", f"out={sweep}/1", "resume=true", "probes=900")
    assert not RunFolder(sweep / "1").finished
    assert (sweep / "1/earlier/probes_90/metrics.json").read_bytes() == figures
    kept = (load_codebook(sweep / f"1/{place}codebook.npz") for place in ("", "earlier/probes_90/"))
    np.testing.assert_array_equal(*(codebook.phase_index for codebook in kept))
    call_command("export", f"codebook={sweep}/1", f"out={sweep}/beams.csv")
    assert "is unfinished" in capsys.readouterr().err
    scoring = "evaluate", f"codebook={sweep}/0", f"out={sweep}/1"
    assert "holds an unfinished run" in refusal(capsys, *scoring)


def test_a_sweeps_folder_takes_no_other_run_or_sweep(sweep, capsys):
    record = (sweep / "multirun.yaml").read_bytes()
    assert "holds a sweep" in refusal(capsys, "train", f"out={sweep}", "resume=true")
    assert "earlier sweep" in refusal(capsys, "train", "-m", *QUICK, "bits=1,2,3", f"out={sweep}")
    assert (sweep / "multirun.yaml").read_bytes() == record and not (sweep / "2").exists()


@pytest.mark.parametrize("launcher", [[], ["launcher=batch"]])
def test_a_sweep_that_cannot_resume_keeps_the_record_of_its_jobs(sweep, capsys, launcher):
    record = (sweep / "multirun.yaml").read_bytes()
    again = "train", "-m", *QUICK, *launcher, f"out={sweep}", "resume=true"
    assert "cannot resume" in refusal(capsys, *again, "seed=5,6")
    assert "sead" in refusal(capsys, *again, "sead=0,1,2")
    assert (sweep / "multirun.yaml").read_bytes() == record


def test_a_sweep_that_resumes_in_part_records_its_new_jobs(sweep, capsys):
    again = "train", "-m", *QUICK, f"out={sweep}", "resume=true"
    assert "seed must be" in refusal(capsys, *again, "seed=0,1,-6")
    assert "seed=0,1,-6" in (sweep / "multirun.yaml").read_text()


def test_a_sweep_grows_only_where_its_jobs_keep_their_numbers(sweep, capsys):
    again = "train", "-m", *QUICK, f"out={sweep}", "resume=true"
    said = refusal(capsys, *again, "seed=0,1", "site.turn_deg=0,9")
    assert "1 with site.turn_deg=9.0" in said and not (sweep / "2").exists()
    assert "repeat its command" in refusal(capsys, "train", "-m", f"out={sweep}", "resume=true")
    call_command(*again, "seed=range(3)")
    assert RunFolder(sweep / "2").config()["seed"] == 2


@pytest.mark.slow
def test_a_new_first_setting_must_begin_with_the_value_that_the_jobs_had(sweep, capsys):
    again = "train", "-m", *QUICK, f"out={sweep}", "resume=true"
    assert "Jobs are numbered" in refusal(capsys, *again, "site.turn_deg=9,0", "seed=0,1")
    assert not (sweep / "2").exists()
    call_command(*again, "site.turn_deg=0,9", "seed=0,1")
    assert RunFolder(sweep / "3").finished


@pytest.mark.slow
def test_an_edited_preset_is_refused_before_any_job_and_the_old_one_still_resumes(tmp_path, capsys):
    (preset := tmp_path / "my/sweep/mine.yaml").parent.mkdir(parents=True)
    text = "# @package _global_\nhydra: {sweeper: {params: {site.turn_deg: '0,5', seed: '%s'}}}"
    words = "train", "-m", f"--config-dir={tmp_path}/my", "sweep=mine", *QUICK, f"out={tmp_path}/s"
    preset.write_text(text % "0")
    call_command(*words)
    preset.write_text(text % "0,1")
    assert "Jobs are numbered" in refusal(capsys, *words, "resume=true")
    assert not (tmp_path / "s/2").exists()
    preset.write_text(text % "0")
    call_command(*words, "resume=true")


@pytest.mark.slow
def test_a_sweep_resumes_with_a_glob_and_with_neighbours_that_moved(sweep, tmp_path):
    fixed = "train", "-m", *QUICK, "neighbours.mode=fixed", f"out={tmp_path}/fixed", "resume=true"
    call_command(*fixed, f"neighbours.codebook={sweep}/0,{sweep}/1")
    moved = sweep.rename(tmp_path / "moved")
    call_command(*fixed, f"neighbours.codebook={moved}/0,{moved}/1")
    assert "moved" in RunFolder(tmp_path / "fixed/1").config()["neighbours"]["codebook"]
    globbed = "seed=0,1", "air=glob(ideal*)", "probes=180", f"out={moved}", "resume=true"
    call_command("train", "-m", *QUICK[:-1], *globbed)
    assert RunFolder(moved / "1").config()["probes"] == 180


def test_gather_names_runs_with_the_same_settings(sweep, capsys):
    call_command("gather", f"runs={sweep}")
    assert "have the same settings" not in capsys.readouterr().err
    shutil.copytree(sweep / "1", sweep / "2")
    call_command("gather", f"runs={sweep}")
    assert "Runs 1 and 2 have the same settings." in capsys.readouterr().err


@pytest.mark.parametrize("name", ["2027_01_02", "3e-4", "1.10"])
def test_a_folder_that_looks_like_a_number_keeps_its_name(sweep, monkeypatch, name):
    monkeypatch.chdir(sweep)
    (sweep / "0").rename(name)
    call_command("train", f"out={name}", "resume=true", "probes=180")
    assert RunFolder(name).config()["probes"] == 180
    call_command("export", f"codebook=[{name}]", "out=beams.csv")


def test_jobs_of_other_commands_need_their_own_out(sweep, capsys, monkeypatch):
    monkeypatch.chdir(sweep)
    scoring = "evaluate", "-m", "codebook=0,1"
    assert "needs its own `out`" in refusal(capsys, *scoring, "out=scores")
    assert not (sweep / "scores").exists()
    assert "its own" in refusal(capsys, "export", *scoring[1:], "out=a.csv", "overwrite=false")
    call_command("export", *scoring[1:], "out=${hydra:job.num}.csv")
    assert (sweep / "0.csv").read_text() != (sweep / "1.csv").read_text()


def test_a_stopped_sweep_names_its_own_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(jobs, "run_tasks", interrupt)
    said = refusal(capsys, "train", "-m", *QUICK, "seed=0,1", f"out={tmp_path}")
    assert f"Repeat with: out={tmp_path} resume=true" in said


def test_a_job_that_goes_on_alone_stays_in_its_group(sweep, monkeypatch):
    groups, start = [], jobs.start_tracker
    monkeypatch.setattr(jobs, "start_tracker", lambda *a: groups.append(a[-1]) or start(*a))
    call_command("train", f"out={sweep}/0", "resume=true")
    assert groups == ["sweep"]


def test_runtime_settings_that_change_the_rounding_are_kept(sweep):
    folder = RunFolder(sweep / "0")
    runtime = {"deterministic": True, "cpu_devices": 3, "coordinator": "127.0.0.1:1"}
    folder.write_config(folder.config() | {"runtime": runtime})

    def kept(*given):
        overrides = complete_overrides([f"out={folder.path}", "resume=true", *given])
        return [override for override in overrides if override.startswith("runtime")]

    assert kept() == ["runtime.deterministic=True", "runtime.cpu_devices=3"]
    assert kept("runtime.cpu_devices=2") == ["runtime.deterministic=True", "runtime.cpu_devices=2"]


def test_the_neighbours_file_may_be_saved_again_or_moved_but_not_changed(sweep, capsys):
    file, out = sweep / "0/codebook.npz", f"out={sweep}/fixed"
    fixed = "neighbours.mode=fixed", f"neighbours.codebook={file.parent}"
    call_command("train", *QUICK, *fixed, out, "resume=true")
    assert "holds no run, so one begins" in capsys.readouterr().err
    save_codebook(codebook := load_codebook(file), file)
    call_command("train", out, "resume=true")
    file = file.rename(sweep / "moved.npz")
    assert "cannot resume" in refusal(
        capsys, "train", out, "resume=true", "neighbours.codebook=dft"
    )
    call_command("train", out, "resume=true", f"neighbours.codebook={file}")
    save_codebook(Codebook(np.zeros_like(codebook.phase_index), codebook.bits), file)
    assert "has changed" in refusal(capsys, "train", out, "resume=true")


def test_compare_checks_every_folder_before_it_trains(sweep, tmp_path, capsys):
    shutil.copytree(sweep / "0", tmp_path / "runs/street/local_search")
    again = ["sites=[street]", "agents=[steer,local_search]", f"out={tmp_path}", "resume=true"]
    assert "cannot resume" in refusal(capsys, "compare", *again)
    assert not (tmp_path / "runs/street/steer").exists()


def test_a_preset_is_a_sweep_without_the_flag(tmp_path, capsys):
    preset = "train", "sweep=turn", *QUICK, "site.turn_deg=0,5", f"out={tmp_path}"
    call_command(*preset)
    shutil.rmtree(tmp_path / "0")
    assert "earlier sweep" in refusal(capsys, *preset, "resume=false")
    call_command(*preset, "resume=true")
    assert RunFolder(tmp_path / "0").finished


def test_a_setting_that_the_run_predates_is_named(sweep, capsys):
    folder = RunFolder(sweep / "0")
    config = folder.config()
    value = config["clustering"].pop("sensing_beams")
    config["overrides"] = [o for o in config["overrides"] if "sensing_beams" not in o]
    folder.write_config(config)
    call_command("train", f"out={folder.path}", "resume=true", f"clustering.sensing_beams={value}")
    assert "began without clustering.sensing_beams" in capsys.readouterr().err


def test_gather_names_a_difference_that_was_not_swept(sweep, capsys):
    call_command("gather", f"runs={sweep}")
    assert "also differ" not in capsys.readouterr().err
    folder = RunFolder(sweep / "0")
    config = folder.config()
    config["site"]["turn_deg"] += 1
    folder.write_config(config)
    call_command("gather", f"runs={sweep}")
    assert "also differ in site.turn_deg." in capsys.readouterr().err


def test_gather_shows_unlike_budgets_and_measures(sweep, capsys):
    call_command("gather", f"runs={sweep}")
    assert "readings a beam" not in capsys.readouterr().out
    call_command("train", f"out={sweep}/1", "resume=true", "probes=900")
    folder = RunFolder(sweep / "1")
    config = folder.config()
    config["choices"]["measure"], config["overrides"] = "sampled", ["seed=1"]
    folder.write_config(config)
    RunFolder(sweep / "0").write_config(RunFolder(sweep / "0").config() | {"overrides": ["seed=0"]})
    capsys.readouterr()
    call_command("gather", f"runs={sweep}")
    said = capsys.readouterr()
    assert "also differ in probes, measure." in said.err
    assert f"{folder.metrics()['readings_per_beam']:,.0f}" in said.out


def test_gather_names_a_site_that_changed_under_the_same_settings(sweep, capsys):
    site = RunFolder(sweep / "1").site()
    save_site(site, sweep / "1/site.npz")
    call_command("gather", f"runs={sweep}")
    assert "other channels" not in capsys.readouterr().err
    save_site(replace(site, bs_channels=2 * site.bs_channels, scene=None), sweep / "1/site.npz")
    call_command("gather", f"runs={sweep}")
    assert "Runs 0 and 1 have the same settings of the site" in capsys.readouterr().err


def test_a_sweeps_config_is_not_shown(capsys):
    assert "show one job" in refusal(capsys, "train", "-m", "bits=2,3", "--cfg", "job")
