"""What all figures share. They are drawn without pyplot, so no display is needed."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from service.lab.text import printable

DOTS_PER_INCH = 110
LONGEST_LABEL = 24
WIDEST_LINEAR_RATIO = 12


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Draw and save within this. A `$` in a user's name then stays a dollar sign."""
    style = {
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 11,
        "grid.color": "#e6e6e6",
        "legend.frameon": False,
        "savefig.dpi": DOTS_PER_INCH,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure((width_in, height_in), layout="constrained")


def label(name: str) -> str:
    name = printable(name)
    return name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…"


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def in_units(axis: Axis, unit: str) -> None:
    """Label the ticks with SI prefixes; on a logarithmic axis, at a density that suits its span."""
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        ratio = high / low
        steps = (1.0,) if ratio > 300 else (1.0, 2.0, 5.0)
        axis.set_major_locator(LogLocator(subs=steps) if ratio > 5 else MaxNLocator(5))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(EngFormatter(unit))


def show_all(axes: Axes, which: Literal["x", "y"], values: Iterable[float | None]) -> None:
    """Start an axis at 0; or make it logarithmic, if one value would flatten the rest."""
    positive = [value for value in values if value and 0 < value < math.inf]
    is_wide = bool(positive) and max(positive) > WIDEST_LINEAR_RATIO * min(positive)
    axes.set(**{f"{which}scale": "log"} if is_wide else {f"{which}lim": (0, None)})
