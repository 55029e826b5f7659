"""Real processes: signals, several devices and hosts, launchers and installed copies."""

import os
import random
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from support import ROOT, TINY, command, run_command

from jaxbeam.reporting.run_folder import RunFolder

pytestmark = pytest.mark.slow
SIZES = [override for override in TINY if not override.startswith("probes")]
LONG = [
    *SIZES,
    "plots=false",
    "probes=40000",
    "runtime.cpu_devices=1",
    "resources.checkpoint_seconds=0",
]
UNEVEN = [*SIZES, "plots=false", "probes=8000", "bs=3", "seeds=3"]  # 27 agents


def start(*overrides):
    return subprocess.Popen(command("train", *overrides), stderr=subprocess.PIPE, text=True)


def saved_step(out):
    names = [path.name[5:] for path in out.glob("checkpoints/*/step_*")]
    return max((int(name) for name in names if name.isdigit()), default=0)


def wait_for_a_new_checkpoint(process, out):
    before = saved_step(out)
    while saved_step(out) == before and process.poll() is None:
        time.sleep(0.01)


def phases(out):
    return RunFolder(out).codebook().phase_index


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    run_command("train", *LONG, f"out={out}")
    return phases(out)


def test_sigterm_ctrl_c_and_sigkill_do_not_change_the_result(uninterrupted, tmp_path):
    for number in (signal.SIGTERM, signal.SIGINT, *[signal.SIGKILL] * 3):
        process = start(*LONG, f"out={tmp_path}", "resume=true")
        wait_for_a_new_checkpoint(process, tmp_path)
        time.sleep(random.Random(saved_step(tmp_path)).uniform(0, 0.1))
        process.send_signal(number)
        message = process.communicate()[1]
        assert process.returncode == (-9 if number == signal.SIGKILL else 128 + number), message
        assert ("and saved" in message) == (number != signal.SIGKILL) and "Traceback" not in message
    run_command("train", f"out={tmp_path}", "resume=true")
    np.testing.assert_array_equal(phases(tmp_path), uninterrupted)


def test_one_device_several_devices_and_two_processes_agree(tmp_path):
    for devices in (1, 4):
        run_command(
            "train", *UNEVEN, f"runtime.cpu_devices={devices}", f"out={tmp_path / str(devices)}"
        )
    for extra in (["probes=4000"], ["probes=8000", "resume=true"]):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            cluster = [
                f"runtime.coordinator=127.0.0.1:{free.getsockname()[1]}",
                "runtime.processes=2",
            ]
        shared = [*UNEVEN, *extra, *cluster, "runtime.cpu_devices=1", f"out={tmp_path / 'hosts'}"]
        for process in [start(*shared, f"runtime.process_id={rank}") for rank in range(2)]:
            message = process.communicate(timeout=400)[1]
            assert process.returncode == 0, message

    single = RunFolder(tmp_path / "1").metrics()
    early = np.load(tmp_path / "1/history.npz")["phase_index"][:2]
    for name in ("4", "hosts"):
        assert np.mean(np.load(tmp_path / name / "history.npz")["phase_index"][:2] == early) > 0.95
        spread = np.ptp([seed["rate"] for seed in single["per_seed"]])
        assert abs(RunFolder(tmp_path / name).metrics()["rate"] - single["rate"]) <= spread


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers(launcher, uninterrupted, tmp_path):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.partition('_')[0]}_launcher")
    run_command("train", "-m", *LONG[:-1], f"launcher={launcher}", "seed=0,1", cwd=tmp_path)
    (sweep,) = tmp_path.glob("outputs/*")
    np.testing.assert_array_equal(phases(sweep / "0"), uninterrupted)
    assert (phases(sweep / "1") != uninterrupted).any()


def test_the_slurm_preset_asks_for_one_gpu_a_job():
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    shown = run_command("train", "launcher=slurm", "--cfg", "hydra", "-p", "hydra.launcher").stdout
    assert "SlurmLauncher" in shown and "gpus_per_node: 1" in shown


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_with_its_configs(source, tmp_path):
    pytest.importorskip("hatchling")
    if source == "wheel":
        pytest.importorskip("build")
        build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
        subprocess.run(build, check=True, capture_output=True)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    target = tmp_path / "installed"
    install = ["install", "--no-deps", "--no-index", "--no-build-isolation", "--target", target]
    subprocess.run(
        [sys.executable, "-m", "pip", *install, package], check=True, capture_output=True
    )
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}, "check": True}
    subprocess.run([target / "bin/jaxbeam", "train", *TINY, "plots=false", "out=run"], **options)
    assert RunFolder(tmp_path / "run").finished
    where = "from jaxbeam.cli.main import config_folder; print(config_folder())"
    found = subprocess.run([sys.executable, "-c", where], capture_output=True, text=True, **options)
    assert found.stdout.strip() == str(target / "jaxbeam/conf")
