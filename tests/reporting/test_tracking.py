"""W&B, by reading offline runs back."""

import io
import os
import re
import shutil
import socket
import ssl
import subprocess
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import wandb
import yaml
from support import ROOT, call_command, tiny_without
from wandb.sdk.launch.sweeps.utils import create_sweep_command_args
from wandb.sdk.lib.config_util import save_config_file_from_dict
from wandb.sdk.lib.wbauth import write_netrc_auth
from wandb_runs import read_back

from jaxbeam.reporting.run_folder import RunFolder

pytestmark = pytest.mark.slow

OFFLINE = [*tiny_without("wandb"), "seeds=2"]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    out = tmp_path_factory.mktemp("my-sweep", numbered=False)
    call_command("train", "-m", *OFFLINE, "seed=0,2", f"out={out}")
    return out


def test_each_job_of_a_sweep_has_its_own_complete_run(sweep):
    runs = [read_back(sweep / job) for job in "01"]
    assert len(runs[0]["ids"] | runs[1]["ids"]) == 2
    for job, run in enumerate(runs):
        metrics = RunFolder(sweep / str(job)).metrics()
        assert (run["group"], run["exits"], run["config"]["seed"]) == ("my-sweep", 1, 2 * job)
        assert run["summary"]["rate"] == metrics["rate"] and "codebook" in run["artifacts"]
        logged = [(row["probes"], row["rate/max"]) for row in run["history"] if "rate/max" in row]
        assert logged == [(point["probes"], max(point["rate"])) for point in metrics["curves"]]


def test_curves_against_fixed_neighbours_end_at_a_figure_of_the_summary(tmp_path):
    fixed = "neighbours.mode=fixed", "agent=local_search", "plots=false"
    call_command("train", *OFFLINE, *fixed, f"out={tmp_path}")
    run = read_back(tmp_path)
    last = [row["rate/mean"] for row in run["history"] if "rate/mean" in row][-1]
    assert last == pytest.approx(run["summary"]["against_fixed_neighbours/rate"])
    assert run["summary"]["against_fixed_neighbours/dft_rate"] < last != run["summary"]["rate"]


def test_every_panel_of_the_workspace_shows_something_that_is_logged(sweep):
    pytest.importorskip("wandb_workspaces")
    from jaxbeam.cli.resuming import flatten
    from jaxbeam.reporting.workspace import build_workspace

    run, workspace = read_back(sweep / "0"), build_workspace("team", "project", "name")
    history = {key.split(".")[0] for row in run["history"] for key in row}
    workspace._to_model()  # what `save` would send
    for panel in (panel for section in workspace.sections for panel in section.panels):
        match type(panel).__name__:
            case "LinePlot" if panel.metric_regex:  # logged only when seeds run in batches
                assert panel.x == "batches/probes"
                assert re.fullmatch(panel.metric_regex, "batches/rate_of_1_seeds")
            case "LinePlot":
                assert {panel.x, *panel.y} <= history
            case "MediaBrowser":
                assert set(panel.media_keys) <= history
            case "BarPlot":
                assert set(panel.metrics) <= set(run["summary"])
            case "ScatterPlot":
                assert {panel.x, panel.y} <= set(run["summary"])
            case _:
                for metric in (column.metric for column in panel.columns):
                    is_config = type(metric).__name__ == "Config"
                    assert metric.name in (flatten(run["config"]) if is_config else run["summary"])


def test_a_resumed_run_leaves_one_whole_record_to_sync(tmp_path):
    call_command("train", *OFFLINE, "plots=false", f"out={tmp_path}")
    call_command("train", f"out={tmp_path}", "resume=true", "probes=1600")
    run = read_back(tmp_path)
    assert len(run["ids"]) == 1 and run["config"]["probes"] == 1600
    logged = [row["probes"] for row in run["history"] if "probes" in row]
    assert logged == [point["probes"] for point in RunFolder(tmp_path).metrics()["curves"]]
    assert logged[-1] == 1600 and len(list(tmp_path.glob("wandb/superseded/*/*.wandb"))) == 1


def train(out, *overrides):
    call_command("train", *OFFLINE, "plots=false", f"out={out}", *overrides)
    return read_back(out)


def where_it_went(capsys):
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "W&B" in line]
    return line


