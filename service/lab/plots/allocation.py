"""A picture of one answer: water levels, relays, node powers and convergence."""

import math
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from schemas.responses import AllocateResponse, EvaluateResponse
from service.arrays import Floats
from service.lab.plots.style import in_units, label, new_figure
from service.model.evaluation import Evaluation, evaluate
from service.model.link import high_rate_costs, snr_costs, weighted_link
from service.model.problem import DIRECTIONS, Allocation, Problem
from service.text import si

FLOOR_GREY = "#d4d4d4"
# The strong colours, then the pale ones, without the greys that would pass for the floor.
PALETTE = matplotlib.colormaps["tab20"](
    [i + pale for pale in (0, 1) for i in range(0, 20, 2) if i != 14]
)
MOST_NODE_LABELS = 24


def draw_allocation(problem: Problem, allocation: Allocation, answer: EvaluateResponse) -> Figure:
    search = answer if isinstance(answer, AllocateResponse) else None
    history_w = search.history_w if search and len(search.history_w or ()) > 1 else None
    figure = new_figure(11, 9)
    last_row = ["nodes", "history" if history_w else "nodes"]
    rows: Any = [[name] * 2 for name in (*DIRECTIONS, "relays")] + [last_row]
    panels = figure.subplot_mosaic(rows, height_ratios=[3, 3, 1.8, 3])
    colours = PALETTE[np.arange(len(problem.services)) % len(PALETTE)]

    evaluation = evaluate(problem, allocation)
    is_exact = search is None or search.algorithm == "certified"
    floor_w = _floors_w(problem, allocation, evaluation, is_exact)
    level_w = floor_w[allocation.subcarrier] * np.exp(evaluation.rate_bps / problem.bps_per_nat)
    for column, direction in enumerate(DIRECTIONS):
        axes = panels[direction]
        _draw_water(axes, allocation, floor_w[:, column], level_w[:, column], colours)
        axes.set_title(f"{direction.capitalize()}: water above the noise floor", loc="left")
    _draw_relays(panels["relays"], problem, allocation, colours)
    _draw_nodes(panels["nodes"], problem, evaluation.node_power_w)
    if search and history_w:
        _draw_history(panels["history"], history_w, search.lower_bound_w)

    entries = list(zip(problem.services, colours, strict=True))[: len(PALETTE)]
    more = len(problem.services) - len(entries)
    figure.legend(
        [Patch(color=colour) for _, colour in entries] + [Patch(color=FLOOR_GREY)],
        [label(service.id) for service, _ in entries] + ["noise floor"],
        loc="outside right center",
        title=f"Service ({more} more\nrepeat the colours)" if more else "Service",
    )
    figure.suptitle(_headline(evaluation, search))
    return figure


def _headline(evaluation: Evaluation, search: AllocateResponse | None) -> str:
    text = f"Total power {si(evaluation.total_power_w, 'W')}"
    if search:
        text += f" by {search.algorithm}"
    if search and search.gap is not None:
        text += f", proved at most {100 * search.gap:.3f} % above the optimum"
    return text + (f"; {len(evaluation.violations)} violation(s)" if evaluation.violations else "")


def _floors_w(
    problem: Problem, allocation: Allocation, evaluation: Evaluation, is_exact: bool
) -> Floats:
    """The cost of a unit of SNR / gap, (subcarriers, directions); the best link's where unused."""
    weights = problem.power_weights[[0, 1, -1]]
    with np.errstate(divide="ignore", over="ignore"):
        bs_loss, user_loss = problem.noise_w / problem.bs_gain, problem.noise_w / problem.user_gain
    root_eta = (np.sqrt(bs_loss) + np.sqrt(user_loss)).reshape(-1, len(problem.noise_w))
    user, relay = np.divmod(root_eta.argmin(axis=0), len(bs_loss))
    user[allocation.subcarrier] = problem.service_user[allocation.service]
    relay[allocation.subcarrier] = allocation.relay
    drive_w = np.zeros(len(user))
    drive_w[allocation.subcarrier] = evaluation.amplification
    drive_w *= problem.noise_w * weights[2] * is_exact
    floors_w = []
    for n, drive in enumerate(drive_w):
        link = weighted_link(bs_loss[relay[n], n], user_loss[user[n], relay[n], n], *weights)
        floors_w.append(snr_costs(link, drive, 1 / drive) if drive else high_rate_costs(link))
    dead_as_infinite_w = np.nan_to_num(np.array(floors_w, np.float64), nan=np.inf, posinf=np.inf)
    return dead_as_infinite_w * problem.snr_gap


