"""Grants of an emulator run through the NR coding chain of Sionna. Needs the extra `sionna`."""

import functools
from typing import NamedTuple

import numpy as np
import torch
from sionna.phy import config
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder
from sionna.phy.nr.utils import calculate_tb_size

from benchmarks.cells import preset_experiment
from benchmarks.support import markdown_table
from service.client import LocalClient
from service.lab.emulator.comparison import run_scheduler
from service.model.link import forward_snrs
from service.model.nr_tables import MCS_TABLES
from service.model.problem import DIRECTIONS

USERS, FRAMES, GRANTS = 16, 100, 30
BLOCKS_BY_TARGET = {0.1: 100, 0.01: 300}
BATCH_BITS = 40_000
# Sionna repeats no bits, so it encodes no rate below that of the LDPC base graph.
LOWEST_RATE_OF_GRAPH_1, LOWEST_RATE_OF_GRAPH_2 = 1 / 3, 1 / 5


class Grant(NamedTuple):
    mcs: int
    block_bits: int
    bler: float
    snrs: np.ndarray  # Of each resource block.


class AnswerKeeper(LocalClient):
    def __init__(self):
        self.answers = []

    def post(self, route, body):
        answer = super().post(route, body)
        self.answers += [answer] * (route == "schedule")
        return answer


def emulated_grants(experiment):
    client, gains = AnswerKeeper(), experiment.gains_at(0.0).astype(float)
    run_scheduler(experiment, "schedule", client)
    users = [user["id"] for user in experiment.request["channels"]["users"]]
    for answer in client.answers:
        by_index = {row["index"]: row for row in answer["subcarriers"]}
        for grant in answer["grants"]:
            used = grant["subcarriers"]
            rows = [by_index[n] for n in used]
            relays = [row["relay"] for row in rows]
            power_w = [[row[f"{node}_power_w"] for node in ("bs", "user", "relay")] for row in rows]
            hops = gains[0, relays, used], gains[1 + users.index(grant["user"]), relays, used]
            snrs = forward_snrs(*hops, experiment.problem.noise_w[used], np.array(power_w))[0]
            snrs = snrs[:, DIRECTIONS.index(grant["direction"])]
            yield Grant(grant["mcs"], grant["block_bits"], grant["bler"], snrs)


def lost_share(modem, grant, blocks):
    """Symbols fill the subcarriers first and then the OFDM symbols, as NR maps them."""
    scheme = MCS_TABLES[modem.mcs_table][grant.mcs]
    order, elements = scheme.modulation_order, modem.data_elements_per_block * len(grant.snrs)
    noise = torch.tensor(np.resize(1 / grant.snrs.repeat(12), elements), dtype=torch.float32)
    encoder = TBEncoder(grant.block_bits, order * elements, scheme.code_rate_x1024 / 1024, order)
    assert encoder.tb_size == grant.block_bits
    decoder, mapper, demapper = (
        TBDecoder(encoder),
        Mapper("qam", order),
        Demapper("app", "qam", order),
    )
    lost, batch = 0, max(BATCH_BITS // grant.block_bits, 1)
    for first in range(0, blocks, batch):
        bits = torch.randint(2, (min(batch, blocks - first), grant.block_bits)).float()
        symbols = mapper(encoder(bits))
        heard = symbols + noise.sqrt() * torch.randn_like(symbols)
        lost += int((decoder(demapper(heard, noise))[0] != bits).any(dim=1).sum())
    return lost / blocks


def can_be_encoded(modem, grant):
    scheme = MCS_TABLES[modem.mcs_table][grant.mcs]
    order = scheme.modulation_order
    coded_bits = order * modem.data_elements_per_block * len(grant.snrs)
    _, code_block_bits, *_, codeword_bits = calculate_tb_size(
        order, scheme.code_rate_x1024 / 1024, grant.block_bits, coded_bits
    )
    rate = int(code_block_bits) / int(codeword_bits.max())
    on_graph_2 = code_block_bits <= 3824 or rate <= 0.25  # TS 38.212, 7.2.2, at low rates.
    return rate >= (LOWEST_RATE_OF_GRAPH_2 if on_graph_2 else LOWEST_RATE_OF_GRAPH_1)


def run(targets=tuple(BLOCKS_BY_TARGET), seed=4):
    torch.set_num_threads(1)
    rows = []
    for target in targets:
        config.seed = seed
        torch.manual_seed(seed)
        experiment = preset_experiment(
            "5g", USERS, seed, frames=FRAMES, modem={"target_bler": target}, outer_loop_step_db=0
        )
        grants = list(emulated_grants(experiment))
        usable = list(filter(functools.partial(can_be_encoded, experiment.modem), grants))
        drawn = [usable[i] for i in np.random.default_rng(seed).choice(len(usable), GRANTS, False)]
        blocks = BLOCKS_BY_TARGET[target]
        lost = np.array([lost_share(experiment.modem, grant, blocks) for grant in drawn])
        ratios = np.percentile(lost / [grant.bler for grant in drawn], [50, 25, 75, 100])
        rows.append(
            [
                f"{100 * target:g} %",
                f"{100 * len(usable) / len(grants):.0f} %",
                blocks,
                f"{100 * np.median(lost):.1f} %",
                "{:.2f} ({:.2f} to {:.2f}; at most {:.1f})".format(*ratios),
            ]
        )
    header = ["Stated", "Grants it can encode", "Blocks each", "Median loss"]
    return markdown_table([*header, "Loss over stated: median (quartiles)"], rows)


if __name__ == "__main__":
    print(run())
