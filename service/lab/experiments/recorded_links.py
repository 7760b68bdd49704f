"""A log of CQIs or SINRs as the links of a standard cell's users."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.fading import RecordedFading
from service.lab.channels.link_log import LinkLog, read_link_log
from service.lab.emulator.channel import Channel
from service.lab.emulator.experiment import Experiment
from service.lab.emulator.slotted.macro import UPLINK_LOSS_DB
from service.lab.experiments.cell_spec import TraceSpec
from service.lab.experiments.own_channels import declared_trace
from service.lab.sources import note, short_name
from service.numerics.arrays import Floats

MOST_SNAPSHOTS = 20_000  # Of a run. A finer log is sampled.


class RecordedLinks(NamedTuple):
    log: LinkLog
    time_s: Floats
    words: str

    @property
    def links(self) -> int:
        return int(self.log.values.shape[1])

    def sampled(self, users: int, run_s: float, mcs_table: int) -> tuple[Floats, float]:
        """The downlink's SINR in dB by user and snapshot, and a snapshot's length.

        The users take the links in turn. Those who share one start at different times of it.
        """
        gaps_s = np.diff(self.time_s) if len(self.time_s) > 1 else np.array([run_s])
        period_s, step_s = self.time_s[-1] + np.median(gaps_s), float(gaps_s.min())
        step_s = max(step_s, run_s / MOST_SNAPSHOTS)
        lap, link = np.divmod(np.arange(users)[:, None], self.links)
        middles_s = (np.arange(math.ceil(run_s / step_s) + 1) + 0.5) * step_s
        time_s = (lap * period_s / (lap.max() + 1) + middles_s) % period_s
        rows = np.searchsorted(self.time_s, time_s, "right") - 1
        return self.log.sinr_db(mcs_table)[rows, link], step_s

    def driving(self, experiment: Experiment) -> Experiment:
        """The preset `nr`, without repeaters, on these links."""
        cell, users = experiment.standard, experiment.problem.user_count
        assert cell is not None
        sinr_db, step_s = self.sampled(users, experiment.conditions.run_s, cell.carrier.mcs_table)
        gains = 10 ** (np.vstack([0 * sinr_db[:1], sinr_db]).T[:, :, None] / 10)
        gains = np.vstack([gains, gains[:1]])  # The first reports look back to this one.
        ones = np.ones((1 + users, 1, cell.carrier.resource_blocks))
        mean_sinr = np.ones((2, users, 1)) * [[[1]], [[10 ** (-UPLINK_LOSS_DB / 10)]]]
        channel = Channel(ones, RecordedFading(gains, 1 + users, step_s))
        return replace(experiment, channel=channel, standard=replace(cell, mean_sinr=mean_sinr))


def recorded_links(spec: TraceSpec) -> RecordedLinks | None:
    declared = declared_trace(spec)
    if not (declared and spec.trace):
        return None
    spec.refuse(("channel", "doppler_hz", "user_doppler_hz"), "does not go with --trace")
    if not (log := read_link_log(spec.trace, declared, note)):
        raise InvalidRequestError(
            f"{spec.trace}: /grants takes a CSV log of wideband CQIs or SINRs, headed as in "
            "time_s,user,cqi or time_s,sinr_db; of several such columns, name one as FILE:NAME"
        )
    time_s = log.time_s
    if "trace_interval_s" in spec.given:
        time_s = spec.trace_interval_s * np.arange(len(log.values), dtype=float)
    if time_s is None:
        raise InvalidRequestError(
            f"{spec.trace}: its times are whole numbers with no unit; add s, ms, us or ns to "
            "their heading, or pass --trace-interval-s"
        )
    return RecordedLinks(log, time_s, f"the log {short_name(spec.trace)}")
