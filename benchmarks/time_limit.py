"""What /allocate answers over loopback when its time limit is half of what it usually takes."""

import numpy as np
import orjson

from benchmarks.support import Caller, markdown_table, percent
from benchmarks.workloads import Size, standard_mix
from service.lab.own_service import own_service
from service.lab.presets import CELLS, faded_gains, preset_request


def run():
    cell = CELLS["5g"]
    cases = {
        "`5g` preset, 8 users": [preset_request(cell, faded_gains(cell, 8, s)) for s in range(16)]
    }
    for size in (Size(273, 8, 32, 32), Size(1200, 8, 16), Size(273, 8, 8)):
        cases[size] = list(standard_mix(size))
    with own_service({"MTWF_WORKERS": "1"}) as service:
        rows = [_row(label, requests, Caller(service.url)) for label, requests in cases.items()]
    header = ["Problem", "Usual ms", "Power above the usual", "Time over the limit", "Refused"]
    return markdown_table(header, rows)


def _row(label, requests, call):
    figures, refused = [], 0
    for request in requests:
        usual = [call("/allocate", orjson.dumps(request)) for _ in range(3)]
        if usual[0][0] != 200:
            continue
        usual_ms, usual_w = np.median([ms for _, _, ms in usual]), usual[0][1]["total_power_w"]
        body = orjson.dumps(request | {"options": {"time_limit_s": float(usual_ms) / 2e3}})
        for _ in range(3):
            status, answer, elapsed_ms = call("/allocate", body)
            refused += status != 200
            excess = answer.get("total_power_w", np.inf) / usual_w - 1
            figures.append((usual_ms, excess, 2 * elapsed_ms / usual_ms))
    usual_ms, excess, lateness = np.median(figures, axis=0)
    return [
        label,
        f"{usual_ms:.1f}",
        percent(excess),
        f"{lateness:.2f}",
        f"{refused} of {len(figures)}",
    ]
