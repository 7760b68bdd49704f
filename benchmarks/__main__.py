import argparse
import importlib
import platform
import time
from pathlib import Path

from service.workers.cores import usable_cores
from service.workers.warm_up import warm_up

MACRO_PARTS = ("macro", "radios", "dial")
PARTS = (
    *("latency", "schedule_latency", "frames_first", "time_limit", "warm_start", "scaling", "soak"),
    *("profile", "grants_speed"),
    *("quality", "tight_caps", "peers"),
    *("headline", "supply", "standard_cell", "motion", "capacity", "energy"),
    *MACRO_PARTS,
    "day",
    "parameters",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--seeds", type=int, help=f"how many, in {', '.join(MACRO_PARTS)}")
    parser.add_argument("--run-s", type=float, help="the length of their runs")
    sizes = {name: value for name, value in vars(parser.parse_args()).items() if value}
    parts = sizes.pop("parts", PARTS)
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")

    warm_up()
    Path("out/bench").mkdir(parents=True, exist_ok=True)
    print(f"{usable_cores()} cores, {platform.machine()}, Python {platform.python_version()}")
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        started_s, module = time.monotonic(), importlib.import_module(f"benchmarks.{part}")
        found = module.run(**sizes if part in MACRO_PARTS else {})
        with Path(f"out/bench/{part}.md").open("w", encoding="utf-8") as file:
            for line in [found] if isinstance(found, str) else found:  # All at once, or as it goes.
                print(line, flush=True)
                print(line, file=file, flush=True)
        print(f"\n({time.monotonic() - started_s:.0f} s)")


if __name__ == "__main__":
    main()
