"""Real processes: signals, several devices and hosts, launchers and installed copies."""

import os
import random
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from support import ROOT, TINY, call_command, command, run_command, tiny_without

from jaxbeam import Street, save_site
from jaxbeam.reporting.run_folder import RunFolder

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("all_cores")]
SIZES = tiny_without("probes")
QUICK = [*SIZES, "plots=false", "agent=local_search"]  # which compiles soonest
LONG = [
    *QUICK,
    "probes=150000",
    "runtime.cpu_devices=1",
    "resources.checkpoint_seconds=0",
]
UNEVEN = [*QUICK, "probes=8000", "bs=3", "seeds=3"]  # 27 agents


def start(*overrides, prelude=None, **options):
    """`prelude` is Python that runs first, in the command's process."""
    words = command("train", *overrides)
    if prelude:
        words[1:3] = ["-c", f"{prelude}\nfrom jaxbeam.cli.main import main\nmain()"]
    return subprocess.Popen(words, stderr=subprocess.PIPE, text=True, **options)


def two_hosts(*overrides, prelude=None, second=(), refusal=None):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        cluster = [f"runtime.coordinator=127.0.0.1:{free.getsockname()[1]}", "runtime.processes=2"]
    shared = [*overrides, *cluster, "runtime.cpu_devices=1"]
    # With everything given, no JAX looks for a cluster, which can mean asking a cloud's services.
    env = os.environ | {"JAX_LOCAL_DEVICE_IDS": "0"}
    own = (["runtime.process_id=0"], ["runtime.process_id=1", *second])
    hosts = [start(*shared, *words, prelude=prelude, env=env) for words in own]
    for process in hosts:
        message = process.communicate(timeout=400)[1]
        assert process.returncode == (2 if refusal else 0) and (refusal or "") in message, message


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


def test_signals_do_not_change_the_result(uninterrupted, tmp_path):
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR2, signal.SIGKILL):
        process = start(*LONG, f"out={tmp_path}", "resume=true")
        wait_for_a_new_checkpoint(process, tmp_path)
        time.sleep(random.Random(saved_step(tmp_path)).uniform(0, 0.1))
        process.send_signal(number)
        message = process.communicate()[1]
        assert process.returncode == (-9 if number == signal.SIGKILL else 128 + number), message
        assert ("and saved" in message) == (number != signal.SIGKILL) and "Traceback" not in message
    run_command("train", f"out={tmp_path}", "resume=true", "runtime.cpu_devices=1")
    np.testing.assert_array_equal(phases(tmp_path), uninterrupted)


def test_one_device_several_devices_and_two_processes_agree(tmp_path):
    for devices in (1, 4):
        run_command(
            "train", *UNEVEN, f"runtime.cpu_devices={devices}", f"out={tmp_path / str(devices)}"
        )
    for extra in (["probes=4000"], ["probes=8000", "resume=true"]):
        two_hosts(*UNEVEN, *extra, f"out={tmp_path / 'hosts'}")

    single = RunFolder(tmp_path / "1").metrics()
    early = np.load(tmp_path / "1/history.npz")["phase_index"][:2]
    for name in ("4", "hosts"):
        assert np.mean(np.load(tmp_path / name / "history.npz")["phase_index"][:2] == early) > 0.95
        spread = np.ptp([seed["rate"] for seed in single["per_seed"]])
        assert abs(RunFolder(tmp_path / name).metrics()["rate"] - single["rate"]) <= spread


def test_the_other_hosts_wait_while_the_first_scores(tmp_path):
    slow_scoring = """
import functools, time, jax
from jaxbeam.reporting import tables
join = jax.distributed.initialize
jax.distributed.initialize = functools.partial(join, shutdown_timeout_seconds=4)
table = tables.score_table
tables.score_table = lambda *scores: time.sleep(8) or table(*scores)
"""
    two_hosts(*QUICK, "probes=100", f"out={tmp_path}", prelude=slow_scoring)
    assert RunFolder(tmp_path).finished


def test_hosts_with_other_settings_or_a_stale_site_are_refused(tmp_path):
    common = ["beams=3", "probes=100", "wandb.mode=disabled", "site=file", f"out={tmp_path}/out"]
    for turn in (0, 30):
        save_site(Street(user_spacing=5, turn_deg=turn).build(), tmp_path / f"{turn}.npz")
    common.append(f"site.path={tmp_path}/0.npz")
    two_hosts(*common, second=["seed=7"], refusal="different settings")
    two_hosts(*common, second=[f"site.path={tmp_path}/30.npz"], refusal="different sites")


