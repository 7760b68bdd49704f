"""Record what a real service answers to the examples, for /docs to show. `make openapi` runs it."""

import json
from typing import Any

import httpx

from schemas.examples import ALLOCATE
from service.api.openapi import BODIES, RECORDED_ANSWERS
from service.lab.own_service import own_service


def ask_examples(http: httpx.Client) -> dict[str, Any]:
    """The answers by route, and some refusals by status."""
    answers = {
        path: http.post(path, json=example).raise_for_status().json()
        for path, (_, _, example) in BODIES.items()
    }
    refusals = [
        http.post("/allocate", content="{"),
        http.post("/allocate", content="[" * 200 + "]" * 200),
        http.post("/allocate", json=ALLOCATE, headers={"Content-Encoding": "br"}),
        http.post("/allocate", json=ALLOCATE | {"bandwidth_hz": 0}),
    ]
    return answers | {str(refusal.status_code): refusal.json() for refusal in refusals}


if __name__ == "__main__":
    with (
        own_service({"MTWF_WORKERS": "1", "MTWF_API_KEY": ""}) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=60) as client,
    ):
        RECORDED_ANSWERS.write_text(json.dumps(ask_examples(client), indent=2) + "\n")
