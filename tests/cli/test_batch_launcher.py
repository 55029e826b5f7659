"""`-m launcher=batch`."""

import shutil

import chex
import numpy as np
import pytest
from support import TINY, call_command, tiny_without

from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.training import rounds

SIZES = [*tiny_without("probes"), "plots=false", "agent=local_search"]
SWEEP = ["-m", *SIZES, "seed=0,5", "site.noise_power=0.01,0.1"]


def phases(out, jobs=4):
    return np.array([RunFolder(out / str(job)).codebook().phase_index for job in range(jobs)])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    out = tmp_path_factory.mktemp("plain")
    call_command("train", *SWEEP, "probes=450", f"out={out}")
    return out


@pytest.mark.slow
def test_each_job_gets_what_it_would_alone_and_can_be_resumed(plain, tmp_path, capsys):
    call_command("train", *SWEEP, "launcher=batch", "probes=200", f"out={tmp_path}")
    assert "4 jobs train in batches of 4." in capsys.readouterr().out
    shutil.rmtree(tmp_path / "3/checkpoints")  # as if stopped between two jobs' checkpoints
    call_command("train", *SWEEP, "launcher=batch", "probes=450", "resume=true", f"out={tmp_path}")
    np.testing.assert_array_equal(phases(tmp_path), phases(plain))
    assert len(np.unique(phases(plain), axis=0)) == 4
    for job in "03":
        ours, theirs = (RunFolder(out / job).metrics() for out in (tmp_path, plain))
        assert ours | {"curves": ours["curves"][-1]} == theirs | {"curves": theirs["curves"][-1]}
    assert "Restoring" not in capsys.readouterr().out


def test_a_bad_job_stops_the_sweep_before_anything_is_written(tmp_path, capsys):
    with pytest.raises(SystemExit):
        call_command("train", "-m", *SIZES, "launcher=batch", "probes=400,1", f"out={tmp_path}")
    assert "probes=1: probes=1 is less than one step" in capsys.readouterr().err
    assert not list(tmp_path.glob("*/config.yaml"))


@pytest.mark.slow
def test_learning_rates_and_turns_compile_once(tmp_path, monkeypatch, capsys):
    chex.clear_trace_counter()
    monkeypatch.setattr(rounds, "_device_round", chex.assert_max_traces(rounds._device_round, 1))
    swept = ["agent.critic_learning_rate=0.001,1e30", "site.turn_deg=0,20,40"]
    overrides = [*TINY, "plots=false", "launcher=batch", *swept, f"out={tmp_path}"]
    call_command("train", "-m", *overrides)
    assert "6 jobs train in batches of 6." in capsys.readouterr().out
    diverged = [bool(RunFolder(tmp_path / str(job)).metrics()["diverged"]) for job in range(6)]
    assert diverged == [False] * 3 + [True] * 3
    call_command("gather", f"runs={tmp_path}")


@pytest.mark.slow
def test_jobs_are_grouped_by_shape_and_one_can_go_on_alone(tmp_path, capsys):
    swept = ["bits=2,3", "seed=0,1", "probes=90", "launcher=batch"]
    call_command("train", "-m", *SIZES, *swept, f"out={tmp_path}")
    assert "4 jobs train in batches of 2, 2." in capsys.readouterr().out
    call_command("train", f"out={tmp_path}/2", "resume=true", "probes=180")
    assert RunFolder(tmp_path / "2").metrics()["probes_per_beam"] == 180