def test_sigterm_ends_a_joblib_sweeps_jobs(tmp_path):
    pytest.importorskip("hydra_plugins.hydra_joblib_launcher")
    endless = [*QUICK, "probes=50000000", "resources.checkpoint_seconds=0"]
    process = start("-m", *endless, "launcher=joblib", "seed=0,1", f"out={tmp_path}")
    wait_for_a_new_checkpoint(process, tmp_path / "0")
    workers = psutil.Process(process.pid).children(recursive=True)
    process.terminate()
    assert process.wait(timeout=60) == 128 + signal.SIGTERM
    alive = psutil.wait_procs(workers, timeout=10)[1]
    running = [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    for worker in running:
        worker.kill()
    assert workers and not running


def test_a_run_needs_no_cpu_backend(tmp_path, monkeypatch):
    """The CPU's client stands in for two accelerators, under another name."""
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    accelerator = """
import jax
from jax._src import xla_bridge
xla_bridge.register_backend_factory("standin", xla_bridge.make_cpu_client)
jax.config.update("jax_platforms", "standin")
"""
    for agent in ("ddpg", "surrogate"):
        overrides = [f"agent={agent}", "probes=100", f"plots={agent == 'ddpg'}"]
        process = start(*SIZES, *overrides, f"out={tmp_path / agent}", prelude=accelerator)
        message = process.communicate(timeout=400)[1]
        assert process.returncode == 0 and RunFolder(tmp_path / agent).finished, message


def test_sigterm_does_not_wait_for_a_long_step(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")  # so that one waits for the other
    endless = f"""
import jax, pathlib, jaxbeam
tell = jaxbeam.LocalSearch.tell
def never_done(self, state, probes, readings):
    jax.debug.callback(pathlib.Path({str(tmp_path / "stepping")!r}).touch)
    zero = jax.lax.while_loop(lambda x: x >= 0, jax.numpy.sqrt, abs(readings.gain.sum()))
    return tell(self, state, probes, readings.replace(gain=readings.gain + zero))
jaxbeam.LocalSearch.tell = never_done
"""
    process = start(*TINY, "agent=local_search", f"out={tmp_path / 'run'}", prelude=endless)
    try:
        while not (tmp_path / "stepping").exists() and process.poll() is None:
            time.sleep(0.05)
        process.terminate()
        message = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode == 128 + signal.SIGTERM and "resume=true" in message


def test_a_preempted_submitit_job_saves_and_is_requeued(uninterrupted, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    driver = start("-m", *LONG[:-1], "launcher=submitit_local", cwd=tmp_path)
    while not (begun := list(tmp_path.glob("outputs/*/0/config.yaml"))) and driver.poll() is None:
        time.sleep(0.05)
    time.sleep(1)
    out = begun[0].parent
    (job,) = [
        p
        for p in psutil.Process(driver.pid).children(True)
        if "submitit.core._submit" in p.cmdline()
    ]
    for number in (signal.SIGTERM, signal.SIGUSR2):  # as Slurm sends them
        job.send_signal(number)
    message = driver.communicate(timeout=400)[1]
    assert driver.returncode == 0 and "Traceback" not in message, message
    log = "".join(file.read_text() for file in out.parent.glob(".submitit/*/*.out"))
    assert "Requeued job" in log and len(list(tmp_path.glob("outputs/*"))) == 1
    np.testing.assert_array_equal(phases(out), uninterrupted)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers(launcher, tmp_path):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.partition('_')[0]}_launcher")
    short = [*QUICK, "probes=900"]
    call_command("train", *short, f"out={tmp_path / 'alone'}")
    run_command("train", "-m", *short, f"launcher={launcher}", "seed=0,1", cwd=tmp_path)
    (sweep,), alone = tmp_path.glob("outputs/*"), phases(tmp_path / "alone")
    np.testing.assert_array_equal(phases(sweep / "0"), alone)
    assert (phases(sweep / "1") != alone).any()
    assert RunFolder(sweep / "1").config()["runtime"]["parallel_job"] == 1  # which picks its GPU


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
    subprocess.run([target / "bin/jaxbeam", "train", *QUICK, "probes=9", "out=run"], **options)
    assert RunFolder(tmp_path / "run").finished
    where = "from jaxbeam.cli.outline import config_folder; print(config_folder())"
    found = subprocess.run([sys.executable, "-c", where], capture_output=True, text=True, **options)
    assert found.stdout.strip() == str(target / "jaxbeam/conf")


def test_many_quick_rounds_do_not_deadlock_two_cpu_devices():
    program = (
        "import jaxbeam; jaxbeam.Runtime(cpu_devices=2).start()\n"
        "from support import make_plan, random_site, start_batch\n"
        "plan = make_plan(random_site(), jaxbeam.LocalSearch(), beams=16, probes=10**7)\n"
        "batch = start_batch(plan); batch.advance(2000); print(batch.round)"
    )
    ended = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT / "tests", capture_output=True, timeout=300
    )
    assert ended.stdout.split() == [b"2000"], ended.stderr
