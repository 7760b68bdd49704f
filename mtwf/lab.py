"""The lab's commands as functions, whose keywords are those commands' flags.

result = lab.emulate(preset="5g", users=8, frames=500, schedulers=["schedule", "edf", mine])
"""

import argparse
import contextlib
import io
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from mtwf._errors import ArgumentError, Error, RefusalError, UnreachableError
from mtwf._requests import as_dict, encode, to_body

try:
    from matplotlib.figure import Figure

    from service import client, errors
    from service.cli.plot import chosen_figure
    from service.lab import link_figures
    from service.lab.day.site_day import site_day
    from service.lab.emulator.result import Emulation
    from service.lab.emulator.schedulers import SCHEDULERS
    from service.lab.experiments.flags import Spec
    from service.lab.experiments.running import emulation
    from service.lab.experiments.scenario import scenario as write_scenario
    from service.lab.experiments.spec import (
        DaySpec,
        ExperimentSpec,
        PlotSpec,
        ScenarioSpec,
        SweepSpec,
    )
    from service.lab.sources import InMemory
    from service.lab.sweep.result import Sweep
    from service.lab.sweep.running import sweep as run_sweep
except ImportError as error:
    if (error.name or "").partition(".")[0] in ("service", "schemas"):
        raise ImportError(
            "mtwf.lab needs mtwf's packages `service` and `schemas`, but your project has a "
            "module by one of these names; rename it, or use the `mtwf` command"
        ) from error
    raise ImportError(
        "mtwf.lab needs the extra 'lab': run pip install '.[lab]' in the checkout"
    ) from error

__all__ = [
    "Emulation",
    "Scheduler",
    "Sweep",
    "block_bits",
    "block_error_rate",
    "emulate",
    "energy",
    "mcs_of_cqi",
    "plot",
    "scenario",
    "sinr_db_of_cqi",
    "sweep",
]

Scheduler = Callable[[dict[str, Any]], Mapping[str, Any] | BaseModel | None]
"""From one frame's request to its answer, or to None for a silent frame."""

_Given = Mapping[str, Any] | BaseModel | str | os.PathLike[str]  # A document, or its file.
_Spec = TypeVar("_Spec", bound=Spec)
_Experiment = TypeVar("_Experiment", bound=ExperimentSpec)
_DOCUMENTS = ("file", "answer", "supply")
_ARRAYS = ("bs_relay", "user_relay", "trace")


def scenario(**flags: Any) -> dict[str, Any]:
    """A site or a request for /allocate, as `mtwf scenario` writes it. Channels may be arrays."""
    with _client_errors():
        return write_scenario(_spec(ScenarioSpec(), flags))


def emulate(
    file: _Given | None = None, *, schedulers: Sequence[str | Scheduler] = (), **flags: Any
) -> Emulation:
    """Run the schedulers on the same packets and channels. Only `output` makes it write files."""
    with _client_errors():
        return emulation(_experiment(ExperimentSpec, file, schedulers, flags))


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
    with _client_errors():
        return run_sweep(_experiment(SweepSpec, file, schedulers, flags), varied)


def energy(file: _Given | None = None, *, day: str | os.PathLike[str], **flags: Any) -> Emulation:
    """A site's kWh over the loads in the file `day`. Its rows are the day's periods."""
    with _client_errors():
        spec = _spec(DaySpec(), {"file": file, "day": day, **flags})
        if not spec.is_site:
            raise ArgumentError("energy needs a site, or preset='macro'")
        return site_day(spec)


def plot(request: _Given, answer: _Given | None = None, **flags: Any) -> Figure:
    """Draw a request's answer, which is solved now unless it is given. `output` saves it."""
    with _client_errors():
        spec = _spec(PlotSpec(), {"file": request, "answer": answer, **flags})
        return chosen_figure(argparse.Namespace(**vars(spec)))


def _spec(defaults: _Spec, flags: dict[str, Any]) -> _Spec:
    return defaults.with_keywords({name: _as_file(name, value) for name, value in flags.items()})


def _experiment(
    kind: type[_Experiment], file: _Given | None, schedulers: Any, flags: dict[str, Any]
) -> _Experiment:
    if schedulers and "scheduler" in flags:
        raise ArgumentError("schedulers: is given twice, also as scheduler")
    names, functions = _part_schedulers(schedulers or flags.get("scheduler") or ())
    return _spec(kind(functions=functions), flags | {"file": file, "scheduler": names or None})


@contextlib.contextmanager
def _client_errors() -> Iterator[None]:
    try:
        yield
    except client.RefusalError as refusal:
        raise RefusalError(refusal.problem) from None
    except client.UnreachableError as error:
        raise UnreachableError(error.detail) from None
    except errors.MtwfError as error:
        failure = (ArgumentError if error.status < 500 else Error)(error.detail)
        failure.code = error.code
        raise failure from error.__cause__


block_bits = _client_errors()(link_figures.block_bits)
block_error_rate = _client_errors()(link_figures.block_error_rate)
mcs_of_cqi = _client_errors()(link_figures.mcs_of_cqi)
sinr_db_of_cqi = _client_errors()(link_figures.sinr_db_of_cqi)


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


def _as_file(name: str, value: Any) -> Any:
    if name in _DOCUMENTS and isinstance(value, Mapping | BaseModel):
        fields = dict(value if isinstance(value, Mapping) else value.model_dump(exclude_none=True))
        body = to_body(fields)[0] if "bs_relay" in fields else encode(fields)
        return InMemory("request.json" if name == "file" else f"{name}.json", body)
    if name in _ARRAYS and isinstance(value, np.ndarray):
        np.save(stream := io.BytesIO(), value)
        return InMemory(f"{name}.npy", stream.getvalue())
    return value
