"""`jaxbeam workspace`, through W&B's own client, to a stand-in server on loopback."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec

import pytest
from support import run_command

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not find_spec("wandb_workspaces"), reason="needs the workspace extra"),
]


class OneProject(BaseHTTPRequestHandler):
    """Keeps the views that are sent to team/beams."""

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status, answer = 200, {"data": {"viewer": {"id": "1", "entity": "team"}}}
        if "upsertView" in request["query"]:
            view = request["variables"]
            if (view["entityName"], view["projectName"]) == ("team", "beams"):
                self.server.views.append(view)
                answer = {"data": {"upsertView": {"view": {"id": "1", "name": view["name"]}}}}
            else:
                status, answer = 404, {"errors": [{"message": "project not found"}]}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), OneProject) as server:
        server.views, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def publish(server, folder, *overrides):
    account = {"WANDB_BASE_URL": server.url, "WANDB_API_KEY": "x" * 40, "WANDB_ENTITY": "team"}
    return run_command("workspace", *overrides, check=False, cwd=folder, env=os.environ | account)


def test_the_workspace_is_published(server, tmp_path):
    result = publish(server, tmp_path, "project=beams", "name=Monday")
    assert f"Published {server.url}/team/beams?" in result.stdout, result.stderr
    [view] = server.views
    sections = json.loads(view["spec"])["section"]["panelBankConfig"]["sections"]
    names = [section["name"] for section in sections]
    assert view["displayName"] == "Monday"
    assert names == ["Learning curves", "SIR maps", "Sweep comparison"]


def test_a_refusal_gives_the_servers_reason(server, tmp_path):
    result = publish(server, tmp_path, "project=other")
    assert result.returncode and "Traceback" not in result.stderr
    assert "did not accept the workspace: project not found" in result.stderr
