"""W&B, by reading offline runs back."""

import json
import socket
import struct

import pytest
import wandb
from support import TINY, call_command
from wandb.proto.wandb_internal_pb2 import Record

from jaxbeam.reporting import tracking
from jaxbeam.reporting.run_folder import RunFolder

OFFLINE = [*(override for override in TINY if "wandb" not in override), "seeds=2"]
BLOCK, HEADER = 32768, 7


def records(file):
    """A .wandb file is a LevelDB log of protobuf records."""
    data, at, pending = file.read_bytes(), HEADER, b""
    while at + HEADER <= len(data):
        if BLOCK - at % BLOCK < HEADER:
            at += BLOCK - at % BLOCK
            continue
        length, kind = struct.unpack_from("<HB", data, at + 4)
        pending += data[at + HEADER : at + HEADER + length]
        at += HEADER + length
        if kind in (1, 4):  # a whole record, or the last piece of one
            yield Record.FromString(pending)
            pending = b""


def read_back(folder):
    def values(items):
        return {i.key or ".".join(i.nested_key): json.loads(i.value_json) for i in items}

    run = {"history": [], "summary": {}, "config": {}, "artifacts": [], "ids": set(), "exits": 0}
    for file in sorted(folder.glob("wandb/offline-run-*/*.wandb")):
        for record in records(file):
            run["history"] += [values(record.history.item)] * record.HasField("history")
            run["summary"] |= values(record.summary.update)
            run["config"] |= values(record.config.update)
            run["artifacts"] += [record.artifact.type] * record.HasField("artifact")
            run["exits"] += record.HasField("exit")
            if record.HasField("run"):
                run["ids"].add(record.run.run_id)
                run["group"] = record.run.run_group
    return run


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


def test_every_panel_of_the_workspace_shows_something_that_is_logged(sweep):
    pytest.importorskip("wandb_workspaces")
    from jaxbeam.cli.resuming import flatten
    from jaxbeam.reporting.workspace import build_workspace

    run, workspace = read_back(sweep / "0"), build_workspace("team", "project", "name")
    history = {key.split(".")[0] for row in run["history"] for key in row}
    workspace._to_model()  # what `save` would send
    for panel in (panel for section in workspace.sections for panel in section.panels):
        match type(panel).__name__:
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


def test_resuming_continues_the_same_record(tmp_path):
    call_command("train", *OFFLINE, "plots=false", f"out={tmp_path}")
    call_command("train", f"out={tmp_path}", "resume=true", "probes=1600")
    run = read_back(tmp_path)
    assert len(run["ids"]) == 1 and run["config"]["probes"] == 1600
    assert max(row.get("probes", 0) for row in run["history"]) == 1600


@pytest.mark.parametrize("key", [None, "x" * 40], ids=["no login", "no network"])
def test_online_falls_back_to_offline(key, tmp_path, monkeypatch):
    modes = []
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("NETRC", str(tmp_path / "absent"))
        monkeypatch.setenv("WANDB_API_KEY", key or "")
        monkeypatch.setattr(
            tracking.Tracker, "_start", lambda _, __, mode, *___: modes.append(mode)
        )
        tracking.Tracker(tracking.WandB("online"), tmp_path, "id", {})
    assert modes == ["offline"]


def test_a_login_is_found_in_netrc(tmp_path, monkeypatch):
    (tmp_path / "netrc").write_text("machine localhost:9 login user password secret")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.delenv("WANDB_API_KEY", raising=False)
    for port, found in ((9, True), (10, False)):
        monkeypatch.setenv("WANDB_BASE_URL", f"http://localhost:{port}")
        assert tracking.logged_in() == found


@pytest.mark.parametrize("broken", ["wandb.init", "wandb.Run.log"])
def test_a_broken_wandb_does_not_stop_the_run(broken, tmp_path, monkeypatch, capsys):
    def fail(*_, **__):
        raise wandb.Error("broken")

    monkeypatch.setattr(broken, fail)
    call_command("train", *OFFLINE, "plots=false", f"out={tmp_path}")
    assert RunFolder(tmp_path).finished
    assert "W&B failed" in capsys.readouterr().err
