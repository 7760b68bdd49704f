"""An experiment's outcome as CSV and as a figure."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator, NullLocator

from service.lab.plots.style import house_style, new_figure
from service.lab.study.experiments import CURVES
from service.lab.study.sampling import Outcome

Y_LABELS = {
    "efficiency_bit_per_j": "Energy efficiency (bit/J)",
    "energy_over_ma": "Energy relative to MA (ratio)",
    "energy_db_j_per_bit": "Energy per bit (dB over 1 J)",
}
# Hollow markers of different shapes stay legible where curves coincide.
STYLES = dict(zip(CURVES, ("C0o-", "C1s-", "C2^-", "C4v-", "C3D-", "k:"), strict=True))


def write_csv(outcome: Outcome, path: Path) -> None:
    experiment = outcome.experiment
    has_panels = any(panel is not None for panel, _ in experiment.points)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        names = ["second_rate_bps_per_hz"] * has_panels + [experiment.x_name, "scheme"]
        writer.writerow([*names, experiment.measure, "low_95", "high_95"])
        for (panel, x), row in zip(experiment.points, outcome.measured(), strict=True):
            for curve, values in zip(CURVES, row, strict=True):
                writer.writerow([panel] * has_panels + [x, curve, *(f"{v:.6g}" for v in values)])


def write_figure(outcome: Outcome, path: Path) -> None:
    experiment, means = outcome.experiment, outcome.measured()[:, :, 0]
    panels = list(dict.fromkeys(panel for panel, _ in experiment.points))
    with house_style():
        figure = new_figure(2.6 + 4 * len(panels), 3.9)
        row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for axes, panel in zip(row, panels, strict=True):
            shown = np.array([key[0] == panel for key in experiment.points])
            xs = [x for key_panel, x in experiment.points if key_panel == panel]
            for curve, values in zip(CURVES, means[shown].T, strict=True):
                name = curve if curve in ("certified", "bound") else curve.upper()
                size = 10 if curve == "mtwf" else 5
                axes.plot(xs, values, STYLES[curve], label=name, lw=1.2, ms=size, mfc="none")
            axes.set_xlabel(experiment.x_label)
            if experiment.is_x_logarithmic:
                axes.set_xscale("log")
                axes.set_xticks(xs, [f"{x:g}" for x in xs])
                axes.xaxis.set_minor_locator(NullLocator())
            elif max(xs) > 1:
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            if panel is not None:
                axes.set_title(f"Second service: {panel:g} bit/s/Hz each way")
        row[0].set_ylabel(Y_LABELS[experiment.measure])
        figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center")
        figure.suptitle(f"{experiment.title} ({outcome.power_w.shape[1]} draws)")
        figure.savefig(path)
