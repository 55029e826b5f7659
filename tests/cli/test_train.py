import errno
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import TINY, call_command, random_site, tiny_without

from jaxbeam import Codebook, evaluate, load_codebook, load_site, save_codebook, save_site
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.reporting import run_folder


def refusal(capsys, command, *overrides):
    with pytest.raises(SystemExit) as stop:
        call_command(command, *overrides)
    message = capsys.readouterr().err
    assert stop.value.code == 2 and "Traceback" not in message
    return message


def test_the_run_folder(tiny_run):
    metrics = json.loads((tiny_run / "metrics.json").read_text())
    with np.load(tiny_run / "codebook.npz") as stored:
        assert (
            stored["phase_index"].shape == (2, 2, 3, 8) and stored["phase_index"].dtype.kind == "u"
        )
    figures = evaluate(load_site(tiny_run / "site.npz"), load_codebook(tiny_run / "codebook.npz"))
    assert {name: metrics[name] for name in figures.mean} == figures.mean
    assert (metrics["probes_per_beam"], metrics["format_version"]) == (800, 2)
    assert len(metrics["per_bs"]) == len(metrics["per_bs"][0]) == 2
    assert np.mean(metrics["curves"][-1]["rate"]) == pytest.approx(metrics["rate"])
    config = yaml.safe_load((tiny_run / "config.yaml").read_text())
    assert config["bs"] == 2 and "jax" in config["versions"]
    drawn = {plot.stem for plot in tiny_run.glob("plots/*.png")}
    assert drawn == {"sir_map", "learning_curves", "beam_patterns_bs0", "beam_patterns_bs1"}


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("bitz=3", "unknown setting 'bitz'"),
        ("agent.bach=3", "unknown setting 'agent.bach'"),
        ("+agent.extra=3", "unknown setting 'agent.extra'"),
        ("site.rings=2", "for the chosen site: add site=NAME"),
        ("site.rotations_deg=10", "write 'site.rotations_deg=[10]'"),
        ("bits=0", "bits must be between 1 and 8"),
        ("bits=three", "bits"),
        ("bits=2,3", "multirun"),
        ("antennas=-4", "antennas must be at least 1"),
        ("agent=magic", "ddpg"),
        ("agent.reward=best", "joint, sir"),
        ("agent.noise_end=nan", "agent.noise_end"),
        ("wandb.mode=of", "online, offline, disabled"),
        ("probes=3", "less than one step"),
        ("antennas=100000", "GB of memory"),
        ("seeds=1000000000", "GB of memory"),
        ("runtime.processes=2", "set all of"),
    ],
)
def test_bad_settings(capsys, tmp_path, override, cause):
    assert cause in refusal(capsys, "train", override, f"out={tmp_path / 'run'}")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("missing", "does not exist"),
        ("truncated", "truncated"),
        ("misshapen", "bs_channels must have shape [K=2, K=2, M=4, M=4]"),
        ("nan", "NaN"),
        ("contradicted", "bs=3 contradicts"),
    ],
)
def test_bad_site_files(capsys, tmp_path, fault, cause):
    site, file = random_site(), tmp_path / "site é (1).npz"
    arrays = {name: getattr(site, name) for name in ("user_channels", "bs_channels", "noise_power")}
    if fault == "misshapen":
        arrays["bs_channels"] = site.bs_channels[..., :3]
    if fault == "nan":
        arrays["user_channels"][0, 1, 2] = np.nan
    if fault != "missing":
        np.savez(file, **arrays)
    if fault == "truncated":
        file.write_bytes(file.read_bytes()[:500])
    sizes = ["bs=3"] if fault == "contradicted" else []
    message = refusal(
        capsys, "train", "site=file", f"site.path={file}", *sizes, f"out={tmp_path}/r"
    )
    assert cause in message and file.name in message


def test_nothing_is_overwritten(capsys, tiny_run, tmp_path):
    before = (tiny_run / "codebook.npz").read_bytes()
    assert "earlier run" in refusal(capsys, "train", *TINY, f"out={tiny_run}")
    assert (tiny_run / "codebook.npz").read_bytes() == before
    save_site(random_site(), tmp_path / "site.npz")
    assert "holds site.npz" in refusal(capsys, "train", *TINY, f"out={tmp_path}", "resume=true")
    assert "cannot write" in refusal(capsys, "train", *TINY, f"out={tmp_path / 'site.npz/run'}")


