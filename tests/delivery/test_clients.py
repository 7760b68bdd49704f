"""Clients generated from the committed document, by the docs' commands, call a real server."""

import importlib
import importlib.resources
import json
import os
import re
import shutil
import subprocess
import sys
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import pytest

from schemas.examples import ALLOCATE, GRANTS, SCHEDULE
from tests.servers import listening
from tests.standard.cells import grants
from tests.support import ROOT, allocate, schedule

HERE, TOOLS = Path(__file__).parent, Path(sys.executable).parent
ANNOTATIONS_JAR = "/usr/share/java/geronimo-annotation-1.3-spec.jar"


def generate(language, folder, *flags):
    table = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    command = re.search(rf"^\| {language} \| `(.*?)`", table, re.MULTILINE)[1].split()
    command = [ROOT / word if word == "schemas/openapi.json" else word for word in command]
    path = {"PATH": f"{TOOLS}:{os.environ['PATH']}"}
    subprocess.run([*command, *flags], cwd=folder, env=os.environ | path, check=True)


class LaterRelease(BaseHTTPRequestHandler):
    """The server's answers, with a new field in each object, and `stop_reason` if one is set."""

    def do_POST(self):
        def grow(fields):
            if "stop_reason" in fields and self.server.stop_reason:
                fields["stop_reason"] = self.server.stop_reason
            return fields | {"added_later": {"power_w": [1.5]}}

        def forget(fields):  # An answer's rows may be pasted into a request whole.
            return {name: value for name, value in fields.items() if name != "added_later"}

        body = self.rfile.read(int(self.headers["Content-Length"]))
        answer = self.server.upstream.post(self.path, json=json.loads(body, object_hook=forget))
        self.send_response_only(answer.status_code)
        self.send_header("Content-Type", answer.headers["Content-Type"])
        self.end_headers()
        self.wfile.write(json.dumps(answer.json(object_hook=grow)).encode())


@pytest.fixture
def later(http):
    with listening(LaterRelease) as gateway:
        gateway.upstream, gateway.stop_reason = http, None
        gateway.url = f"http://{gateway.address}"
        yield gateway


def assert_round_trips(command, folder, *urls):
    for url in urls:
        seen = json.loads(subprocess.check_output([*command, url], cwd=folder))
        assert seen["feasible"]
        assert seen["allocatedW"] == pytest.approx(seen["evaluatedW"], rel=1e-12, abs=0)
        assert seen["rateBps"] == pytest.approx(8000, rel=1e-9)
        assert seen["scheduledBits"] == seen["grantedBits"] == 200
        assert (seen["code"], seen["path"]) == ("invalid_request", "bandwidth_hz")


def test_the_python_client(server, later, tmp_path, monkeypatch):
    generate("Python", tmp_path, "--meta=none", "--output-path=generated", "--fail-on-warning")
    monkeypatch.syspath_prepend(tmp_path)
    package, models = map(importlib.import_module, ["generated", "generated.models"])
    allocating, evaluating, scheduling, granting = (
        importlib.import_module(f"generated.api.{name}")
        for name in (
            "allocation.allocate",
            "allocation.evaluate",
            "scheduling.schedule",
            "scheduling.grants",
        )
    )
    for url in (server.url, later.url):
        client = package.Client(url, httpx_args={"trust_env": False})
        request = models.AllocateRequest.from_dict(ALLOCATE)

        answer = allocating.sync(client=client, body=request)
        rows = [models.SubcarrierPowers.from_dict(row.to_dict()) for row in answer.subcarriers]
        scenario = request.bandwidth_hz, request.noise, request.channels, request.services
        score = evaluating.sync(client=client, body=models.EvaluateRequest(*scenario, rows))
        frame = scheduling.sync(client=client, body=models.ScheduleRequest.from_dict(SCHEDULE))
        slots = granting.sync(client=client, body=models.GrantsRequest.from_dict(GRANTS))
        request.bandwidth_hz = -1
        problem = allocating.sync(client=client, body=request)

        assert answer.total_power_w == score.total_power_w == allocate(ALLOCATE)["total_power_w"]
        assert frame.grants[0].bits == schedule(SCHEDULE)["grants"][0]["bits"]
        assert [g.mcs for g in slots.grants] == [g["mcs"] for g in grants(GRANTS)["grants"]]
        assert (problem.code, problem.errors[0].path) == ("invalid_request", "bandwidth_hz")


def test_the_typescript_client(server, later, tmp_path):
    shutil.copytree(HERE / "typescript", tmp_path, dirs_exist_ok=True)
    install = ["npm", "install", "--no-audit", "--no-fund", "--ignore-scripts"]
    subprocess.run(install, cwd=tmp_path, check=True)
    generate("TypeScript", tmp_path)
    subprocess.run(["npx", "tsc"], cwd=tmp_path, check=True)
    assert_round_trips(["node", "client.js"], tmp_path, server.url, later.url)


def test_the_go_client(server, later, tmp_path):
    shutil.copytree(HERE / "go", tmp_path, dirs_exist_ok=True)
    generate("Go", tmp_path, "--output=mtwf")
    (tmp_path / "mtwf/go.mod").unlink()  # So that it is a package of the example's module.
    subprocess.run(["go", "build", "-o", "client"], cwd=tmp_path, check=True)
    later.stop_reason = "added_later"
    assert_round_trips(["./client"], tmp_path, server.url, later.url)


def test_the_java_client(server, later, tmp_path):
    generate("Java", tmp_path)
    # The generator's own jar holds Jackson, which spares the test Maven and its downloads.
    jackson = importlib.resources.files("openapi_generator_cli") / "openapi-generator.jar"
    class_path = ["-cp", f"classes:{jackson}:{ANNOTATIONS_JAR}"]
    sources = [HERE / "java/Main.java", *tmp_path.glob("src/main/java/**/*.java")]
    javac = ["javac", "-encoding", "UTF-8", "-proc:none", "-d", "classes", *class_path, *sources]
    subprocess.run(javac, cwd=tmp_path, check=True)
    later.stop_reason = "added_later"
    assert_round_trips(["java", *class_path, "Main"], tmp_path, server.url, later.url)
