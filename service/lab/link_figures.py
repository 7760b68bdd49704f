"""Single figures of an NR link, as the emulator judges it: for a scheduler of one's own."""

import functools
import math
from collections.abc import Collection
from numbers import Integral

from service.errors import InvalidRequestError
from service.lab.emulator.standard.reports import MCS_OF_CQI, cqi_scale
from service.model.modem import Modem, error_curves, transport_block_bits
from service.model.nr_tables import MCS_TABLES

WIDEST_CARRIER_BLOCKS, DATA_ELEMENTS = 275, 144
OUT_OF_RANGE_DB = -20.0  # For CQI 0: far below what any MCS can use.


def block_bits(
    mcs: int, blocks: int, *, layers: int = 1, data_elements: int = DATA_ELEMENTS, table: int = 2
) -> int:
    """A transport block's size, by TS 38.214, 5.1.3.2. `data_elements` are those of one block."""
    _check("table", table, MCS_TABLES)
    _check("mcs", mcs, range(len(MCS_TABLES[table])))
    _check("blocks", blocks, range(1, WIDEST_CARRIER_BLOCKS + 1))
    _check("layers", layers, range(1, 5))
    _check("data_elements", data_elements, range(1, 169))
    return _block_bits(table, mcs, blocks * layers, data_elements)


def block_error_rate(
    mcs: int,
    blocks: int,
    sinr_db: float,
    *,
    layers: int = 1,
    data_elements: int = DATA_ELEMENTS,
    table: int = 2,
) -> float:
    """The chance that a first try is lost, where each layer has this SINR on all its blocks."""
    bits = block_bits(mcs, blocks, layers=layers, data_elements=data_elements, table=table)
    median, deviation = _curve(table, mcs, bits, blocks * layers * data_elements)
    return 0.5 * math.erfc((sinr_db * math.log(10) / 10 - median) / deviation / math.sqrt(2))


def mcs_of_cqi(cqi: int, *, table: int = 2) -> int:
    """The MCS with the CQI's modulation and code rate. CQI 1 lies below them all, and gives 0."""
    _check("table", table, MCS_TABLES)
    _check("cqi", cqi, range(1, 16))
    return [0, *MCS_OF_CQI[table]][cqi - 1]


def sinr_db_of_cqi(cqi: int, *, table: int = 2) -> float:
    """The least SINR at which it is reported: where its scheme loses 10 % of wide grants."""
    _check("table", table, MCS_TABLES)
    _check("cqi", cqi, range(16))
    sinr, _ = cqi_scale(Modem(table, DATA_ELEMENTS, 1, 1, 0.1), WIDEST_CARRIER_BLOCKS)
    return 10 * math.log10(sinr[cqi - 1]) if cqi else OUT_OF_RANGE_DB


@functools.lru_cache(2**16)
def _block_bits(table: int, mcs: int, blocks: int, data_elements: int) -> int:
    return int(transport_block_bits(MCS_TABLES[table][mcs], blocks, data_elements))


@functools.lru_cache(2**16)
def _curve(table: int, mcs: int, bits: int, elements: int) -> tuple[float, float]:
    median, deviation = error_curves(table, mcs, bits, elements)
    return math.log(median), float(deviation)


def _check(name: str, value: object, allowed: Collection[int]) -> None:
    if not isinstance(value, Integral) or int(value) not in allowed:
        span = f"from {min(allowed)} to {max(allowed)}"
        raise InvalidRequestError(f"{name} must be a whole number {span}, not {value!r}")
