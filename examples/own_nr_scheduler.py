"""An NR scheduler of your own: each slot goes whole to a lost block, or to the longest queue."""

from typing import Any

from mtwf import lab

Document = dict[str, Any]
WAY_OF_SLOT = {"D": "downlink", "U": "uplink"}  # It leaves the short slots unused.


def best_mcs(user: Document, way: str, blocks: int) -> int:
    path = user["paths"][0]
    sinr_db = path["uplink_sinr_db"][0]
    if way == "downlink":
        sinr_db = lab.sinr_db_of_cqi(path["downlink_cqi"][0])
    sinr_db -= user[f"{way}_margin_db"]  # The emulator's outer loop.
    return max((m for m in range(28) if lab.block_error_rate(m, blocks, sinr_db) < 0.1), default=0)


def longest_queue(request: Document) -> Document:
    blocks, radio = request["carrier"]["resource_blocks"], request["radio"]
    users, lost = {user["id"]: user for user in request["users"]}, request["retransmissions"]
    services = sorted(request["services"], key=lambda service: service["priority"])
    waiting = {
        (s["id"], w): sum(s[w]["bits"]) for s in services for w in WAY_OF_SLOT.values() if w in s
    }
    taken, grants = dict.fromkeys(waiting, 0), []
    for slot, letter in enumerate(request["carrier"]["slots"]):
        way = WAY_OF_SLOT.get(letter, "")
        power_w = radio["bs_max_power_w" if way == "downlink" else "user_max_power_w"]
        grant = {"slot": slot, "direction": way, "first_block": 0, "power_w": power_w}
        queues = [((s["id"], way), s["user"]) for s in services if waiting.get((s["id"], way))]
        if repeat := next((block for block in lost if block["direction"] == way), None):
            lost.remove(repeat)
            grants.append(grant | repeat | {"retransmission": repeat["id"]})
        elif queues:
            _, user = max(queues, key=lambda queue: waiting[queue[0]])
            mcs = best_mcs(users[user], way, blocks)
            room = lab.block_bits(mcs, blocks)
            grants.append(grant | {"user": user, "blocks": blocks, "mcs": mcs, "block_bits": room})
            for queue in (queue for queue, owner in queues if owner == user):  # By priority.
                bits = min(room, waiting[queue])
                room -= bits
                waiting[queue] -= bits
                taken[queue] += bits
    sent = {service["id"]: {"id": service["id"]} for service in services}
    for (name, way), bits in taken.items():
        sent[name][f"{way}_bits"] = bits
    return {"grants": grants, "services": list(sent.values())}


cell: Document = {"preset": "nr", "users": 2, "relays": 0, "frames": 300, "seed": 1}
result = lab.emulate(**cell, schedulers=["grants", longest_queue])
print(result)