def _draw_water(
    axes: Axes, allocation: Allocation, floor_w: Floats, level_w: Floats, colours: np.ndarray
) -> None:
    finite_w = floor_w[floor_w < math.inf]
    finite_w = finite_w if len(finite_w) else np.ones(1)
    bottom_w = finite_w.min() / 1.5
    top_w = 1.3 * max(np.median(finite_w), level_w[level_w < math.inf].max(initial=0))
    edges = np.arange(len(floor_w) + 1) - 0.5
    ground_w = np.minimum(floor_w, top_w)
    for service in np.unique(allocation.service):
        water_w, rows = ground_w.copy(), allocation.service == service
        water_w[allocation.subcarrier[rows]] = np.minimum(level_w[rows], top_w)
        axes.stairs(water_w, edges, baseline=ground_w, fill=True, color=colours[service])
    axes.stairs(ground_w, edges, baseline=bottom_w, fill=True, color=FLOOR_GREY)
    axes.set(yscale="log", ylim=(bottom_w, top_w), xlim=edges[[0, -1]])
    axes.set(xlabel="Subcarrier (index)", ylabel="Water level")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    in_units(axes.yaxis, "W")


def _draw_relays(axes: Axes, problem: Problem, allocation: Allocation, colours: np.ndarray) -> None:
    relays, subcarriers = problem.bs_gain.shape
    tint = colours[allocation.service]
    size = 40 if subcarriers <= 64 else 10
    axes.scatter(allocation.subcarrier, allocation.relay, size, tint, marker="s", linewidths=0)
    axes.set(xlim=(-0.5, subcarriers - 0.5), ylim=(-0.5, relays - 0.5))
    axes.set(xlabel="Subcarrier (index)", ylabel="Relay (index)")
    axes.set_title("Relay chosen", loc="left")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _draw_nodes(axes: Axes, problem: Problem, power_w: Floats) -> None:
    places, caps_w = np.arange(len(power_w)), problem.max_power_w
    axes.bar(places, power_w, color="#55677a")
    is_near = caps_w <= 3 * power_w.max()  # A distant cap would flatten the bars.
    if is_near.any():
        axes.hlines(caps_w[is_near], places[is_near] - 0.45, places[is_near] + 0.45, "black")
    shown = places[:: math.ceil(len(places) / MOST_NODE_LABELS)]
    names = [label(problem.nodes[place].name.removeprefix("the ")) for place in shown]
    axes.set_xticks(shown, names, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_ylabel("Transmit power")
    axes.set_title(
        "Power by node" + (" (black line: its cap)" if is_near.any() else ""), loc="left"
    )
    axes.grid(axis="x", visible=False)
    in_units(axes.yaxis, "W")


def _draw_history(axes: Axes, history_w: list[float], bound_w: float | None) -> None:
    axes.plot(history_w, drawstyle="steps-post", color="#55677a", label="the elite")
    if bound_w is not None:
        axes.axhline(bound_w, color="black", linestyle=":", label="lower bound")
        axes.legend()
    axes.set(xlabel="Generation", ylabel="Total power")
    axes.set_title("Convergence: exact power of the elite", loc="left")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    in_units(axes.yaxis, "W")
