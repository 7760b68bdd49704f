"""A controller that keeps packets, sleeps, bookings, processes and DRX timers, slot by slot.

Each answer passes the checker, and the whole run the timeline's rules. Times are running slots.
"""

import collections
import dataclasses
import math

from tests.oracles.standard.control import dci_slot
from tests.oracles.standard.frame import Frame
from tests.oracles.standard.timeline import Timeline
from tests.standard.cells import grants, letters

REPEATED = "user", "direction", "mcs", "blocks", "block_bits", "layers"


@dataclasses.dataclass
class Packet:
    arrival: int  # At the start of this slot.
    bits: float
    left_bits: float
    done: float = math.inf  # At the start of this slot.


class Flow:
    """One direction of a service. `queue` has the queue's fields, and `fields` the service's."""

    def __init__(self, name, user, direction="downlink", queue=(), **fields):
        self.fields, self.queue = {"id": name, "user": f"u{user}"} | fields, dict(queue)
        self.user, self.direction = f"u{user}", direction
        self.packets, self.waiting = [], collections.deque()
        self.bits_by_slot = collections.Counter()

    def add(self, arrival, bits, count=1):
        """In the order of their arrivals, which may lie ahead."""
        packets = [Packet(arrival, bits, bits) for _ in range(count)]
        self.packets += packets
        self.waiting += packets
        return self

    def report(self, now, slot_s):
        packets = [packet for packet in self.waiting if packet.arrival <= now]
        ages_s = [(now - packet.arrival) * slot_s for packet in packets]
        queue = {"bits": [float(packet.left_bits) for packet in packets], "age_s": ages_s}
        return self.fields | {self.direction: queue | self.queue}

    def discard_late(self, now, slot_s):
        budget_s = self.fields.get("max_delay_s", math.inf)
        while self.waiting and (now + 1 - self.waiting[0].arrival) * slot_s > budget_s + 1e-9:
            self.waiting.popleft()

    def take(self, bits, slot, now):
        """Of the packets that were reported `now`."""
        while self.waiting and bits > 0 and (packet := self.waiting[0]).arrival <= now:
            self.bits_by_slot[slot] += min(bits, packet.left_bits)
            packet.left_bits, bits = packet.left_bits - bits, bits - packet.left_bits
            if packet.left_bits < 1e-3:
                self.waiting.popleft().done = slot + 1

    def bits(self, start=0, stop=math.inf):
        return sum(bits for slot, bits in self.bits_by_slot.items() if start <= slot < stop)

    def delays_s(self, slot_s=0.0005):
        return [(packet.done - packet.arrival) * slot_s for packet in self.packets]

    def late(self, slot_s=0.0005):
        """How many packets missed their deadline."""
        return sum(delay_s > self.fields["max_delay_s"] + 1e-9 for delay_s in self.delays_s(slot_s))


