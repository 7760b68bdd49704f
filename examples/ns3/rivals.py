"""ns-3's proportional fair: as it is, and under cell DTX."""

from dataclasses import dataclass, field

from lte_cell import DOWNLINK, Cell, Orders


def stock(_: Cell) -> Orders:
    return Orders(stock_may_send=True, stock_may_grant_uplink=True)


@dataclass
class CellDtx:
    """It wakes with each cycle, and stays until nothing has waited for `inactivity` subframes."""

    cycle: int
    inactivity: int
    _awake_until: int = field(default=0, repr=False)

    def __call__(self, cell: Cell) -> Orders:
        links = cell.links.items()
        has_work = any(link.queue or (way == DOWNLINK and link.lost) for (way, _), link in links)
        if has_work and (cell.now % self.cycle == 0 or cell.now < self._awake_until):
            self._awake_until = cell.now + 2 + self.inactivity
        is_awake = cell.now < self._awake_until
        return Orders(is_awake, is_awake)
