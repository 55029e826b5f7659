"""W&B in its own process, as a command runs it."""

import json
import logging
import subprocess
import sys

import psutil
import pytest
from support import run_command, tiny_without
from wandb_runs import read_back

from jaxbeam.reporting import tracking_process
from jaxbeam.reporting.run_folder import RunFolder
from jaxbeam.reporting.tracking import WandB
from jaxbeam.reporting.tracking_process import RemoteTracker

pytestmark = pytest.mark.slow
CONFIG = {"run_id": "abc123", "seeds": 1}


def test_a_sweeps_runs_are_whole_when_the_command_ends(tmp_path):
    offline = tiny_without("wandb")
    ended = run_command("train", "-m", *offline, "seed=0,1", "out=sweep", cwd=tmp_path)
    assert ended.stderr.count("W&B: logging offline") == 2 and "failed" not in ended.stderr
    for job in (tmp_path / "sweep/0", tmp_path / "sweep/1"):
        run, metrics = read_back(job), RunFolder(job).metrics()
        assert (run["exits"], run["summary"]["rate"]) == (1, metrics["rate"])
        assert run["command"][0] == "-m jaxbeam.__main__" and "seed=0,1" in run["command"]
        logged = [row["rate/max"] for row in run["history"] if "rate/max" in row]
        assert logged == [point["rate"][0] for point in metrics["curves"]]
        assert len(list(job.glob("wandb/offline-run-*/files/media/**/*.png"))) == 4


def test_losing_the_process_is_one_warning_and_the_next_run_has_another(tmp_path, caplog):
    tracker = RemoteTracker(WandB(), tmp_path, CONFIG)
    tracking_process._process().kill()
    with caplog.at_level(logging.WARNING, "jaxbeam"):
        tracker.log_points([])
        tracker.finish(False)
        RemoteTracker(WandB(), tmp_path, CONFIG | {"run_id": "def456"}).finish(False)
    assert caplog.text.count("W&B failed") == 1 and caplog.text.count("logging offline") == 2


def test_runs_that_lose_their_process_together_end_without_a_traceback(tmp_path, caplog, capfd):
    trackers = [RemoteTracker(WandB(), tmp_path, CONFIG | {"run_id": name}) for name in "ab"]
    tracking_process._process().kill()
    for tracker in trackers:
        tracker.finish(False)
    assert caplog.text.count("W&B failed") == 2 and "KeyError" not in capfd.readouterr().err


def test_it_outlasts_a_schedulers_signals_but_not_the_run(tmp_path):
    script = (
        "from pathlib import Path; from jaxbeam.reporting.tracking_process import *; "
        f"tracker = start_tracker(WandB(), Path(), {json.dumps(CONFIG)}); print(flush=True); "
        "input(); tracker.log_points([]); print('jax' in sys.modules, flush=True); input()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, text=True, **pipes) as run:
        run.stdout.readline()
        (helper,) = psutil.Process(run.pid).children()
        helper.terminate()
        print(file=run.stdin, flush=True)
        assert run.stdout.readline() == "False\n"
        run.kill()
        assert "failed" not in run.stderr.read()  # which ends only when the helper has
    assert read_back(tmp_path)["exits"] == 1


@pytest.mark.parametrize("mode, started", [("offline", 1), ("disabled", 0)])
def test_a_refused_set_up_kills_the_process_that_started_beside_it(tmp_path, mode, started):
    script = (
        "import psutil; from jaxbeam.reporting.tracking_process import *\n"
        f"with suppress(ValueError), importing_wandb(WandB(mode={mode!r})):\n"
        "    helpers = psutil.Process().children(); raise ValueError\n"
        "print([helper.wait(60) for helper in helpers] == [-signal.SIGKILL] * "
        f"{started})"
    )
    ended = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (ended.stdout, ended.stderr) == (b"True\n", b"")