@pytest.mark.parametrize(
    "override",
    [
        "bits=2",
        "bs=3",
        "agent.batch=8",
        "measure=sampled",
        "site.turn_deg=3",
        "site=file",
        "probes=80",
    ],
)
def test_resuming_with_a_conflict_names_the_key(capsys, tiny_run, override):
    message = refusal(capsys, "train", f"out={tiny_run}", "resume=true", override)
    assert f"with {override}" in message


def test_two_runs_cannot_share_a_folder(capsys, tiny_run):
    with run_folder.RunFolder(tiny_run).claimed():
        assert "another run" in refusal(capsys, "train", f"out={tiny_run}", "resume=true")


def test_resume_starts_afresh_remembers_overrides_and_extends(tiny_run, tmp_path):
    short = tiny_without("probes")
    call_command(
        "train", *short, "seeds=2", "probes=300", "plots=false", f"out={tmp_path}", "resume=true"
    )
    call_command("train", f"out={tmp_path}", "resume=true", "probes=800")
    extended, whole = (load_codebook(run / "codebook.npz") for run in (tmp_path, tiny_run))
    np.testing.assert_array_equal(extended.phase_index, whole.phase_index)


def test_a_full_disk_does_not_cost_the_result(tiny_run, tmp_path, monkeypatch, capsys):
    out, save = tmp_path / "full", run_folder.save_codebook

    def full_disk(codebook, path):
        if out in Path(path).parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(codebook, path)

    monkeypatch.setattr(run_folder, "save_codebook", full_disk)
    monkeypatch.setattr(run_folder.tempfile, "tempdir", str(tmp_path))
    call_command("train", *TINY, "seeds=2", "plots=false", f"out={out}")
    (rescue,) = tmp_path.glob("jaxbeam-rescue-*")
    assert str(rescue) in capsys.readouterr().err
    assert (rescue / "metrics.json").read_text() == (tiny_run / "metrics.json").read_text()


def test_the_codebook_is_written_before_it_is_scored(tiny_run, tmp_path, monkeypatch):
    final, score = load_codebook(tiny_run / "codebook.npz"), Scorer.score

    def failing(self, weights, *arguments, **options):
        if np.array_equal(weights[0], final.weights[0]):
            raise MemoryError("scoring")
        return score(self, weights, *arguments, **options)

    monkeypatch.setattr(Scorer, "score", failing)
    with pytest.raises(SystemExit):
        call_command("train", *TINY, "seeds=2", f"out={tmp_path}")
    kept = run_folder.RunFolder(tmp_path)
    assert np.array_equal(kept.codebook().phase_index, final.phase_index) and not kept.finished


def test_a_failed_write_leaves_the_old_file(tmp_path):
    from jaxbeam.files import atomic_write

    (tmp_path / "result").write_text("old")
    with pytest.raises(OSError), atomic_write(tmp_path / "result") as stream:
        stream.write(b"half")
        raise OSError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_sweep_gives_each_job_a_folder_and_gathers_them(tmp_path, capsys):
    call_command(
        "train", *TINY, "-m", "seeds=2", "plots=false", "agent.noise_end=0.1,0.4", f"out={tmp_path}"
    )
    call_command("gather", f"runs={tmp_path}")
    rows = np.genfromtxt(tmp_path / "sweep.csv", delimiter=",", names=True, deletechars="")
    assert rows["agent.noise_end"].tolist() == [0.1, 0.4]
    for job, rate in enumerate(rows["rate"]):
        folder = run_folder.RunFolder(tmp_path / str(job))
        assert folder.metrics()["rate"] == rate
    assert (tmp_path / "sweep.pdf").exists()
    assert "no finished run" in refusal(capsys, "gather", f"runs={tmp_path / '0'}")


