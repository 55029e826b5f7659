"""Runs in a real air, on random drops and on mixed arrays, from the command line."""

import json

import numpy as np
import pytest
from support import call_command

from jaxbeam import Air, Codebook, Station, evaluate, import_codebook, load_site
from jaxbeam.reporting.run_folder import RunFolder

pytestmark = pytest.mark.slow

QUICK = ["agent=local_search", "beams=2", "wandb.mode=disabled", "plots=false"]
DROPS = ["site=geometric", "site.users=12", "antennas=4"]
REAL = [*QUICK, *DROPS, "air=real", "air.tones=2", "air.users=8", "seeds=3", "seed=4"]


def metrics_in(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("real")
    call_command("train", *REAL, "readings=9000", f"out={out}")
    return RunFolder(out)


def test_a_real_air_is_sampled_and_keeps_its_budget(run):
    metrics = run.metrics()
    assert run.config()["choices"]["measure"] == "sampled" and not metrics["quiet_sweep"]
    assert metrics["sweep_readings_per_bs"] == 8 * 32 == 2 * metrics["sweep_readings_per_beam"]
    assert metrics["readings_per_bs"] == 8 * 32 + 21 * (2 * 10 * 20)
    assert metrics["curves"][-1]["readings_per_bs"] == [metrics["readings_per_bs"]] * 3
    assert metrics["air_time"]["nr_symbols"] == metrics["readings_per_bs"] + 32 + 21 * 2 * 10
    assert metrics["worst_bs_rate"] == pytest.approx(
        np.mean([min(bs["rate"] for bs in seed) for seed in metrics["per_bs"]])
    )


def test_each_seeds_figures_are_those_of_its_own_drop_and_hardware(run, tmp_path):
    phases, shifters = run.codebook().phase_index, run.shifters()
    for row, figures in enumerate(run.metrics()["per_seed"]):
        call_command("site", *DROPS, f"seed={4 + row}", f"out={tmp_path}/{row}.npz")
        own = type(shifters)(shifters.receiving[row], shifters.sending[row])
        site, codebook = load_site(tmp_path / f"{row}.npz"), Codebook(phases[[row]], 3)
        scores = evaluate(site, codebook, Air.real(tones=2), own)
        assert scores.all_figures.mean == pytest.approx(figures)
    assert len({seed["rate_upper_bound"] for seed in run.metrics()["per_seed"]}) == 3


def test_evaluate_takes_the_runs_own_drops_and_air_unless_told_otherwise(run, tmp_path):
    def evaluated(name, *overrides):
        call_command("evaluate", f"codebook={run.path}", f"out={tmp_path / name}", *overrides)
        return metrics_in(tmp_path / name)

    same = evaluated("same")
    assert same == {name: run.metrics()[name] for name in same}
    rates = {evaluated(str(n), o)["rate"] for n, o in enumerate(["air=ideal", "air.traffic=false"])}
    assert len(rates | {same["rate"]}) == 3


def test_a_budget_of_readings_is_resumed_and_raised(run, tmp_path, capsys):
    call_command("train", *REAL, "readings=3000", f"out={tmp_path}")
    call_command("train", f"out={tmp_path}", "resume=true", "readings=9000")
    assert metrics_in(tmp_path)["per_seed"] == run.metrics()["per_seed"]
    for override, cause in [("readings=5000", "only be raised"), ("air.users=9", "air.users=8")]:
        with pytest.raises(SystemExit):
            call_command("train", f"out={tmp_path}", "resume=true", override)
        assert cause in capsys.readouterr().err


def test_a_saved_site_keeps_the_rays_that_a_resumed_run_needs(tmp_path):
    street = [*QUICK, "site.user_spacing=6", "antennas=4", "air=real", "air.tones=2"]
    for out, budgets in (("whole", [200]), ("parts", [100, 200])):
        for probes in budgets:
            call_command(
                "train", *street, f"probes={probes}", f"out={tmp_path / out}", "resume=true"
            )
    assert metrics_in(tmp_path / "whole")["rate"] == metrics_in(tmp_path / "parts")["rate"]


def test_mixed_arrays_train_score_and_export(tmp_path):
    sizes = ["bs=3", "antennas=[8,16,32]", "site.user_spacing=3", "probes=2000"]
    call_command("train", *QUICK, *sizes, f"out={tmp_path}")
    metrics = metrics_in(tmp_path)
    assert metrics["rate"] > max(other["rate"] for other in metrics["baselines"].values())
    for bs, antennas in enumerate((8, 16, 32)):
        call_command("export", f"codebook={tmp_path}", f"bs_index={bs}", f"out={tmp_path}/{bs}.npy")
        weights = np.load(tmp_path / f"{bs}.npy")
        np.testing.assert_allclose(np.abs(weights), np.full((1, 1, 2, antennas), antennas**-0.5))
    call_command("export", f"codebook={tmp_path}", f"out={tmp_path}/all.csv")
    scores = evaluate(load_site(tmp_path / "site.npz"), import_codebook(tmp_path / "all.csv"))
    assert scores.mean["rate"] == pytest.approx(metrics["rate"])
    call_command("train", f"out={tmp_path}", "resume=true", "probes=2100")


@pytest.mark.slow
def test_a_surrogates_run_keeps_its_levels_and_is_drawn_against_readings(tmp_path, monkeypatch):
    figures = {}
    monkeypatch.setattr(
        "jaxbeam.reporting.run_plots.save_figure",
        lambda figure, stem, formats: figures.update({stem.name: figure}),
    )
    run = ["site.user_spacing=4", "site.turn_deg=25", "agent=surrogate", "air=real", "seeds=2"]
    run += ["readings=64000", "change=turn", "change.at=150", "wandb.mode=disabled"]
    call_command("train", *run, f"out={tmp_path}")
    lines = {
        line.get_label(): line.get_xdata() for line in figures["learning_curves"].axes[0].lines
    }
    assert lines["Learned"][-1] == 64_000 and lines["The site changes"][0] == 150 * 16 * 20
    assert "calibration_bs0" in figures

    with np.load(tmp_path / "shifters.npz") as tables:
        ratios = np.array([tables[name] for name in ("learned", "receiving", "sending")])
    ratios /= np.exp(2j * np.pi * np.arange(8) / 8)
    learned, receiving, sending = ratios / ratios.mean(axis=-1, keepdims=True) - 1
    misses = [np.linalg.norm(learned - true, axis=(2, 3)) for true in (receiving, sending)]
    assert (misses[0] < 0.8 * np.linalg.norm(receiving, axis=(2, 3))).all()
    assert (misses[0] < 0.8 * misses[1]).all()
    moved = Station(
        16, 1.0, users=4, calibration=np.load(tmp_path / "shifters.npz")["learned"][0, 1]
    )
    np.testing.assert_allclose(np.abs(moved.calibration), np.abs(1 + learned[0, 1]) / 4, atol=1e-5)
