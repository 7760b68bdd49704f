"""Try a scheduler of your own: users share the band evenly, at one power on each subcarrier."""

from typing import Any

import numpy as np

from mtwf import lab

POWER_W = 0.0007  # A user's cap allows this much on all 273 subcarriers.


def even_shares(request: dict[str, Any]) -> dict[str, Any]:
    """The request lists the services that have bits waiting."""
    services, ids = request["services"], [user["id"] for user in request["users"]]
    busy = sorted({service["user"] for service in services})
    answer: dict[str, Any] = {"subcarriers": [], "grants": [], "services": []}
    for place, user in enumerate(busy):
        own = range(place, request["bs_relay"].shape[1], len(busy))
        weaker_hop = np.minimum(request["bs_relay"], request["user_relay"][ids.index(user)])
        powers = {"bs_power_w": POWER_W, "user_power_w": POWER_W, "relay_power_w": 2 * POWER_W}
        answer["subcarriers"] += [
            {"index": n, "user": user, "relay": weaker_hop[:, n].argmax(), **powers} for n in own
        ]
        # Offer all that waits. The channel carries what it can, and the rest stays in its queue.
        offers = {s["id"]: {"id": s["id"]} for s in services if s["user"] == user}
        for way in ("downlink", "uplink"):
            bits = {
                s["id"]: sum(s[way]["bits"]) for s in services if s["id"] in offers and way in s
            }
            for name, waiting in bits.items():
                offers[name][f"{way}_bits"] = waiting
            if bits:
                grant = {"user": user, "direction": way, "bits": sum(bits.values())}
                answer["grants"].append(grant | {"subcarriers": own})
        answer["services"] += offers.values()
    return answer


result = lab.emulate(preset="5g", users=4, frames=300, schedulers=["schedule", even_shares])
for row in result.rows():
    print(f"{row['scheduler']}: {row['satisfied_users']} satisfied on {row['amplifier_w']:.3f} W")
