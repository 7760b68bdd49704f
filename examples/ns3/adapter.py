"""/grants as the scheduler of an LTE cell. Each frame is asked for while the one before is sent."""

import bisect
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from lte_cell import (
    ANSWER_DELAY,
    CAP_W,
    CARRIER,
    DOWNLINK,
    GROUP_BLOCKS,
    MOST_TRIES,
    PROCESSES,
    ROUND_TRIP,
    SUBFRAME_S,
    UPLINK,
    Cell,
    Grant,
    Orders,
)
from station_meter import Sleep

import mtwf
from mtwf.answers import SlotGrant

DIRECTIONS = ("downlink", "uplink")
USER_CAP_W = 0.2
OUTER_LOOP_STEP_DB = 0.5
OUTSIDE_DELAY_S = 0.01  # Of a packet's budget: the way to the server, and the MAC's own pipeline.
LTE = {
    "pattern": "F",
    "mcs_table": 1,
    "data_elements_per_block": 120,
    "header_bits": 32,
    "allocation": "groups",  # One of NR's is two of LTE's.
    "subband_blocks": GROUP_BLOCKS,
    "power_range_db": 0,
    "control": dict.fromkeys(("k1", "max_k1", "k2", "max_k2"), ANSWER_DELAY)
    | {"harq_processes": PROCESSES, "cces_per_slot": 40},
}


@dataclass
class Block:
    """A transport block, as /grants planned it and as LTE sends it."""

    planned: SlotGrant
    grant: Grant


class Planner:
    """Builds the requests. A subclass follows the answers."""

    def __init__(self, client: mtwf.Client, supply: dict[str, Any], frame_subframes: int) -> None:
        self._client, self._supply, self._frame = client, supply, frame_subframes
        self.sleeps: list[Sleep] = []
        self._planned: dict[int, list[SlotGrant]] = defaultdict(list)  # By the DCI's subframe.
        self._working: set[tuple[int, str]] = set()
        self._margins_db: dict[tuple[int, int], float] = defaultdict(float)

    def _plan(self, cell: Cell, retransmissions: list[dict[str, Any]]) -> None:
        first = cell.now + self._frame
        users = [rnti for rnti in cell.budgets_s if cell.links[UPLINK, rnti].report]
        answer = self._client.grants(
            carrier=CARRIER | LTE | {"first_slot": first, "slots": "F" * self._frame},
            radio={"bs_max_power_w": CAP_W, "user_max_power_w": USER_CAP_W},
            supply=self._supply,
            users=[self._user(cell, rnti, first) for rnti in users],
            services=[self._service(cell, rnti, first) for rnti in users],
            retransmissions=retransmissions,
        )
        for grant in answer.grants:
            self._planned[first + (grant.control_slot or 0)].append(grant)
        self._working |= {(first + work.slot, work.direction) for work in answer.slots or ()}
        self.sleeps += [
            Sleep(first * SUBFRAME_S + sleep.start_s, sleep.duration_s, sleep.level)
            for sleep in answer.sleep or ()
        ]

    def _ahead(self, cell: Cell, direction: int, rnti: int) -> list[SlotGrant]:
        """What is planned and not yet sent."""
        planned = (g for n in range(cell.now, cell.now + self._frame) for g in self._planned[n])
        return [g for g in planned if (g.direction, g.user) == (DIRECTIONS[direction], str(rnti))]

    def _user(self, cell: Cell, rnti: int, first: int) -> dict[str, Any]:
        downlink, uplink = cell.links[DOWNLINK, rnti], cell.links[UPLINK, rnti]
        sinrs = 10 ** (np.reshape(uplink.report, (-1, GROUP_BLOCKS)) / 10)
        awaited = sum(n in downlink.sent for n in range(first - ROUND_TRIP + 1, cell.now))
        path = {"downlink_cqi": downlink.report, "uplink_sinr_db": 10 * np.log10(sinrs.mean(1))}
        return {
            "id": str(rnti),
            "paths": [path],
            "doppler_hz": cell.doppler_hz,
            "report_age_s": (ROUND_TRIP + self._frame) * SUBFRAME_S,
            "downlink_margin_db": self._margins_db[DOWNLINK, rnti],
            "uplink_margin_db": self._margins_db[UPLINK, rnti],
            "downlink_busy_processes": awaited + len(self._ahead(cell, DOWNLINK, rnti)),
            "uplink_block_power_w": USER_CAP_W,  # ns-3's handsets always send at their cap.
        }

    def _service(self, cell: Cell, rnti: int, first: int) -> dict[str, Any]:
        service: dict[str, Any] = {"id": str(rnti), "user": str(rnti)}
        if budget_s := cell.budgets_s[rnti]:
            service["max_delay_s"] = budget_s - OUTSIDE_DELAY_S
        for direction, name in enumerate(DIRECTIONS):
            queue = self._waiting(cell, direction, rnti)
            service[name] = {
                "bits": [8 * size for size, _ in queue],
                "age_s": [(first - subframe) * SUBFRAME_S for _, subframe in queue],
            }
        return service

    def _waiting(self, cell: Cell, direction: int, rnti: int) -> list[tuple[float, int]]:
        new = (g for g in self._ahead(cell, direction, rnti) if g.retransmission is None)
        return cell.links[direction, rnti].after(sum(to_lte(cell, g).size_bytes for g in new))


