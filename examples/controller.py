"""A controller's loop: report channels and queues, then send as told. Takes a URL, or none."""

import sys

import numpy as np

import mtwf

FRAME_S, PACKET_BITS, USERS, RELAYS, BLOCKS = 0.01, 4000.0, 2, 3, 24
rng = np.random.default_rng(0)
queues: dict[str, list[list[float]]] = {f"ue{n}": [] for n in range(USERS)}  # [bits, arrival_s]
sent_bits = energy_j = 0.0

with mtwf.connect(sys.argv[1] if len(sys.argv) > 1 else None) as client:
    for now_s in FRAME_S * np.arange(100):
        h = 3e-6 * (rng.normal(size=(1 + USERS, RELAYS, BLOCKS, 2)) @ [1, 1j])  # Rayleigh fading.
        services = []
        for user, queue in queues.items():
            queue += [[PACKET_BITS, now_s] for _ in range(rng.poisson(1))]
            waiting = {"bits": [p[0] for p in queue], "age_s": [now_s - p[1] for p in queue]}
            services.append({"id": user, "user": user, "max_delay_s": 0.05, "downlink": waiting})
        answer = client.schedule(
            bs_relay=h[0],
            user_relay=h[1:],
            users=list(queues),
            bandwidth_hz=BLOCKS * 180e3,
            noise={"density_dbm_hz": -174, "figure_db": 7},
            frame_s=FRAME_S,
            services=services,
        )
        # A radio would now send answer.bs_power_w on each block, through answer.relay.
        energy_j += answer.total_power_w * FRAME_S / 2  # Each node sends for half of the frame.
        for service in answer.services:
            queue, bits = queues[service.id], service.downlink_bits
            sent_bits += bits
            while queue and bits >= queue[0][0] - 1e-6:
                bits -= queue.pop(0)[0]
            if queue:
                queue[0][0] -= bits

print(f"{sent_bits:.0f} bits for {energy_j:.2g} J; {sum(map(len, queues.values()))} packets wait")
