"""A comparison of schedulers, for the terminal and the page."""

from collections.abc import Mapping

from service.lab.emulator.comparison_charts import draw_awake, draw_course, draw_delays, draw_totals
from service.lab.emulator.comparison_text import (
    COLUMNS,
    UNSATISFIED_HEADING,
    Comparison,
    causes_in,
    caveats,
    summary_tables,
    unsatisfied_table,
)
from service.lab.emulator.headline import headline
from service.lab.emulator.schedulers import described
from service.lab.emulator.supply_text import detail_tables
from service.lab.report import Part, Picture, Remark, Report, Table, Terms
from service.lab.text import ENERGY_KEY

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
    "Packets with a deadline may wait, since sending slowly or together takes less energy. "
    "A download pays for its queue in throughput, and a queue that only grows is overloaded."
)


def comparison_report(comparison: Comparison, settings: Mapping[str, str]) -> Report:
    outcomes, frame_s = comparison.outcomes, comparison.frame_s
    summaries = summary_tables(outcomes)
    header = [name for table in summaries for name in table.header]
    user_header, user_rows = unsatisfied_table(comparison)
    schedulers = [described(outcome.scheduler) for outcome in outcomes]
    parts: tuple[Part, ...] = (
        *(Remark(caveat, "warning") for caveat in caveats(comparison)),
        Picture("Energy and satisfied users", lambda: draw_totals(outcomes), TOTALS_KEY),
        Picture("Delay", lambda: draw_delays(outcomes), DELAYS_KEY),
        Picture(
            "Who is awake when",
            lambda: draw_awake(outcomes, frame_s, comparison.carrier_names),
            AWAKE_KEY,
        ),
        Terms("The run", settings),
        *summaries,
        *detail_tables(outcomes),
        Table(UNSATISFIED_HEADING, user_header, user_rows, len(user_header) - 1),
        Terms("", causes_in(user_rows)),
        Remark(f"Energy per bit: {ENERGY_KEY}."),
        Picture("Queues and power over time", lambda: draw_course(outcomes, frame_s), COURSE_KEY),
        Terms("Schedulers", {scheduler.label: scheduler.summary for scheduler in schedulers}),
        Terms("Terms", {name: text for name, text in COLUMNS.items() if name in header}),
    )
    return Report("mtwf emulation", headline(outcomes), parts)