class Guided(Planner):
    """ns-3's own scheduler, in the subframes that an answer's `slots` leave it."""

    def __call__(self, cell: Cell) -> Orders:
        if cell.now % self._frame == 0:
            self._plan(cell, [])
        is_open = {(cell.now, "downlink"), (cell.now + ANSWER_DELAY, "uplink")} <= self._working
        return Orders(is_open, is_open)

    def _waiting(self, cell: Cell, direction: int, rnti: int) -> list[tuple[float, int]]:
        """The stack repeats lost blocks itself, so to the plan they are bits that wait."""
        link = cell.links[direction, rnti]
        lost = [(float(sent.size_bytes), cell.now) for sent in link.lost.values()]
        return super()._waiting(cell, direction, rnti) + lost


class Grants(Planner):
    """Every grant is that of /grants."""

    def __init__(self, client: mtwf.Client, supply: dict[str, Any], frame_subframes: int) -> None:
        super().__init__(client, supply, frame_subframes)
        self._in_flight: dict[int, list[Block]] = defaultdict(list)  # By subframe.
        self._lost: dict[str, Block] = {}

    def __call__(self, cell: Cell) -> Orders:
        sent = self._in_flight[cell.now] = self._read_results(cell)
        if cell.now % self._frame == 0:
            self._plan(cell, self._retransmissions(cell))
        for planned in self._planned.pop(cell.now, ()):
            grant = to_lte(cell, planned)
            if planned.retransmission:
                lost = self._lost.pop(planned.retransmission)
                again = lost.grant._replace(tries=lost.grant.tries + 1, bitmap=grant.bitmap)
                sent.append(Block(lost.planned, again))
            elif grant.direction == UPLINK:
                if not any(_collide(grant, block.grant) for block in sent):
                    sent.append(Block(planned, grant))
            elif (process := self._free_process(grant.rnti)) is not None:
                sent.append(Block(planned, grant._replace(process=process)))
        return Orders(grants=[block.grant for block in sent])

    def _read_results(self, cell: Cell) -> list[Block]:
        """Returns the uplink's repeats: LTE sends those at once, whatever was planned."""
        repeats, subframe = [], cell.now - ROUND_TRIP
        for block in self._in_flight.pop(subframe, ()):
            grant, link = block.grant, (block.grant.direction, block.grant.rnti)
            is_lost = cell.links[link].is_lost.get(subframe)  # An empty block gets no result.
            if is_lost is not None and grant.tries == 0:
                self._margins_db[link] += OUTER_LOOP_STEP_DB * (is_lost - block.planned.bler)
            if is_lost and grant.tries + 1 < MOST_TRIES:
                if grant.direction == UPLINK:
                    repeats.append(Block(block.planned, grant._replace(tries=grant.tries + 1)))
                else:
                    self._lost[f"{grant.rnti}/{grant.process}"] = block
        return repeats

    def _retransmissions(self, cell: Cell) -> list[dict[str, Any]]:
        fields = {"user", "direction", "mcs", "blocks", "block_bits"}
        return [
            block.planned.model_dump(include=fields) | {"id": name, "tries": block.grant.tries + 1}
            for name, block in self._lost.items()
            if name not in (g.retransmission for g in self._ahead(cell, DOWNLINK, block.grant.rnti))
        ]

    def _free_process(self, rnti: int) -> int | None:
        held = [*self._lost.values(), *(b for own in self._in_flight.values() for b in own)]
        busy = {b.grant.process for b in held if b.grant[:2] == (DOWNLINK, rnti)}
        return min(set(range(PROCESSES)) - busy, default=None)


def to_lte(cell: Cell, planned: SlotGrant) -> Grant:
    """On the same blocks, at the lowest of LTE's MCSs that holds as many bits."""
    direction = DIRECTIONS.index(planned.direction)
    sizes = cell.sizes_bytes[direction, planned.blocks]
    mcs = min(bisect.bisect_left(sizes, planned.block_bits / 8), len(sizes) - 1)
    bitmap = sum(0b11 << 2 * group for group in planned.groups or ()) & (1 << 25) - 1
    place = planned.first_block, planned.blocks, bitmap
    return Grant(direction, int(planned.user), 0, 0, mcs, sizes[mcs], *place)


def _collide(new: Grant, other: Grant) -> bool:
    is_apart = new.first_block >= other.first_block + other.blocks
    is_apart |= other.first_block >= new.first_block + new.blocks
    return other.direction == UPLINK and (other.rnti == new.rnti or not is_apart)
