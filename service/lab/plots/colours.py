"""One colour for each service or user, and the legend that names them."""

import math
from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from service.lab.plots.style import label
from service.numerics.arrays import Floats

# The strong colours, then the pale ones, without the greys that would pass for the background.
PALETTE = matplotlib.colormaps["tab20"](
    [i + pale for pale in (0, 1) for i in range(0, 20, 2) if i != 14]
)[:, :3]
SHADES = np.array([(0.85, 0.9), (0.4, 0.95), (0.9, 0.55)])  # Saturation and value.
LEGEND_ROWS, MOST_LEGEND_COLUMNS = 34, 3
LEGEND_COLUMN_IN = 1.3


def distinct_colours(count: int) -> Floats:
    """(count, 3), as red, green and blue. Beyond the palette, neighbours differ in shade."""
    if count <= len(PALETTE):
        return np.asarray(PALETTE[:count])
    places = np.arange(count)
    return hsv_to_rgb(np.column_stack([0.9 * places / count, SHADES[places % len(SHADES)]]))


def add_legend(
    figure: Figure, title: str, names: Sequence[str], others: Mapping[str, str] | None = None
) -> None:
    """`others` are further entries, with their colours. Too many names become a scale."""
    colours, columns = distinct_colours(len(names)), math.ceil(len(names) / LEGEND_ROWS)
    entries = [(label(name), Patch(color=rgb)) for name, rgb in zip(names, colours, strict=True)]
    if columns > MOST_LEGEND_COLUMNS:
        scale = ScalarMappable(Normalize(-0.5, len(names) - 0.5), ListedColormap(colours))
        figure.colorbar(scale, ax=figure.axes, aspect=50, label=f"{title} (place in the request)")
        entries, columns = [], 1
    entries += [(name, Patch(color=colour)) for name, colour in (others or {}).items()]
    if entries:
        columns = max(columns, 1)
        figure.set_figwidth(figure.get_figwidth() + LEGEND_COLUMN_IN * (columns - 1))
        texts, patches = zip(*entries, strict=True)
        figure.legend(patches, texts, loc="outside right center", title=title, ncols=columns)
