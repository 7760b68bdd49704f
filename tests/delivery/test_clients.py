"""Clients generated from the committed document call a real server."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from schemas.examples import ALLOCATE, SCHEDULE
from tests.support import ROOT, allocate, schedule

DOCUMENT = ROOT / "schemas/openapi.json"


def test_the_python_client(server, tmp_path, monkeypatch):
    tools = Path(sys.executable).parent
    generate = [tools / "openapi-python-client", "generate", "--path", DOCUMENT, "--meta=none"]
    generate += ["--output-path", tmp_path / "generated", "--fail-on-warning"]
    subprocess.run(generate, check=True, env=os.environ | {"PATH": str(tools)})
    monkeypatch.syspath_prepend(tmp_path)
    package, models, allocating, evaluating = (
        importlib.import_module(f"generated{name}")
        for name in ("", ".models", ".api.allocation.allocate", ".api.allocation.evaluate")
    )
    client = package.Client(server.url, httpx_args={"trust_env": False})
    request = models.AllocateRequest.from_dict(ALLOCATE)

    answer = allocating.sync(client=client, body=request)
    rows = [models.SubcarrierPowers.from_dict(row.to_dict()) for row in answer.subcarriers]
    scenario = request.bandwidth_hz, request.noise, request.channels, request.services
    score = evaluating.sync(client=client, body=models.EvaluateRequest(*scenario, rows))
    scheduling = importlib.import_module("generated.api.scheduling.schedule")
    frame = scheduling.sync(client=client, body=models.ScheduleRequest.from_dict(SCHEDULE))
    request.bandwidth_hz = -1
    problem = allocating.sync(client=client, body=request)

    assert answer.total_power_w == score.total_power_w == allocate(ALLOCATE)["total_power_w"]
    assert frame.grants[0].bits == schedule(SCHEDULE)["grants"][0]["bits"]
    assert (problem.code, problem.errors[0].path) == ("invalid_request", "bandwidth_hz")


def test_the_typescript_client(server, tmp_path):
    shutil.copytree(Path(__file__).parent / "typescript", tmp_path, dirs_exist_ok=True)
    for command in (
        ["npm", "install", "--no-audit", "--no-fund", "--ignore-scripts"],
        ["npx", "openapi-typescript", DOCUMENT, "--default-non-nullable=false", "-o", "mtwf.d.ts"],
        ["npx", "tsc"],
    ):
        subprocess.run(command, cwd=tmp_path, check=True)

    seen = json.loads(subprocess.check_output(["node", "client.js", server.url], cwd=tmp_path))

    assert seen["allocatedW"] == pytest.approx(seen["evaluatedW"])
    assert seen["rateBps"] == pytest.approx(8000)
    assert seen["scheduledBits"] == 200
    assert (seen["code"], seen["path"]) == ("invalid_request", "bandwidth_hz")