@pytest.fixture
def account(tmp_path, monkeypatch):
    """A user with no W&B settings yet. Runs that ask to be online are noted, and kept offline."""
    asked, init = [], wandb.init

    def offline_init(**arguments):
        asked.append(arguments["mode"])
        return init(**arguments | {"mode": "offline", "resume": None})

    wandb.teardown()  # wandb reads its settings once
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in ("MODE", "API_KEY", "BASE_URL", "PROJECT", "ENTITY", "IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(f"WANDB_{name}", raising=False)
    monkeypatch.setenv("WANDB_CONFIG_DIR", str(tmp_path))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(wandb, "init", offline_init)
    yield asked
    wandb.teardown()


@pytest.fixture
def reachable(monkeypatch):
    """The addresses that were tried. All answer, though nothing is sent."""
    tried = []

    def answer(_, url, *__, **___):
        tried.append(url)
        return io.BytesIO()

    monkeypatch.setattr(urllib.request.OpenerDirector, "open", answer)
    return tried


def log_in(folder, host=None):
    """What `wandb login [--host HOST]` leaves behind."""
    write_netrc_auth(host=host or wandb.Settings().base_url, api_key="x" * 40)
    if host:
        (folder / "settings").write_text(f"[default]\nbase_url = {host}\n")


@pytest.mark.parametrize("host", [None, "https://wandb.invalid"], ids=["default", "self-hosted"])
def test_a_login_takes_runs_online(host, account, reachable, tmp_path, capsys):
    log_in(tmp_path, host)
    train(tmp_path / "run")
    assert account == ["online"] and reachable == [host or wandb.Settings().base_url]
    assert "logging to" in where_it_went(capsys)


def test_with_no_login_nothing_is_contacted_and_the_run_says_so(
    account, reachable, tmp_path, capsys
):
    assert train(tmp_path / "run")["summary"]["rate"] and (account, reachable) == (["offline"], [])
    line = where_it_went(capsys)
    assert "not logged in" in line and f"wandb sync {tmp_path / 'run/wandb'}" in line


@pytest.mark.parametrize("mode", ["offline", "disabled"])
def test_wandbs_own_mode_holds(mode, account, reachable, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", "x" * 40)
    (tmp_path / "wandb").mkdir()
    (tmp_path / "wandb/settings").write_text(f"[default]\nmode = {mode}\n")  # `wandb MODE`
    train(tmp_path / "run")
    assert account == ["offline"] * (mode == "offline") and not reachable


def test_wandbs_own_labels_hold_unless_overridden(account, reachable, tmp_path, monkeypatch):
    labels = {"PROJECT": "beams", "ENTITY": "team", "RUN_GROUP": "monday", "NAME": "first"}
    for name, value in labels.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    train(tmp_path / "sweep", "-m")
    run = read_back(tmp_path / "sweep/0")["run"]
    assert [run.project, run.entity, run.run_group, run.display_name] == list(labels.values())
    assert train(tmp_path / "run", "wandb.project=other")["run"].project == "other"


def test_a_failed_online_start_logs_offline(account, reachable, tmp_path, monkeypatch, capsys):
    init = wandb.init

    def refused(**arguments):
        if arguments["mode"] == "offline":
            return init(**arguments)
        init(**arguments | {"dir": tmp_path})  # wandb's service now has the run's id
        raise wandb.errors.CommError("permission denied")

    monkeypatch.setenv("WANDB_API_KEY", "x" * 40)
    monkeypatch.setattr(wandb, "init", refused)
    run = train(tmp_path / "run")
    assert run["summary"]["rate"] == RunFolder(tmp_path / "run").metrics()["rate"]
    assert "permission denied" in where_it_went(capsys)


def test_a_server_that_is_down_means_offline(account, tmp_path, capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        log_in(tmp_path, f"http://127.0.0.1:{closed.getsockname()[1]}")
        train(tmp_path / "run")
    assert account == ["offline"] and "cannot be reached" in where_it_went(capsys)


@pytest.mark.skipif(not shutil.which("openssl"), reason="makes a certificate with openssl")
def test_a_private_certificate_authority_is_left_to_wandb(account, tmp_path, monkeypatch):
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=private -keyout key -out certificate"
    subprocess.run(["openssl", *request.split()], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("certificate", "key")
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.handle_request, daemon=True).start()
        monkeypatch.setenv("WANDB_BASE_URL", f"https://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("WANDB_API_KEY", "x" * 40)
        train(tmp_path / "run")
    assert account == ["online"]


def test_the_sweep_file_runs_as_wandb_agent_would_run_it(account, reachable, tmp_path, monkeypatch):
    sweep = yaml.safe_load((ROOT / "experiments/wandb_sweep.yaml").read_text())
    drawn = {
        key: range_.get("value", range_.get("min")) for key, range_ in sweep["parameters"].items()
    }
    drawn = {
        key: {"value": value} for key, value in (drawn | {"agent": "ddpg", "seeds": 2}).items()
    }
    macros = create_sweep_command_args({"args": drawn}) | {"program": [sweep["program"]]}
    words = [w for part in sweep["command"] for w in macros.get(part.strip("${}"), [part])]
    assert words[2:5] == ["-m", "jaxbeam", "train"]
    save_config_file_from_dict(str(tmp_path / "drawn.yaml"), drawn)
    given = {"RUN_ID": "abc123", "SWEEP_ID": "s1", "PROJECT": "p", "SWEEP_PARAM_PATH": "drawn.yaml"}
    for name, value in given.items():
        monkeypatch.setenv(f"WANDB_{name}", value)

    run = train(tmp_path / "run", *words[5:])
    assert (run["run"].run_id, run["run"].sweep_id, run["run"].project) == ("abc123", "s1", "p")
    config = RunFolder(tmp_path / "run").config()
    assert config["run_id"] == "abc123" and sweep["metric"]["name"] in run["summary"]
    assert (
        config["agent"]["actor_learning_rate"] == run["config"]["agent.actor_learning_rate"] == 1e-4
    )
    assert (
        run["config"]["agent"] == "ddpg"
        and run["config"]["agent.batch"] == config["agent"]["batch"]
    )


def test_seeds_in_batches_log_curves_from_the_first_batch_on(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxbeam.training.loop.seeds_at_once", lambda *_: 1)
    rows = train(tmp_path)["history"]
    curves = RunFolder(tmp_path).metrics()["curves"]
    first = [(row["batches/probes"], row["batches/rate_of_1_seeds"]) for row in rows[: len(curves)]]
    assert first == [(point["probes"], point["rate"][0]) for point in curves]
    both = [row["rate/mean"] for row in rows if "rate/mean" in row]
    assert both == [np.mean(point["rate"]) for point in curves]
    assert curves[0] == RunFolder(tiny_run).metrics()["curves"][0]


@pytest.mark.parametrize("broken", ["wandb.init", "wandb.Run.log"])
def test_a_broken_wandb_does_not_stop_the_run(broken, tmp_path, monkeypatch, capsys):
    def fail(*_, **__):
        raise wandb.Error("broken")

    monkeypatch.setattr(broken, fail)
    call_command("train", *OFFLINE, "plots=false", f"out={tmp_path}")
    assert RunFolder(tmp_path).finished
    assert "W&B failed" in capsys.readouterr().err
