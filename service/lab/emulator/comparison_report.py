"""A comparison of schedulers as one HTML page."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from service.lab.emulator.comparison_charts import draw_awake, draw_course, draw_delays, draw_totals
from service.lab.emulator.comparison_text import (
    COLUMNS,
    UNSATISFIED_HEADING,
    Comparison,
    causes_in,
    caveats,
    conclusion,
    summary_table,
    unsatisfied_table,
)
from service.lab.emulator.page import definitions, html_table, image, page, paragraph
from service.lab.emulator.schedulers import described
from service.lab.emulator.supply_text import detail_tables
from service.lab.plots.style import house_style

TOTALS_KEY = (
    "Every scheduler gets the same packets and channels. Each dot is a user, at the late share of "
    "its worst flow; up to the dashed line, it is satisfied."
)
DELAYS_KEY = (
    "From the median, at the dot, to the 98th percentile. A cross stands for late packets. "
    "Waiting saves energy, so a frugal scheduler uses much of each delay budget."
)
AWAKE_KEY = "Each stripe is a frame: the darker, the more of it the node is awake."
COURSE_KEY = (
    "A long queue is no fault while its packets are in time: sending slowly takes less energy."
)


def comparison_html(comparison: Comparison, settings: Mapping[str, str]) -> str:
    outcomes, frame_s = comparison.outcomes, comparison.frame_s
    with house_style():
        totals = _picture(draw_totals(outcomes), "Energy and satisfied users", TOTALS_KEY)
        delays = _picture(draw_delays(outcomes), "Delay", DELAYS_KEY)
        awake = _picture(draw_awake(outcomes, frame_s), "Who is awake when", AWAKE_KEY)
        course = _picture(draw_course(outcomes, frame_s), "Queues and power over time", COURSE_KEY)
    header, rows = summary_table(outcomes)
    sections = [
        *(paragraph(caveat, "warning") for caveat in caveats(comparison)),
        *totals,
        *delays,
        *awake,
        "<h2>The run</h2>",
        definitions(settings),
        html_table(header, rows, text_columns=1),
    ]
    for heading, (cells, text_columns) in detail_tables(outcomes).items():
        sections += [f"<h2>{heading}</h2>", html_table(*cells, text_columns=text_columns)]
    user_header, user_rows = unsatisfied_table(comparison)
    if user_rows:
        sections += [
            f"<h2>{UNSATISFIED_HEADING}</h2>",
            html_table(user_header, user_rows, text_columns=len(user_header) - 1),
            definitions(causes_in(user_rows)),
        ]
    schedulers = [described(outcome.scheduler) for outcome in outcomes]
    sections += [
        *course,
        "<h2>Schedulers</h2>",
        definitions({scheduler.label: scheduler.summary for scheduler in schedulers}),
        "<h2>Terms</h2>",
        definitions({name: text for name, text in COLUMNS.items() if name in header}),
    ]
    return page(conclusion(outcomes), sections)


def _picture(figure: Figure | None, heading: str, key: str) -> list[str]:
    return [f"<h2>{heading}</h2>", image(figure, heading), paragraph(key, "key")] if figure else []
