"""The command line. Each command imports what it needs only when it runs, to start quickly."""

import argparse
import importlib.metadata
import os
import sys
from collections.abc import Sequence

from pydantic import ValidationError

from service.cli import answer, lab, plot, serve, study
from service.errors import MtwfError
from service.lab.text import printable

EXTRA_BY_MODULE = {
    "cloudpickle": "lab",
    "loky": "lab",
    "matio": "lab",
    "matplotlib": "lab",
    "scipy": "lab",
    "tqdm": "lab",
    "distributed": "cluster",
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="mtwf",
        description="Relay, subcarrier and power allocation for bursty services in OFDM networks.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("mtwf"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add_command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    for module in (serve, answer, plot, lab, study):
        module.register(add_command)
    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except MtwfError as error:
        if len(error.faults) > 1:
            return _fail(
                error.detail, *(f"  {path}: {message}" for path, message in error.faults[:20])
            )
        return _fail(error.detail)
    except ValidationError as error:  # Only settings get this far.
        first = error.errors()[0]
        return _fail(f"MTWF_{str(first['loc'][0]).upper()} (or its flag): {first['msg']}")
    except ModuleNotFoundError as error:
        extra = EXTRA_BY_MODULE.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        return _fail(
            f"this needs the extra '{extra}': run pip install '.[{extra}]' in the checkout"
        )
    except BrokenPipeError:  # Such as `| head`. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130
    return 0


def _fail(message: str, *details: str) -> int:
    print(*map(printable, (f"mtwf: {message}", *details)), sep="\n", file=sys.stderr)
    return 1
