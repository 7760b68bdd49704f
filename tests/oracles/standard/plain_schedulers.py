"""Proportional fair and earliest deadline first, as a textbook has them, on a repeating frame."""

import functools
import math

from tests.oracles.standard.capacity import payload_bits, widest_run


class Links:
    """One direction of a frame that repeats, with what its grants carry."""

    def __init__(self, frame, direction):
        self.frame, self.users = frame, list(frame.users)
        self.runs = [tuple(widest_run(frame, slot, direction)) for slot in range(frame.length)]
        self.has_groups = frame.carrier.get("allocation") == "groups" and direction == "downlink"
        like = {letter: slot for slot, letter in enumerate(frame.carrier["slots"])}
        known = functools.cache(
            lambda u, slot, blocks: payload_bits(frame, u, direction, slot, blocks)
        )
        self.bits = lambda u, slot, blocks: (
            known(u, like[frame.letter(slot)], blocks) if blocks else 0
        )

    def pieces(self, slot, size):
        """The slot's blocks in pieces of this size, or else in whole groups."""
        run, size = self.runs[slot], self.frame.group_blocks if self.has_groups else size
        cut = [range(b, min(b + size, self.frame.width)) for b in range(0, self.frame.width, size)]
        if self.has_groups:
            return [tuple(group) for group in cut if set(group) <= set(run)]
        return [piece for blocks in cut if (piece := tuple(b for b in blocks if b in run))]


def proportional_fair_bits(links, frames=10):
    """Each user's bits in a mean frame with full buffers: the best of three plain ways."""
    ways = [_by_metric(links, frames, size) for size in (links.frame.width, 4)]
    ways.append(_in_equal_parts(links))
    return max(ways, key=math.prod)


def _by_metric(links, frames, size):
    """Each piece goes to whom it adds the most bits, over those that it has had so far."""
    had = dict.fromkeys(links.users, 1e-3)
    for slot in list(range(links.frame.length)) * frames:
        held, last = dict.fromkeys(links.users, ()), None
        for piece in links.pieces(slot, size):
            has_room = sum(map(bool, held.values())) < links.frame.max_grants
            gains = {
                u: (links.bits(u, slot, own + piece) - links.bits(u, slot, own)) / had[u]
                for u, own in held.items()
                if (links.has_groups or u == last if own else has_room)
            }
            last = max(gains, key=gains.get, default=None)
            if last is None or gains[last] <= 0:
                last = None
            else:
                held[last] += piece
        had = {user: bits + links.bits(user, slot, held[user]) for user, bits in had.items()}
    return [bits / frames for bits in had.values()]


def _in_equal_parts(links):
    bits, count = [0] * len(links.users), len(links.users)
    for slot in range(links.frame.length if count <= links.frame.max_grants else 0):
        pieces = links.pieces(slot, 1)
        for place, user in enumerate(links.users):
            own = pieces[place * len(pieces) // count : (place + 1) * len(pieces) // count]
            bits[place] += links.bits(user, slot, sum(own, ()))
    return bits


def is_in_time_by_deadline(links, packets, block_share):
    """Whether earliest deadline first delivers all, on this share of each slot's blocks.

    A packet is its user, its bits, the first slot that may carry it and the last.
    """
    coming, waiting = sorted(packets, key=lambda packet: -packet[2]), []
    for now in range(max(last for *_, last in packets) + 1):
        while coming and coming[-1][2] <= now:
            user, bits, _, last = coming.pop()
            waiting.append([last, user, bits])
        waiting.sort()
        slot = now % links.frame.length
        pieces = links.pieces(slot, 1)
        while sum(map(len, pieces)) > block_share * len(links.runs[slot]):
            pieces.pop()
        for user in list(dict.fromkeys(user for _, user, _ in waiting))[: links.frame.max_grants]:
            own = [packet for packet in waiting if packet[1] == user]
            wanted, bits, used = sum(packet[2] for packet in own), 0, 0
            for count in range(1, len(pieces) + 1):
                if (
                    bits < wanted
                    and (more := links.bits(user, slot, sum(pieces[:count], ()))) > bits
                ):
                    bits, used = more, count
            pieces = pieces[used:]
            for packet in own:
                packet[2], bits = max(packet[2] - bits, 0), max(bits - packet[2], 0)
        waiting = [packet for packet in waiting if packet[2]]
        if any(last <= now for last, _, _ in waiting):
            return False
    return True
