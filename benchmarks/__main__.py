import argparse
import importlib
import platform
import time
from pathlib import Path

from service.workers.cores import usable_cores
from service.workers.warm_up import warm_up

PARTS = (
    *("latency", "schedule_latency", "frames_first", "time_limit", "warm_start", "scaling", "soak"),
    "profile",
    *("quality", "tight_caps", "peers"),
    *("headline", "supply", "standard_cell", "motion", "capacity", "energy"),
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")

    warm_up()
    Path("out/bench").mkdir(parents=True, exist_ok=True)
    print(f"{usable_cores()} cores, {platform.machine()}, Python {platform.python_version()}")
    for part in parts:
        print(f"\n## {part}\n", flush=True)
        started_s, found = time.monotonic(), importlib.import_module(f"benchmarks.{part}").run()
        with Path(f"out/bench/{part}.md").open("w", encoding="utf-8") as file:
            for line in [found] if isinstance(found, str) else found:  # All at once, or as it goes.
                print(line, flush=True)
                print(line, file=file, flush=True)
        print(f"\n({time.monotonic() - started_s:.0f} s)")


if __name__ == "__main__":
    main()
