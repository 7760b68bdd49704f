"""HARQ: a lost transport block keeps its bits, and what the receiver has heard of it."""

import itertools
from dataclasses import dataclass, field

from service.lab.emulator.queues import ROUNDING_BITS, PacketQueues
from service.lab.emulator.slotted.air import MOST_TRIES
from service.lab.emulator.standard.cell import SlotGrant
from service.numerics.arrays import Floats


@dataclass
class TransportBlock:
    id: str
    first_try: SlotGrant
    luck: float  # From 0 to 1. It is lost for as long as its error rate lies above this.
    parts: list[tuple[int, int, float]] = field(default_factory=list)  # Queue, packet and bits.
    sinr: Floats | float = 0.0  # Chase combining: the tries' sum, block by block.
    tries: int = 0


class Harq:
    def __init__(self, queues: PacketQueues) -> None:
        self._queues, self._ids = queues, itertools.count()
        self._parts_under_way = [0] * len(queues.bits)
        self.lost: dict[str, TransportBlock] = {}

    def new_block(self, grant: SlotGrant, luck: float) -> TransportBlock:
        return TransportBlock(f"harq{next(self._ids)}", grant, luck)

    def fill(self, block: TransportBlock, queue: int, bits: float, time_s: float) -> None:
        """From the head of the queue, with packets that have arrived by then."""
        queues = self._queues
        packet, stop = int(queues.head[queue]), int(queues.first[queue + 1])
        while packet < stop and bits > ROUNDING_BITS and queues.arrival_s[packet] < time_s:
            if left_bits := float(queues.left_bits[packet]):
                part_bits = left_bits if left_bits < bits + ROUNDING_BITS else bits
                queues.left_bits[packet], bits = left_bits - part_bits, bits - part_bits
                block.parts.append((queue, packet, part_bits))
                self._parts_under_way[packet] += 1
                if part_bits < left_bits:
                    break
            packet += 1
        queues.head[queue] = packet

    def settle(self, block: TransportBlock, step: int, *, is_lost: bool) -> None:
        """Call it in the order of the slots."""
        block.tries += 1
        self.lost.pop(block.id, None)
        if is_lost and block.tries < MOST_TRIES:
            self.lost[block.id] = block
            return
        for queue, packet, bits in block.parts:
            self._parts_under_way[packet] -= 1
            self._queues.is_served[queue, step] |= not is_lost
            if is_lost:
                self._queues.left_bits[packet] += bits
                self._queues.head[queue] = min(self._queues.head[queue], packet)
            elif not (self._parts_under_way[packet] or self._queues.left_bits[packet]):
                self._queues.done_frame[packet] = step

    def discard_late(self, step: int) -> None:
        """Give up the blocks that hold nothing that can still be in time."""
        for block in list(self.lost.values()):
            if all(self._queues.last_frame[packet] < step for _, packet, _ in block.parts):
                del self.lost[block.id]
                for _, packet, bits in block.parts:
                    self._queues.left_bits[packet] += bits
