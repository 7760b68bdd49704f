"""A /grants request as the checker reads it: defaults, the slot clock, signals and bookings.

Slots count from the frame's start, and may lie past its end.
"""

import math

LETTERS = {"downlink": "DSF", "uplink": "UF"}
DIRECTIONS = tuple(LETTERS)
CONTROL = {"k1": 2, "k2": 2, "max_k1": 15, "max_k2": 32, "symbols": 1, "harq_processes": 16}
NO_DRAW = {"send_w": 0, "receive_w": 0, "idle_w": 0}
BS = "bs", None  # A node is its kind, and its id or number.
TOLERANCE = 1e-9


def linear(db):
    return 10 ** (db / 10)


def node_of(sleep):
    return sleep["node"], sleep.get(sleep["node"])


class Frame:
    def __init__(self, request):
        self.request, self.carrier, self.radio = request, request["carrier"], request["radio"]
        self.width, self.length = self.carrier["resource_blocks"], len(self.carrier["slots"])
        self.slot_s = 15 / self.carrier["subcarrier_spacing_hz"]
        self.first_slot = self.carrier.get("first_slot", 0)
        self.table = self.carrier.get("mcs_table", 2)
        self.target_bler = self.carrier.get("target_bler", 0.1)
        self.header_bits = self.carrier.get("header_bits", 0)
        self.max_grants = self.carrier.get("max_grants_per_slot", 8)
        self.signals = self.carrier.get("signals", ())
        self.users = {user["id"]: user for user in request["users"]}
        self.relays = range(request.get("relays", 0))
        self.nodes = [BS, *(("user", u) for u in self.users), *(("relay", r) for r in self.relays)]
        self.hold_slots = self.figures("bs").get("antenna_hold_slots", 1)
        self.control = None
        if "control" in self.carrier:
            control = CONTROL | self.carrier["control"]
            self.control = {"cces_per_slot": max(self.width * control["symbols"] // 6, 1)} | control
        self.booked = [
            b for b in self.from_frame_start(request.get("booked", ())) if b["slot"] >= 0
        ]
        self.asleep = {}
        for sleep in request.get("asleep", ()):
            named = sleep | {"user": self.owner(sleep)} if sleep["node"] == "user" else sleep
            self.asleep[node_of(named)] = sleep

    def from_frame_start(self, bookings):
        return [booking | {"slot": booking["slot"] - self.first_slot} for booking in bookings]

    def owner(self, entry):
        """The only user need not be named."""
        return entry.get("user") or next(iter(self.users))

    def letter(self, slot):
        assert slot >= 0, "a slot before the frame"
        if slot < self.length:
            return self.carrier["slots"][slot]
        assert "pattern" in self.carrier, "a slot past the frame's end"
        pattern = self.carrier["pattern"]
        return pattern[(self.first_slot + slot) % len(pattern)]

    def has(self, slot, direction):
        return self.letter(slot) in LETTERS[direction]

    def elements(self, slot):
        if self.letter(slot) == "S":
            return self.carrier.get("special_data_elements_per_block", 96)
        return self.carrier.get("data_elements_per_block", 144)

    def signals_between(self, start, stop):
        """Those that fall in any slot from `start` up to, and without, `stop`."""
        found = []
        for signal in self.signals:
            wait = signal["slot"] - self.first_slot - start
            wait = wait % signal["period_slots"] if "period_slots" in signal else wait
            found += [signal] * (0 <= wait < stop - start)
        return found

    def signals_in(self, slot):
        return self.signals_between(slot, slot + 1)

    def free_blocks(self, slot, direction):
        """What the reserved blocks, the signals and earlier frames' bookings leave."""
        holders = [s for s in self.signals_in(slot) if s["direction"] == direction]
        holders += [b for b in self.booked if (b["slot"], b["kind"]) == (slot, direction)]
        held = {b for holder in holders for b in self.blocks_of({"first_block": 0} | holder)}
        return set(range(self.width)) - held - set(self.carrier.get("reserved_blocks", ()))

    @property
    def group_blocks(self):
        return 2 if self.width <= 36 else 4 if self.width <= 72 else 8 if self.width <= 144 else 16

    def blocks_of(self, grant):
        if "groups" not in grant:
            return range(grant["first_block"], grant["first_block"] + grant["blocks"])
        size = self.group_blocks
        return [
            b for g in grant["groups"] for b in range(g * size, min(g * size + size, self.width))
        ]

    def path(self, grant):
        paths = self.users[grant["user"]]["paths"]
        found = [path for path in paths if path.get("relay") == grant.get("relay")]
        assert found, "a path that the user lacks"
        return found[0]

    def cap_w(self, node):
        kind, name = node
        own = self.users.get(name, {}) if kind == "user" else {}
        return own.get("max_power_w", self.radio.get(f"{kind}_max_power_w", 0))

    def sender_cap_w(self, grant):
        return self.cap_w(BS if grant["direction"] == "downlink" else ("user", grant["user"]))

    def density(self, grant):
        """Over the even density of the sender's whole cap."""
        return grant["power_w"] / grant["blocks"] / (self.sender_cap_w(grant) / self.width)

    def figures(self, kind):
        return self.request.get("supply", {}).get(kind, NO_DRAW)

    def antennas(self, share):
        """The base station's figures on this share of its antennas."""
        own = self.figures("bs")
        modes = [
            mode
            for mode in (own | {"share": 1}, *own.get("antennas", ()))
            if mode["share"] == share
        ]
        assert modes, "a share of antennas that the supply lacks"
        return {"max_layers": 4, "gain_loss_db": -10 * math.log10(share)} | modes[0]

    def slots_touched(self, start_s, end_s):
        """A sleep that covers any part of a slot leaves it useless."""
        first, last = (start_s + TOLERANCE) / self.slot_s, (end_s - TOLERANCE) / self.slot_s
        return range(math.floor(first), math.ceil(last))

    def still_asleep(self, node):
        """The slots that its running sleep takes."""
        return (
            self.slots_touched(0, self.asleep[node]["for_s"]) if node in self.asleep else range(0)
        )
