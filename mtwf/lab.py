"""The lab's commands as functions, whose keywords are those commands' flags.

result = lab.emulate(preset="5g", users=8, frames=500, schedulers=["schedule", "edf", mine])
"""

import argparse
import contextlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from mtwf._errors import ArgumentError, Error, RefusalError, UnreachableError
from mtwf._requests import as_dict, encode, to_body

try:
    from matplotlib.figure import Figure

    from service import client, errors
    from service.cli import emulate as emulate_command
    from service.cli import plot as plot_command
    from service.cli import scenario as scenario_command
    from service.cli import sweep as sweep_command
    from service.cli import sweeping
    from service.cli.arguments import AddCommand
    from service.cli.emulation import emulation
    from service.cli.keywords import parse_keywords
    from service.lab.emulator.result import Emulation
    from service.lab.emulator.schedulers import SCHEDULERS
    from service.lab.sweep.result import Sweep
except ImportError as error:
    if (error.name or "").partition(".")[0] in ("service", "schemas"):
        raise ImportError(
            "mtwf.lab needs mtwf's packages `service` and `schemas`, but your project has a "
            "module by one of these names; rename it, or use the `mtwf` command"
        ) from error
    raise ImportError(
        "mtwf.lab needs the extra 'lab': run pip install '.[lab]' in the checkout"
    ) from error

__all__ = ["Emulation", "Scheduler", "Sweep", "emulate", "plot", "scenario", "sweep"]

Scheduler = Callable[[dict[str, Any]], Mapping[str, Any] | BaseModel | None]
"""From one frame's request to its answer, or to None for a silent frame."""

_Given = Mapping[str, Any] | BaseModel | str | os.PathLike[str]  # A document, or its file.
_DOCUMENTS = ("file", "answer", "supply")
_ARRAYS = ("bs_relay", "user_relay", "trace")


def scenario(**flags: Any) -> dict[str, Any]:
    """A request for /allocate, as `mtwf scenario` writes it. Channels may be arrays."""
    with _options(scenario_command.register, flags) as options:
        return scenario_command.chosen_request(options)


def emulate(
    file: _Given | None = None, *, schedulers: Sequence[str | Scheduler] = (), **flags: Any
) -> Emulation:
    """Run the schedulers on the same packets and channels. Only `output` makes it write files."""
    with _options(emulate_command.register, {"file": file, **flags}, schedulers) as options:
        found = emulation(options)
    if options.output:
        found.save(options.output)
    return found


def sweep(
    file: _Given | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    schedulers: Sequence[str | Scheduler] = (),
    **flags: Any,
) -> Sweep:
    """Emulate each combination of the values in `vary`, on several `seeds` and all cores.

    With `output`, it writes its files there, and resumes if it was interrupted.
    """
    varied = {}
    for name, values in as_dict("vary", vary).items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise ArgumentError(f"vary: {name} needs a list of values")
        varied[name] = list(values)
    with _options(sweep_command.register, {"file": file, **flags}, schedulers) as options:
        return sweeping.sweep(options, varied)


def plot(request: _Given, answer: _Given | None = None, **flags: Any) -> Figure:
    """Draw a request's answer, which is solved now unless it is given. `output` saves it."""
    with _options(plot_command.register, {"file": request, "answer": answer, **flags}) as options:
        return plot_command.chosen_figure(options)


@contextlib.contextmanager
def _options(
    register: Callable[[AddCommand], None],
    flags: dict[str, Any],
    schedulers: Sequence[str | Scheduler] = (),
) -> Iterator[argparse.Namespace]:
    """What the command would parse. Within this, its errors become the client's."""
    if schedulers and "scheduler" in flags:
        raise ArgumentError("schedulers: is given twice, also as scheduler")
    names, functions = _part_schedulers(schedulers or flags.pop("scheduler", None) or ())
    with tempfile.TemporaryDirectory() as folder:
        keywords = {name: _as_file(name, value, Path(folder)) for name, value in flags.items()}
        try:
            options = parse_keywords(register, keywords | ({"scheduler": names} if names else {}))
            options.functions, options.output = functions, flags.get("output") and options.output
            yield options
        except client.RefusalError as refusal:
            raise RefusalError(refusal.problem) from None
        except client.UnreachableError as error:
            raise UnreachableError(error.detail) from None
        except errors.MtwfError as error:
            failure = (ArgumentError if error.status < 500 else Error)(error.detail)
            failure.code = error.code
            raise failure from error.__cause__


def _part_schedulers(given: Any) -> tuple[list[str], dict[str, Scheduler]]:
    names, functions = [], dict[str, Scheduler]()
    for scheduler in [given] if isinstance(given, str) or callable(given) else given:
        if isinstance(scheduler, str):
            names.append(scheduler)
            continue
        if not callable(scheduler):
            raise ArgumentError(f"schedulers: {scheduler!r} is neither a name nor a function")
        named = getattr(scheduler, "func", scheduler)  # A partial goes by its function.
        name = getattr(scheduler, "__name__", getattr(named, "__name__", type(named).__name__))
        if name in functions or name in SCHEDULERS:
            raise ArgumentError(f"schedulers: the name {name} is taken; set another __name__")
        functions[name] = scheduler
    return names, functions


def _as_file(name: str, value: Any, folder: Path) -> Any:
    """Documents and arrays go through files, and so meet the same checks as a command's."""
    if name in _DOCUMENTS and isinstance(value, Mapping | BaseModel):
        fields = dict(value if isinstance(value, Mapping) else value.model_dump(exclude_none=True))
        path = folder / ("request.json" if name == "file" else f"{name}.json")
        path.write_bytes(to_body(fields)[0] if "bs_relay" in fields else encode(fields))
        return path
    if name in _ARRAYS and isinstance(value, np.ndarray):
        np.save(folder / f"{name}.npy", value)
        return folder / f"{name}.npy"
    return value
