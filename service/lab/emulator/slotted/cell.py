"""What describes a slotted cell: the standing part of a /grants request, and its users' links."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from schemas.carrier import Carrier
from schemas.grants import Drx
from service.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Links:
    """Each user's direct link. A block's SINR for one layer is `sinr` times `fading`."""

    sinr: Floats  # (directions, users, snapshots): at the even density. It starts over at its end.
    layers: Ints  # (directions, users): the rank
    fading: NDArray[np.float32]  # (users, slots, blocks), of mean 1. It plays forth and back.
    doppler_hz: Floats  # (users,)
    snapshot_s: float = 1.0


@dataclass(frozen=True)
class SlottedCell:
    carrier: Carrier  # With its pattern. Its slots are those of the first frame.
    links: Links
    drx: Drx | None = None  # Every user's.
