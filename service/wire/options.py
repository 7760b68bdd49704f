"""A request's options to the solver's settings, and what to say of fields that have no effect."""

import numpy as np

from schemas.requests import AllocateRequest, Options, WarmStartEntry
from service.model.evaluation import Finding
from service.model.problem import Problem
from service.numerics.arrays import Ints
from service.settings import Limits
from service.solver.paper.baselines import RATE_POPULATION
from service.solver.search import SearchSettings
from service.wire.limits import enforce

CERTIFIED_POPULATION = 8
PAPER_POPULATION = 50


def to_settings(
    options: Options, problem: Problem, limits: Limits, warnings: list[Finding]
) -> SearchSettings:
    is_certified = options.algorithm == "certified"
    population = options.population or (CERTIFIED_POPULATION if is_certified else PAPER_POPULATION)
    enforce(limits, "max_population", population, "options.population", "chromosomes")
    for name in ("generations", "rate_generations"):
        enforce(limits, "max_generations", getattr(options, name), f"options.{name}", "generations")
    effort = population * (options.generations + 1) * len(problem.noise_w)
    what = "genes to score (population x generations x subcarriers"
    if options.algorithm == "mga":
        effort *= RATE_POPULATION * options.rate_generations
        what += f" x {RATE_POPULATION} x rate_generations"
    enforce(limits, "max_search_effort", effort, "options", what + ")")
    return SearchSettings(
        algorithm=options.algorithm,
        seed=options.seed,
        population=population,
        generations=options.generations,
        crossover_rate=options.crossover_rate,
        mutation_rate=options.mutation_rate,
        rate_generations=options.rate_generations,
        gap_tolerance=options.gap_tolerance,
        history=options.history,
        warm_start=_owners(options.warm_start, problem, warnings) if options.warm_start else None,
    )


def unused_fields(request: AllocateRequest) -> list[Finding]:
    """Fields that differ from their defaults and that the chosen algorithm does not search by."""
    options, radio, causes = request.options, request.radio, []
    for name, only_for in (("gap_tolerance", "certified"), ("rate_generations", "mga")):
        is_set = getattr(options, name) != Options.__pydantic_fields__[name].default
        if is_set and options.algorithm != only_for:
            causes.append(f"options.{name} applies to {only_for} only")
    if options.algorithm != "certified":
        ignored = (
            list(radio.model_dump(exclude_defaults=True, exclude={"snr_gap_db"})) if radio else []
        )
        paths = [f"radio.{name}" for name in ignored]
        if any(user.max_power_w for user in request.channels.users or ()):
            paths.append("channels.users[].max_power_w")
        if paths:
            causes.append(
                f"{options.algorithm} does not search by {', '.join(paths)}; "
                "they count only when its answer is scored"
            )
    return [Finding("field_not_used", cause) for cause in causes]


def _owners(entries: list[WarmStartEntry], problem: Problem, warnings: list[Finding]) -> Ints:
    service_index = {service.id: index for index, service in enumerate(problem.services)}
    owners, stale = [-1] * len(problem.noise_w), 0
    for entry in entries:
        index, service = entry.index, service_index.get(entry.service)
        if service is not None and 0 <= index < len(owners) and owners[index] < 0:
            owners[index] = service
        else:
            stale += 1
    if stale:
        message = f"{stale} row(s) were passed over: an unknown service, or a bad or repeated index"
        warnings.append(Finding("warm_start_repaired", message))
    return np.array(owners, np.int32)
