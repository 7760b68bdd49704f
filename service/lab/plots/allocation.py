"""A picture of one answer: water levels, relays, node powers and convergence."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from schemas.responses import AllocateResponse, EvaluateResponse
from service.lab.plots.colours import PALETTE, add_legend, distinct_colours
from service.lab.plots.panels import NODE_GREY, along_the_band, draw_nodes, draw_relays
from service.lab.plots.style import in_units, new_figure
from service.lab.text import si
from service.model.evaluation import Evaluation, evaluate
from service.model.link import high_rate_costs, snr_costs, weighted_link
from service.model.problem import DIRECTIONS, Allocation, Problem
from service.numerics.arrays import Floats

FLOOR_GREY = "#d4d4d4"
PANEL_HEIGHTS = (3, 3, 1.8, 3, 2.5)


def draw_allocation(
    problem: Problem, allocation: Allocation, answer: EvaluateResponse, users: Sequence[str] = ()
) -> Figure:
    """With more services than the eye can tell apart, colours stand for the `users`."""
    search = answer if isinstance(answer, AllocateResponse) else None
    history_w = search.history_w if search and len(search.history_w or ()) > 1 else None
    figure = new_figure(11, 11 if history_w else 9)
    panels = figure.subplots(
        5 if history_w else 4, height_ratios=PANEL_HEIGHTS[: 4 + bool(history_w)]
    )
    title, names = "Service", [service.id for service in problem.services]
    colours = distinct_colours(len(names))
    if len(names) > len(PALETTE) and len(users) > 1:
        title, names = "User", list(users)
        colours = distinct_colours(len(users))[problem.service_user]

    evaluation = evaluate(problem, allocation)
    is_exact = search is None or search.algorithm == "certified"
    floor_w = _floors_w(problem, allocation, evaluation, is_exact)
    level_w = floor_w[allocation.subcarrier] * np.exp(evaluation.rate_bps / problem.bps_per_nat)
    for column, direction in enumerate(DIRECTIONS):
        _draw_water(panels[column], allocation, floor_w[:, column], level_w[:, column], colours)
        panels[column].set_title(
            f"{direction.capitalize()}: water filling (the water's depth is the rate)", loc="left"
        )
    draw_relays(panels[2], problem, allocation, colours[allocation.service])
    draw_nodes(panels[3], problem, evaluation.node_power_w)
    if search and history_w:
        _draw_history(panels[4], history_w, search.lower_bound_w)
    add_legend(figure, title, names, {"power per\nunit of SNR": FLOOR_GREY})
    figure.suptitle(_headline(evaluation, search))
    return figure


def _headline(evaluation: Evaluation, search: AllocateResponse | None) -> str:
    text = f"Total power {si(evaluation.total_power_w, 'W')}"
    if search:
        text += f" (algorithm: {search.algorithm})"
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
    axes.set(yscale="log", ylim=(bottom_w, top_w), ylabel="Water level")
    along_the_band(axes, len(floor_w))
    in_units(axes.yaxis, "W")


def _draw_history(axes: Axes, history_w: list[float], bound_w: float | None) -> None:
    axes.plot(history_w, drawstyle="steps-post", color=NODE_GREY, label="best allocation")
    if bound_w is not None:
        axes.axhline(bound_w, color="black", linestyle=":", label="lower bound")
        axes.legend()
    axes.set(xlabel="Generation", ylabel="Total power")
    axes.set_title("Convergence: the power of each generation's best allocation", loc="left")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    in_units(axes.yaxis, "W")