def test_gather_names_the_jobs_that_left_no_run(tmp_path, capsys):
    sweep = "-m", "plots=false", "bits=3,20", "seed=range(2)", f"out={tmp_path}"
    assert "bits must be" in refusal(capsys, "train", *TINY, *sweep)
    for job in "13":  # as if the sweep had been stopped before them
        shutil.rmtree(tmp_path / job)
    call_command("gather", f"runs={tmp_path}")
    assert "never began: 1, 2, 3\n" in capsys.readouterr().err


def test_a_bs_without_users_is_named(tmp_path, capsys):
    site = random_site(bs=3)
    site.user_channels[1] = 0
    save_site(site, tmp_path / "site.npz")
    np.save(tmp_path / "beams.npy", np.ones((1, 1, 2, 4), complex))
    source = "site=file", f"site.path={tmp_path}/site.npz"
    call_command("evaluate", f"codebook={tmp_path}/beams.npy", *source)
    assert "not scored, but still transmit: 1.\n" in capsys.readouterr().out


def test_fixed_neighbours_take_a_codebooks_name(tmp_path, capsys):
    fixed = "train", *TINY, "plots=false", "neighbours.mode=fixed", f"out={tmp_path}"
    assert "not beamsteering, dft or a file" in refusal(capsys, *fixed, "neighbours.codebook=dtf")
    call_command(*fixed)
    assert "beamsteering, fixed neighbours" in capsys.readouterr().out
    metrics = run_folder.RunFolder(tmp_path).metrics()
    against = metrics["against_fixed_neighbours"]["baselines"]
    assert against["dft"] == pytest.approx(metrics["baselines"]["dft"])  # which is what they send


def test_baselines_meet_the_same_fixed_neighbours_as_the_learner(tmp_path, capsys):
    save_site(site := random_site(), tmp_path / "site.npz")
    sent = Codebook(np.random.default_rng(0).integers(8, size=(2, 2, 1, 4), dtype=np.uint8), 3)
    save_codebook(sent, file := tmp_path / "sent.npz")
    source = "site=file", f"site.path={tmp_path}/site.npz", "beams=4", "wandb.mode=disabled"
    fixed = "neighbours.mode=fixed", f"neighbours.codebook={file}", "agent=local_search"
    call_command("train", *source, *fixed, "probes=40", "plots=false", f"out={tmp_path}/run")
    assert "first of the 2 seeds" in capsys.readouterr().err

    beams, rates = np.fft.fft(np.eye(4)) / 2, []
    serving = np.linalg.norm(site.user_channels, axis=-1).argmax(axis=0)
    for k in (0, 1):
        gains = abs(site.user_channels[k, serving == k] @ beams.conj().T) ** 2
        heard = abs(beams.conj() @ site.bs_channels[k, 1 - k] @ sent.weights[0, 1 - k, 0]) ** 2
        sinr = gains.max(axis=1) / (site.noise_power + heard[gains.argmax(axis=1)])
        rates.append(np.log2(1 + sinr).mean())
    against = run_folder.RunFolder(tmp_path / "run").metrics()["against_fixed_neighbours"]
    assert against["baselines"]["dft"]["rate"] == pytest.approx(np.mean(rates), rel=1e-4)

    call_command("gather", f"runs={tmp_path}")
    rate, _, dft = capsys.readouterr().out.splitlines()[1].split()[-3:]
    assert (rate, dft) == (f"{against['rate']:.2f}", f"{np.mean(rates):.2f}")


def test_settings_that_do_nothing_are_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("jaxbeam.cli.jobs.run_tasks", lambda *_, **__: sys.exit(2))
    idle = ["neighbours.codebook=a.npz", "sharing.lifetime=3", "clustering.sensing_beams=4"]
    idle += ["hardware.seed=4"]

    def named(out, *overrides):
        said = refusal(capsys, "train", *TINY, *overrides, f"out={tmp_path}/{out}")
        return re.findall(r"(\S+) does nothing without", said)

    assert named("idle", "agent=surrogate", *idle) == [each.partition("=")[0] for each in idle]
    assert not named("used", *idle[1:], "sharing.reuse=all", "hardware.dead_elements=1")
    stated = *idle[:2], "neighbours.mode=random", "sharing.reuse=none"
    assert len(named("alone", *stated)) == 2 and not named("swept", *stated, "--multirun")
