"""One direction of one frame, through planning, placement and power control."""

import math
from typing import NamedTuple

import numpy as np

from service.numerics.arrays import Bools, Floats, Ints
from service.numerics.clock import OutOfTime
from service.scheduling.driver import Backlog
from service.scheduling.network import Demand
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import Band, Frame
from service.scheduling.standard.formats import Formats
from service.scheduling.standard.granting import Setting
from service.scheduling.standard.links import Links
from service.scheduling.standard.placement import LEFT_BEHIND, place_steps, placeable_repeats
from service.scheduling.standard.planning import Market, Plan, choose_slots, plan_slots
from service.scheduling.standard.power_control import set_powers, widen_grants
from service.scheduling.standard.rates import list_rates, open_slots
from service.scheduling.standard.slot_costs import opening_costs_j
from service.scheduling.standard.spectrum import GRANT, Grants, Grid, blank_grid, lay_out
from service.scheduling.standard.steps import list_steps
from service.scheduling.standard.wishes import list_wishes

NO_GRANTS = np.zeros(0, GRANT)


class Conditions(NamedTuple):
    """What is settled about a frame before any demand is known."""

    formats: Formats
    links: Links
    first_slot: int  # In which the base station is awake.
    due_bits: Floats  # (links, slots)
    safety: Ints  # (links,): the safety level that its first tries should have
    awake_j: Floats  # (slots + 1,): what the base station draws if it pauses after so many slots


class Result(NamedTuple):
    grants: Grants
    bits: Floats  # (users,)
    price: Floats  # (users,)
    busy_slots: int  # Up to the last with a grant.
    is_full: bool
    is_cut_short: bool


class _Attempt(NamedTuple):
    grid: Grid
    setting: Setting
    plan: Plan
    block_price: float
    fate: int  # The worst that befell a firm step.
    is_cut_short: bool


class Direction:
    def __init__(self, frame: Frame, conditions: Conditions, band: Band, backlog: Backlog) -> None:
        formats, links, first_slot, due_bits, safety, self._awake_j = conditions
        station, own = frame.supply.bs, slice(band.direction, None, 2)
        work_w = station.receive_w if band.direction else station.send_w
        self._work_j = (work_w - station.idle_w) * frame.carrier.slot_s
        self.slots = slots = open_slots(formats, band, first_slot)
        self.slot_j = self._opening_j(first_slot)[-1] / max(len(slots.slot), 1)
        later_j = tuning.WAITING_PREMIUM[band.direction] * self.slot_j
        waiting = backlog.waiting_bits, backlog.steady_bits
        self.rates = rates = list_rates(formats, band, links, slots, *waiting, safety, later_j)
        due_bits = np.ascontiguousarray(due_bits[own])
        deadlines = due_bits, bool(due_bits[:, -1].any())
        self._setting = Setting(
            formats, band, links, frame.repeats, rates.top_mcs, rates.safety, *deadlines
        )
        self._safety, self._first_slot = safety, first_slot
        self._is_counted = not band.group_blocks and bool(links.is_flat[own].all())

    def allocate(
        self,
        demand: Demand,
        full_block_j: float,
        dearest_price: float,
        busy_slots: int,
        out_of_time: OutOfTime,
    ) -> Result:
        """The frame's first `busy_slots` keep the base station awake in any case."""
        setting, most = self._setting, len(self.slots.slot)
        band, is_repeated = setting.band, np.zeros(0, np.bool_)
        if len(setting.repeats.link):
            is_repeated = placeable_repeats(setting, self.slots, self._blank_grid())
        wishes = list_wishes(demand, band.direction, setting.repeats, is_repeated, dearest_price)
        if not most or not (len(wishes.bits) or wishes.repeat_blocks):
            nothing = np.zeros(len(setting.safety))
            return Result(NO_GRANTS, nothing, nothing, busy_slots, not most, False)

        market = Market(band, setting.links, self.slots, self.rates, wishes, full_block_j)
        opening_j = self._opening_j(max(busy_slots, self._first_slot))
        count = choose_slots(market, opening_j, is_hurried := out_of_time())
        attempt = self._fit(market, count, is_repeated, out_of_time)
        grid, setting, plan, used_price, _, is_cut_short = attempt
        is_cut_short |= is_hurried
        for block_price in _spare_prices(used_price, plan.block_price):
            is_cut_short = is_cut_short or out_of_time()
            if not is_cut_short:
                widen_grants(setting, grid, block_price)
        set_powers(setting, grid, self._safety, self.slot_j / band.usable_blocks)
        grants, bits, busy_until = lay_out(band, grid)
        # Where slots cost, a dear frame says nothing of the next, which can open more of them.
        price = (plan.j_per_bit + plan.block_price * plan.blocks_per_bit) * (self.slot_j == 0)
        return Result(
            grants, bits, price, max(busy_until, busy_slots), plan.slots == most, is_cut_short
        )

    def _fit(
        self, market: Market, count: int, is_repeated: Bools, out_of_time: OutOfTime
    ) -> _Attempt:
        """The planned formats in the order that packs best. Failing that, the densest formats by
        rank; then more slots; and at last no safer error rate than the target."""
        setting, most = self._setting, len(self.slots.slot)
        densest = tuning.BLOCK_PRICES[1] * market.full_block_j
        while True:
            plan = plan_slots(market, count)
            given = market, plan, is_repeated, out_of_time
            attempt = self._attempt(setting, plan.block_price, False, *given)
            if attempt.fate and not attempt.is_cut_short:
                attempt = self._attempt(setting, densest, True, *given)
            if attempt.fate < LEFT_BEHIND or attempt.is_cut_short:
                return attempt
            if count == most:
                break
            count = min(count + math.ceil(tuning.SLOT_GROWTH * count) + (count == 0), most)
        if setting.safety.any():
            bolder = setting._replace(safety=np.zeros_like(setting.safety))
            return self._attempt(bolder, densest, True, *given)
        return attempt

    def _attempt(
        self,
        setting: Setting,
        block_price: float,
        by_rank: bool,
        market: Market,
        plan: Plan,
        is_repeated: Bools,
        out_of_time: OutOfTime,
    ) -> _Attempt:
        """However short the time, it carries out one batch of steps: all, in a usual frame."""
        grid, fate, is_cut_short = self._blank_grid(), 0, False
        steps = list_steps(
            market.wishes, plan, setting.due_bits, setting.repeats, is_repeated, by_rank
        )
        batch = math.ceil(tuning.MOST_SCANS / max(plan.slots, 8) ** 2)
        for start in range(0, len(steps.user), batch):
            given = setting, self.slots, plan, block_price, grid, steps
            fate = max(fate, place_steps(*given, start, start + batch))
            if (fate or start + batch < len(steps.user)) and out_of_time():
                is_cut_short = True
                break
        return _Attempt(grid, setting, plan, block_price, fate, is_cut_short)

    def _opening_j(self, busy_slots: int) -> Floats:
        return opening_costs_j(self.slots.slot, self._work_j, self._awake_j, busy_slots)

    def _blank_grid(self) -> Grid:
        return blank_grid(self._setting.band, len(self.rates.safety), self._is_counted)


def _spare_prices(used_price: float, planned_price: float) -> list[float]:
    """The falling prices at which spare blocks are handed out."""
    prices = {planned_price * step for step in tuning.SPARE_PRICE_STEPS}
    return sorted((price for price in prices if price < used_price), reverse=True)