class Controller:
    """`site` is a request without services. Without a slot clock, its frame is the pattern.

    `is_lost` says of a grant whether it must go again. Its bits count as sent with the first try.
    """

    def __init__(self, site, flows=(), is_lost=lambda grant: False):
        self.site, self.flows, self.is_lost = site, flows, is_lost
        self.pattern = site["carrier"].get("pattern", site["carrier"]["slots"])
        self.slot_s, self.now = Frame(site).slot_s, site["carrier"].get("first_slot", 0)
        self.state, self.booked, self.sleeps, self.absent = None, [], [], set()
        self.in_flight, self.lost, self.last_calls = [], {}, {}
        self.timeline, self.answers, self.starts = Timeline(), [], []

    def run(self, slots, frame_slots=20):
        for _ in range(slots // frame_slots):
            self.step(frame_slots)
        return self

    def step(self, slots):
        request = self.request = self._request(slots)
        answer = grants(request)
        self.timeline.follow(request, answer, self.now)
        self._fill_blocks(answer)
        self._note_grants(answer["grants"])
        for sleep in answer.get("sleep", ()):
            end = self.now + (sleep["start_s"] + sleep["duration_s"]) / self.slot_s
            named = {
                name: sleep[name] for name in ("node", "relay", "user", "level") if name in sleep
            }
            self.sleeps.append((named, end))
        self.state, self.booked = answer["state"], answer.get("booked", [])
        self.answers.append(answer)
        self.starts.append(self.now)
        self.now += slots
        return answer

    def grants(self, start=0):
        """With running slot numbers."""
        frames = zip(self.starts, self.answers, strict=True)
        found = (g | {"slot": first + g["slot"]} for first, a in frames for g in a["grants"])
        return [grant for grant in found if grant["slot"] >= start]

    def bs_w(self, start=0):
        """The mean over the frames from this slot on."""
        frames = [(n, a) for n, a in zip(self.starts, self.answers, strict=True) if n >= start]
        return sum(a["supply_j"]["bs"] for _, a in frames) / (self.now - frames[0][0]) / self.slot_s

    def _request(self, slots):
        self._take_results()
        for flow in self.flows:
            flow.discard_late(self.now, self.slot_s)
        carrier = self.site["carrier"] | {"slots": letters(self.pattern, self.now, slots)}
        carrier |= {"first_slot": self.now} if "first_slot" in carrier else {}
        self.sleeps = [(sleep, end) for sleep, end in self.sleeps if end > self.now + 1e-6]
        lists = {
            "services": [flow.report(self.now, self.slot_s) for flow in self.flows],
            "asleep": [s | {"for_s": (end - self.now) * self.slot_s} for s, end in self.sleeps],
            "retransmissions": self.lost.values(),
        }
        lists = {
            n: [e for e in own if e.get("user") not in self.absent] for n, own in lists.items()
        }
        lists["users"] = [self._user(u) for u in self.site["users"] if u["id"] not in self.absent]
        lists |= {"booked": self.booked} if self.booked else {}
        return self.site | lists | {"carrier": carrier, "options": {"state": self.state}}

    def _user(self, user):
        if "control" in self.site["carrier"]:
            busy = [
                grant["direction"] for _, grant in self.in_flight if grant["user"] == user["id"]
            ]
            user = user | {f"{d}_busy_processes": busy.count(d) for d in set(busy)}
        if "drx" in user and user["id"] in self.last_calls:
            stop = self.last_calls[user["id"]] + 1 + user["drx"].get("inactivity_slots", 0)
            user = user | {"drx": user["drx"] | {"active_slots": max(stop - self.now, 0)}}
        return user

    def _take_results(self):
        for slot, grant in self.in_flight:
            if slot < self.now and grant["tries"] < 4 and self.is_lost(grant):
                name = f"{grant['user']} {grant['direction']} {grant['sent']}"
                self.lost[name] = {"id": name} | {n: grant[n] for n in (*REPEATED, "tries")}
        self.in_flight = [(slot, grant) for slot, grant in self.in_flight if slot >= self.now]

    def _note_grants(self, given):
        for grant in given:
            lost = self.lost.pop(grant.get("retransmission"), {"tries": 0})
            result = self.now + grant.get("feedback_slot", grant["slot"])
            tried = {"tries": lost["tries"] + 1, "sent": self.now + grant["slot"]}
            self.in_flight.append((result, grant | tried))
            if "retransmission" not in grant:
                calls = self.last_calls.get(grant["user"], 0), self.now + dci_slot(grant)
                self.last_calls[grant["user"]] = max(calls)

    def _fill_blocks(self, answer):
        """In the order of their slots, by priority, up to the bits in `services`. Packets
        that have expired by a block's slot are discarded."""
        stated, links = {s["id"]: s for s in answer["services"]}, collections.defaultdict(list)
        for flow in sorted(self.flows, key=lambda flow: flow.fields.get("priority", 50)):
            if own := stated.get(flow.fields["id"]):
                links[flow.user, flow.direction].append([flow, own[f"{flow.direction}_bits"]])
        for grant in (grant for grant in answer["grants"] if "retransmission" not in grant):
            room = grant["block_bits"] - self.site["carrier"].get("header_bits", 0)
            for entry in links[grant["user"], grant["direction"]]:
                bits = min(room, entry[1])
                entry[0].discard_late(self.now + grant["slot"], self.slot_s)
                entry[0].take(bits, self.now + grant["slot"], self.now)
                room, entry[1] = room - bits, entry[1] - bits
