import createClient from "openapi-fetch";
import type { paths } from "./mtwf.js";

declare const process: { argv: string[] };

const client = createClient<paths>({ baseUrl: process.argv[2] });
const scenario = {
  bandwidth_hz: 30000,
  noise: { power_w: 3e-16 },
  channels: { bs_relay: [[2e-11, 5e-11]], user_relay: [[3e-11, 2e-11]] },
  services: [{ id: "meter", uplink: { rate_bps: 8000 } }],
};

const { data: answer } = await client.POST("/allocate", { body: scenario });
const { data: score } = await client.POST("/evaluate", {
  body: { ...scenario, subcarriers: answer!.subcarriers },
});
const queued = [{ id: "meter", max_delay_s: 0.01, uplink: { bits: [200], age_s: [0] } }];
const { data: frame } = await client.POST("/schedule", {
  body: { ...scenario, frame_s: 0.01, services: queued },
});
const { data: slots } = await client.POST("/grants", {
  body: {
    carrier: { resource_blocks: 51, subcarrier_spacing_hz: 30000, slots: "DDDSU" },
    radio: { bs_max_power_w: 20, user_max_power_w: 0.2 },
    users: [{ id: "ue0", paths: [{ uplink_sinr_db: [10] }] }],
    services: queued,
  },
});
const { error } = await client.POST("/allocate", { body: { ...scenario, bandwidth_hz: -1 } });

console.log(
  JSON.stringify({
    allocatedW: answer?.total_power_w,
    evaluatedW: score?.total_power_w,
    feasible: score?.feasible,
    rateBps: score?.services[0].uplink?.rate_bps,
    scheduledBits: frame?.services[0].uplink_bits,
    grantedBits: slots?.services[0].uplink_bits,
    code: error?.code,
    path: error?.errors?.[0].path,
  }),
);
