"""Power control: the lowest rate that holds the bits, and powers that invert the channel."""

import math

import numpy as np

from service.lab.emulator.rival_blocks import Radio
from service.lab.emulator.rivals import Assignment
from service.numerics.arrays import Floats, Ints

BACK_OFF, MOST_TRIES = 0.75, 16  # Of the bits, each time that a cap would break.


class PowerControl:
    """For one frame. Each grant takes its power from what the earlier ones have left."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self._used_w = radio, np.zeros(len(radio.max_power_w))

    @property
    def cap_use(self) -> Floats:
        return self._used_w / self._radio.max_power_w

    def grant(
        self,
        assignment: Assignment,
        user: int,
        relays: Ints,
        columns: Ints,
        gains: Floats,
        bits: Floats,
        margin: Floats,
    ) -> None:
        """Add one user to `assignment`. `gains` is (hops, columns); bits go by direction."""
        owner, relay, power_w, granted_bits, mcs = assignment
        is_alive = (gains > 0).all(axis=0)
        loss_w, bits = self._radio.noise_w[columns[is_alive]] / gains[:, is_alive], bits.copy()
        worth = self._columns_worth_using(loss_w, float(bits.max()))
        relays, columns, loss_w = (
            relays[is_alive][:worth],
            columns[is_alive][:worth],
            loss_w[:, :worth],
        )
        first_relay = 1 + len(granted_bits) // 2
        for _ in range(MOST_TRIES if len(columns) else 0):
            formats = [self._format(wanted, len(columns)) for wanted in bits.tolist()]
            snr = np.zeros((2, len(columns)))
            for direction, (count, needed_snr, _, _) in enumerate(formats):
                snr[direction, :count] = needed_snr * margin[direction]
            rows_w = _least_powers_w(loss_w, snr)
            used_w = self._used_w + np.bincount(first_relay + relays, rows_w[2], len(self._used_w))
            used_w[[0, 1 + user]] += rows_w[:2].sum(axis=1)
            is_over = used_w > self._radio.max_power_w
            if not is_over.any():
                self._used_w, flows = used_w, slice(2 * user, 2 * user + 2)
                owner[columns], relay[columns], power_w[columns] = user, relays, rows_w.T
                _, _, granted_bits[flows], mcs[flows] = zip(*formats, strict=True)
                return
            # For a relay's cap, the direction with more bits gives way.
            direction = 1 if is_over[1 + user] else 0 if is_over[0] else int(bits.argmax())
            bits[direction] = BACK_OFF * min(bits[direction], formats[direction][2])

    def _columns_worth_using(self, loss_w: Floats, bits: float) -> int:
        """How many of the first. To invert a deep fade costs more than its room saves."""
        nats = bits / (self._radio.bits_per_nat * np.arange(1, loss_w.shape[1] + 1))
        cost_w = np.cumsum(np.sqrt(loss_w).sum(axis=0) ** 2) * np.expm1(np.minimum(nats, 50))
        fits = nats < min(self._radio.max_nats, 50)
        return 1 + int(np.where(fits, cost_w, np.inf).argmin()) if fits.any() else len(nats)

    def _format(self, bits: float, columns: int) -> tuple[int, float, float, int]:
        """How many of the columns to use, at what SNR, for how many bits, and with which MCS."""
        radio, formats = self._radio, self._radio.formats
        if not bits:
            return 0, 0.0, 0.0, 0
        if not len(formats.eesm_beta):
            bits_per_nat = columns * radio.bits_per_nat
            nats = min(1.0001 * bits / bits_per_nat, radio.max_nats, 50)
            return columns, radio.snr_gap * math.expm1(nats), nats * bits_per_nat, 0
        sizes = formats.cycles * formats.block_bits[:, : columns + 1]
        bits = min(bits, sizes[:, -1].max())
        mcs = int((sizes[:, -1] >= bits).argmax())
        count = int((sizes[mcs] >= bits).argmax())
        return count, formats.snr[mcs, count], sizes[mcs, count], mcs


def _least_powers_w(loss_w: Floats, snr: Floats) -> Floats:
    """The base station's, the user's and the relay's on each column: see `model.link`."""
    both, total = loss_w[0] * loss_w[1], snr.sum(axis=0)
    drive_w = np.sqrt(both * total / (1 + total))
    senders_w = snr * (loss_w + both / np.maximum(drive_w, 1e-200))
    return np.vstack([senders_w, (snr * loss_w[::-1]).sum(axis=0) + (1 + total) * drive_w])
