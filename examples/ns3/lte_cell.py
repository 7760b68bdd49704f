"""The cell that cell.cc simulates, as its MAC scheduler knows it: queues, reports and HARQ."""

import json
import math
import subprocess
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from station_meter import Meter

DOWNLINK, UPLINK = 0, 1
BLOCKS, GROUP_BLOCKS, PROCESSES, MOST_TRIES = 100, 4, 8, 4
SUBFRAME_S, CAP_W = 0.001, 1.0
# In subframes after a grant: the user's data or feedback is on the air, and the MAC has the result.
ANSWER_DELAY, ROUND_TRIP = 4, 7
REPORT_DELAY = 5  # From a user's look at its buffer until the MAC has the report.
# LTE has signals in every subframe. The cell is metered, and planned, with those of NR instead.
SIGNALS = [
    {"name": "ssb", "direction": "downlink", "slot": 0, "period_slots": 20, "symbols": 8},
    {"name": "sr", "direction": "uplink", "slot": ANSWER_DELAY, "period_slots": 20},
]
CARRIER = {
    "resource_blocks": BLOCKS,
    "subcarrier_spacing_hz": 15_000,
    "signals": [signal | {"first_block": 96, "blocks": 4} for signal in SIGNALS],
}


class Grant(NamedTuple):
    """In the order in which piped_scheduler.cc reads it."""

    direction: int
    rnti: int
    process: int
    tries: int  # Earlier ones.
    mcs: int
    size_bytes: int
    first_block: int
    blocks: int
    bitmap: int


class Orders(NamedTuple):
    """For one subframe."""

    stock_may_send: bool = False
    stock_may_grant_uplink: bool = False
    grants: Sequence[Grant] = ()


class Sent(NamedTuple):
    process: int
    size_bytes: int
    power: float  # What its bytes need, as a share of the cap.


@dataclass
class Link:
    """One direction of one user."""

    queue: list[tuple[float, int]] = field(default_factory=list)  # Bytes, and their subframe.
    report: list[float] = field(default_factory=list)  # CQI by group, or SINR in dB by block.
    sent: dict[int, Sent] = field(default_factory=dict)  # By subframe.
    is_lost: dict[int, bool] = field(default_factory=dict)  # The results, by the same subframe.
    lost: dict[int, Sent] = field(default_factory=dict)  # By process, until it is used again.

    @property
    def queued_bytes(self) -> float:
        return sum(size for size, _ in self.queue)

    def after(self, taken_bytes: float) -> list[tuple[float, int]]:
        """The queue without its first so many bytes."""
        left = []
        for size, subframe in self.queue:
            if size > taken_bytes:
                left.append((size - max(taken_bytes, 0), subframe))
            taken_bytes -= size
        return left

    def resize(self, size_bytes: float, subframe: int) -> None:
        """The stack tells only the sum. What it has gained is new, and what it has lost was old."""
        gained = max(size_bytes, 0) - self.queued_bytes
        self.queue = [*self.queue, (gained, subframe)] if gained > 0 else self.after(-gained)


class Cell:
    """Each event that ns-3 tells is a method here."""

    def __init__(self, seconds: float, doppler_hz: float = 0.0) -> None:
        self.now, self.seconds, self.doppler_hz = 0, seconds, doppler_hz
        self.budgets_s: dict[int, float] = {}  # By RNTI; 0 for a user who downloads.
        self.links: dict[tuple[int, int], Link] = defaultdict(Link)  # By direction and RNTI.
        self.sizes_bytes: dict[tuple[int, int], list[int]] = defaultdict(list)  # Then by MCS.
        self.meter = Meter(CARRIER, CAP_W, round(seconds / SUBFRAME_S))
        self.packets, self.delays_in_time_s, self.files_bps = 0, list[float](), list[float]()

    def on_block_size(self, direction: int, blocks: int, size_bytes: int) -> None:
        self.sizes_bytes[direction, blocks].append(size_bytes)

    def on_user(self, rnti: int, budget_s: float) -> None:
        self.budgets_s[rnti] = budget_s

    def on_queue(self, rnti: int, size_bytes: int) -> None:
        self.links[DOWNLINK, rnti].resize(size_bytes, self.now)

    def on_buffer_report(self, rnti: int, size_bytes: int, subframe: int) -> None:
        link = self.links[UPLINK, rnti]
        unseen = (link.sent.get(n) for n in range(subframe - ROUND_TRIP, self.now))
        size_bytes -= sum(sent.size_bytes for sent in unseen if sent)
        link.resize(size_bytes, subframe - REPORT_DELAY)

    def on_cqi(self, rnti: int, cqis: list[float]) -> None:
        self.links[DOWNLINK, rnti].report = cqis

    def on_srs(self, rnti: int, sinrs_db: list[float]) -> None:
        self.links[UPLINK, rnti].report = sinrs_db

    def on_result(self, direction: int, rnti: int, is_lost: bool) -> None:
        link, subframe = self.links[direction, rnti], self.now - ROUND_TRIP
        link.is_lost[subframe] = is_lost
        if is_lost and direction == DOWNLINK:
            link.lost[link.sent[subframe].process] = link.sent[subframe]

    def on_sent(
        self, direction: int, rnti: int, process: int, is_new: bool, size_bytes: int, blocks: int
    ) -> None:
        """The stock scheduler gives even one small packet the whole band. As any real one would
        trim that, only the groups that the bytes fill are metered."""
        link, subframe = self.links[direction, rnti], self.now - 1
        groups = math.ceil(min(link.queued_bytes / size_bytes, 1) * blocks / GROUP_BLOCKS)
        sent = Sent(process, size_bytes * is_new, groups * GROUP_BLOCKS / BLOCKS)
        before = link.lost.pop(process, sent)
        link.sent[subframe] = sent if is_new else before
        link.queue = link.after(size_bytes * is_new)
        if direction == DOWNLINK:
            self.meter.send_data(subframe, link.sent[subframe].power)
        self.meter.send_control(subframe)
        self.meter.listen(subframe + ANSWER_DELAY)

    def on_departure(self) -> None:
        self.packets += 1

    def on_arrival(self, delay_s: float, budget_s: float) -> None:
        if delay_s <= budget_s:
            self.delays_in_time_s.append(delay_s)

    def on_file(self, size_bytes: int, duration_s: float) -> None:
        self.files_bps.append(8 * size_bytes / duration_s)


def simulate(
    program: Path, flags: dict[str, Any], cell: Cell, scheduler: Callable[[Cell], Orders]
) -> None:
    command = [str(program), *(f"--{name}={value}" for name, value in flags.items())]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as ns3:
        assert ns3.stdin is not None
        for line in ns3.stdout or ():
            event, *values = json.loads(line)
            if event != "subframe":
                getattr(cell, f"on_{event}")(*values)
                continue
            orders = scheduler(cell)
            numbers = [
                *orders[:2],
                len(orders.grants),
                *(n for grant in orders.grants for n in grant),
            ]
            print(*map(int, numbers), file=ns3.stdin, flush=True)
            cell.now += 1
    if ns3.returncode:
        raise RuntimeError(f"ns-3 ended with {ns3.returncode} in subframe {cell.now}")
