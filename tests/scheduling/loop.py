"""A controller with packet queues, to put a scheduler in closed loop. Every answer is checked
against the forward equations, so the bits that it takes are bits that its powers carry."""

import collections
import dataclasses
import math

import numpy as np

from tests.scheduling.frames import FRAME_S, frame
from tests.support import schedule


@dataclasses.dataclass
class Packet:
    arrival_s: float
    bits: float
    left_bits: float
    done_s: float = math.inf


class Service:
    def __init__(self, name, user, direction="downlink", guaranteed_rate_bps=None, **fields):
        self.fields = {"id": name, "user": f"u{user}"} | fields
        self.user, self.direction = user, direction
        self.guarantee = {"guaranteed_rate_bps": guaranteed_rate_bps} if guaranteed_rate_bps else {}
        self.max_delay_s = fields.get("max_delay_s", math.inf)
        self.packets, self.waiting = [], collections.deque()
        self.frame_bits, self.causes = [], []

    def add(self, time_s, bits, count=1):
        """Packets that came just before the frame that starts at `time_s`."""
        packets = [Packet(time_s - 1e-4, bits, bits) for _ in range(count)]
        self.packets += packets
        self.waiting += packets

    def report(self, time_s):
        queue = {
            "bits": [packet.left_bits for packet in self.waiting],
            "age_s": [time_s - packet.arrival_s for packet in self.waiting],
        }
        return self.fields | {self.direction: queue | self.guarantee}

    def discard_late(self, end_s):
        while self.waiting and end_s - self.waiting[0].arrival_s > self.max_delay_s:
            self.waiting.popleft()

    def take(self, bits, end_s):
        self.frame_bits.append(bits)
        while self.waiting and bits > 0:
            packet = self.waiting[0]
            packet.left_bits, bits = packet.left_bits - bits, bits - packet.left_bits
            if packet.left_bits < 1e-6:
                self.waiting.popleft().done_s = end_s

    def late_share(self, from_s=-1.0, to_s=math.inf):
        packets = [packet for packet in self.packets if from_s <= packet.arrival_s < to_s]
        return np.mean([p.done_s - p.arrival_s > min(self.max_delay_s, 1e9) for p in packets])


class Loop:
    def __init__(self, gains, services, ask=schedule, discards=True, **fields):
        self.gains, self.services, self.fields = gains.copy(), services, fields
        self.ask, self.discards, self.absent = ask, discards, set()
        self.frames, self.state, self.asleep, self.answers = 0, None, [], []

    @property
    def time_s(self):
        return self.frames * FRAME_S

    def run(self, frames, arrivals=()):
        """`arrivals` has a service, a packet's bits and a count for each frame."""
        for _ in range(frames):
            for service, *packets in arrivals:
                service.add(self.time_s, *packets)
            self._step()

    def _step(self):
        end_s = self.time_s + FRAME_S
        present = [service for service in self.services if service.user not in self.absent]
        for service in present if self.discards else ():
            service.discard_late(end_s)
        request = frame(self.gains, [s.report(self.time_s) for s in present], **self.fields)
        gone = {f"u{user}" for user in self.absent}
        channels = request["channels"]
        channels["users"] = [user for user in channels["users"] if user["id"] not in gone]
        if asleep := [sleep for sleep in self.asleep if sleep.get("user") not in gone]:
            request["asleep"] = asleep
        answer = self.ask(request, state=self.state)
        causes = {flow["service"]: flow["cause"] for flow in answer["unserved"]}
        for service, taken in zip(present, answer["services"], strict=True):
            service.take(taken[f"{service.direction}_bits"], end_s)
            service.causes.append(causes.get(taken["id"]))
        self.asleep = still_asleep(self.asleep, answer.get("sleep", []))
        self.frames, self.state = self.frames + 1, answer["state"]
        self.answers.append(answer)


def still_asleep(running, ordered):
    ends = [(sleep, sleep["for_s"]) for sleep in running]
    ends += [(sleep, sleep["start_s"] + sleep["duration_s"]) for sleep in ordered]
    names = ("node", "relay", "user", "level")
    return [
        {name: sleep[name] for name in names if name in sleep} | {"for_s": end_s - FRAME_S}
        for sleep, end_s in ends
        if end_s > FRAME_S
    ]


def send_nothing(request, **_):
    services = [{"id": s["id"], "downlink_bits": 0, "uplink_bits": 0} for s in request["services"]]
    return {"services": services, "unserved": [], "state": None, "total_power_w": 0}
