"""The standard cell as a network for the policy: its links' costs, and grants for a demand."""

import math
from typing import NamedTuple

import numpy as np

from service.model.nr_tables import SMALL_BLOCK_BITS
from service.numerics.arrays import Floats, Ints
from service.numerics.clock import OutOfTime
from service.numerics.compiled import kernel
from service.scheduling.driver import Backlog
from service.scheduling.network import Cause, Demand, LinkCosts
from service.scheduling.standard import tuning
from service.scheduling.standard.cell import Frame, bands
from service.scheduling.standard.direction import Conditions, Direction
from service.scheduling.standard.links import Links
from service.scheduling.standard.rates import Rates
from service.scheduling.standard.spectrum import GRANT, Grants


class Allocation(NamedTuple):
    bits: Floats
    log_price: Floats
    limit: Ints
    grants: Grants
    is_full: tuple[bool, bool]  # By direction: whether it has opened every slot that it has.
    is_cut_short: bool


class StandardAllocator:
    def __init__(
        self, frame: Frame, conditions: Conditions, out_of_time: OutOfTime, backlog: Backlog
    ) -> None:
        self._frame, self._out_of_time = frame, out_of_time
        self._directions = downlink, uplink = [
            Direction(frame, conditions, band, backlog) for band in bands(frame.carrier)
        ]
        coding, slots = frame.carrier.coding, len(frame.carrier.slots)
        links = conditions.links
        # What the dearest slot draws at full power sets the scale of all prices.
        self._slot_j = max(downlink.slot_j, uplink.slot_j) + coding.blocks * links.block_j.max()
        self._slot_j = max(self._slot_j + links.grant_j.max() + links.relay_slot_j, 1e-100)
        self._dearest_price = self._slot_j / SMALL_BLOCK_BITS[0]
        has_slots = len(downlink.slots.slot) > 0, len(uplink.slots.slot) > 0
        log_first, sure_bits, most_bits, limit, log_efficient = _link_costs(
            links, (downlink.rates, uplink.rates), has_slots, self._dearest_price
        )
        bits_per_nat = coding.data_elements[0] * slots / math.log(2)
        self.costs = LinkCosts(
            log_first,
            sure_bits,
            most_bits,
            limit,
            log_efficient if downlink.slot_j + uplink.slot_j else np.full(len(limit), -math.inf),
            math.log(self._dearest_price),
            tuning.FULL_LOAD_FACTOR * self._slot_j * slots,
            bits_per_nat,
            conditions.formats.block_bits[0, -1, -1] * slots / coding.blocks / bits_per_nat,
            coding.blocks,
        )

    def allocate(self, demand: Demand) -> Allocation:
        """The downlink goes first. It has most slots, and so decides how long the cell is awake."""
        bits, price = np.zeros((2, len(demand.required_bits)))
        grants, is_full, busy_slots, is_cut_short = [], [], 0, False
        for index, direction in enumerate(self._directions):
            scales = self._slot_j / self._frame.carrier.coding.blocks, self._dearest_price
            result = direction.allocate(demand, *scales, busy_slots, self._out_of_time)
            bits[index::2], price[index::2] = result.bits, result.price
            busy_slots, is_cut_short = result.busy_slots, is_cut_short or result.is_cut_short
            grants.append(result.grants)
            is_full.append(result.is_full)
        costs = self.costs
        log_price, limit = _outcomes(
            bits, price, costs.log_first_price, costs.sure_bits, costs.limit
        )
        both = np.frombuffer(grants[0].tobytes() + grants[1].tobytes(), GRANT)
        return Allocation(bits, log_price, limit, both, (is_full[0], is_full[1]), is_cut_short)


@kernel
def _link_costs(
    links: Links, rates: tuple[Rates, Rates], has_slots: tuple[bool, bool], dearest_price: float
) -> tuple[Floats, Floats, Floats, Ints, Floats]:
    count = len(links.paths)
    log_first, sure_bits, most_bits, log_efficient = np.zeros((4, count))
    limit = np.empty(count, np.int32)
    for link in range(count):
        own, user = rates[link % 2], link // 2
        most_bits[link] = own.most_bits[user] * tuning.CAPACITY_RANGE[1]
        sure_bits[link] = own.most_bits[user] * tuning.CAPACITY_RANGE[0]
        log_first[link] = math.log(min(max(own.first_price[user], 1e-150), dearest_price))
        log_efficient[link] = math.log(min(max(own.efficient_price[user], 1e-150), dearest_price))
        if links.is_held_up[link] or (links.paths[link] > 0 and not has_slots[link % 2]):
            limit[link] = Cause.ASLEEP.value
        elif links.paths[link] == 0:
            limit[link] = Cause.NO_LINK.value
        elif own.is_at_top_rate[user]:
            limit[link] = Cause.NO_SUBCARRIERS.value
        else:
            limit[link] = Cause.POWER_CAP.value
    return log_first, sure_bits, most_bits, limit, log_efficient


@kernel
def _outcomes(
    bits: Floats, price: Floats, log_first: Floats, sure_bits: Floats, own_limit: Ints
) -> tuple[Floats, Ints]:
    """A link that got less than it could carry alone was held back by the others."""
    log_price, limit = log_first.copy(), own_limit.copy()
    for link in range(len(bits)):
        log_price[link] = max(math.log(max(price[link], 1e-150)), log_first[link])
        has_rivals = bits[link % 2 :: 2].sum() > bits[link]
        if limit[link] == Cause.POWER_CAP.value and bits[link] < sure_bits[link] and has_rivals:
            limit[link] = Cause.NO_SUBCARRIERS.value
    return log_price, limit
