"""A standard cell's carrier and paths, and the transport blocks that it can send."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from schemas.grants import Carrier
from service.model.modem import Formats, Modem, grant_formats
from service.numerics.arrays import Bools, Floats

DIRECTION_OF_SLOT = {"D": 0, "S": 0, "U": 1}


class SlotGrant(NamedTuple):
    slot: int
    flow: int
    path: int
    first_block: int
    blocks: int
    mcs: int
    block_bits: int
    power_w: float
    stated_bler: float | None = None
    repeat: str | None = None  # The id of the lost block that it sends again.


@dataclass(frozen=True)
class StandardCell:
    """A user's paths go through each repeater in turn, and the last is the direct link."""

    carrier: Carrier
    mean_sinr: Floats  # (directions, users, paths): at the even density, without fading
    is_known: Bools  # (users, paths): those that are reported
    report_age_s: float

    @functools.cached_property
    def modems(self) -> dict[str, Modem]:
        """By a slot's letter. Each sends one transport block."""
        carrier = self.carrier
        elements = dict.fromkeys("DU", carrier.data_elements_per_block)
        elements["S"] = carrier.special_data_elements_per_block
        return {
            letter: Modem(carrier.mcs_table, count, 1, 1, carrier.target_bler)
            for letter, count in elements.items()
        }

    @functools.cached_property
    def formats(self) -> dict[str, Formats]:
        blocks = self.carrier.resource_blocks
        return {letter: grant_formats(modem, blocks) for letter, modem in self.modems.items()}

    @functools.cached_property
    def slot_direction(self) -> np.ndarray:
        return np.array([DIRECTION_OF_SLOT[letter] for letter in self.carrier.slots])
