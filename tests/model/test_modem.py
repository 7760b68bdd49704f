import numpy as np
import pytest

from service.model.modem import (
    Modem,
    error_curves,
    grant_error_rates,
    grant_formats,
    transport_block_bits,
)
from service.model.nr_tables import MCS_TABLES
from tests.oracles import nr

# Table, MCS, blocks, data elements and size, on which srsRAN, OpenAirInterface and py3gpp agree.
KNOWN_SIZES = [
    (1, 0, 1, 156, 32),
    (2, 0, 1, 144, 32),
    (1, 4, 5, 132, 408),
    (1, 9, 10, 144, 1928),
    (1, 10, 6, 78, 640),
    (1, 16, 9, 144, 3368),
    (1, 17, 10, 144, 3752),
    (1, 17, 11, 144, 4032),
    (1, 3, 106, 144, 7432),
    (2, 0, 273, 144, 9216),
    (1, 4, 100, 156, 9480),
    (2, 5, 40, 144, 8456),
    (2, 5, 41, 144, 8712),
    (2, 20, 51, 126, 33816),
    (2, 26, 24, 162, 26632),
    (2, 27, 273, 144, 295176),
    (2, 13, 32, 138, 14600),
]


@pytest.mark.parametrize(("table", "mcs", "blocks", "elements", "bits"), KNOWN_SIZES)
def test_known_block_sizes(table, mcs, blocks, elements, bits):
    assert transport_block_bits(MCS_TABLES[table][mcs], blocks, elements) == bits
    assert nr.block_bits(table, mcs, blocks, elements) == bits


@pytest.mark.parametrize("table", [1, 2])
@pytest.mark.parametrize("elements", [12, 144, 168])
def test_block_sizes_equal_those_in_exact_fractions(table, elements):
    for index, mcs in enumerate(MCS_TABLES[table]):
        exact = [nr.block_bits(table, index, blocks, elements) for blocks in range(1, 276)]
        assert transport_block_bits(mcs, np.arange(1, 276), elements).tolist() == exact


def error_rates(table, grants):
    """Of grants given as (MCS, block bits, SNRs)."""
    mcs, bits, snrs = zip(*grants, strict=True)
    given = np.array(mcs), bits, np.concatenate(snrs), np.array(list(map(len, snrs)))
    return grant_error_rates(Modem(table, 144, 1, 10, 0.01), *given, np.ones(len(grants)))


@pytest.mark.parametrize("table", [1, 2])
def test_at_the_nominal_rate_the_error_curve_passes_through_the_tables_points(table):
    for index, mcs in enumerate(MCS_TABLES[table]):
        for bits, points_db in ((100, mcs.snr_db_100_bits), (3000, mcs.snr_db_2000_bits)):
            elements = bits / (mcs.modulation_order * mcs.code_rate_x1024 / 1024)
            curves = error_curves(table, index, bits - 16, elements)
            needed = [curves.needed_snr(0.1), curves.needed_snr(0.01)]
            assert 10 * np.log10(needed) == pytest.approx(points_db)


def test_crcs_and_rounded_sizes_raise_the_threshold():
    """MCS 0 on one block sends 48 bits at the rate 1/6, which is above that of MCS 1."""
    nominal = error_curves(1, 1, 32, 48 / (2 * 157 / 1024)).needed_snr(0.01)
    assert grant_formats(Modem(1, 144, 1, 10, 0.01), 1).snr[0, 1] > nominal


def test_no_format_is_above_the_highest_code_rate():
    formats = grant_formats(Modem(1, 144, 1, 10, 0.01), 2)
    assert formats.block_bits[27:, 1:].tolist() == [[768, 1544], [0, 1608]]
    assert formats.snr[28, 1] == np.inf
    assert error_rates(1, [(28, 808, [1e9])]) == [1]


def test_uneven_snrs_count_by_their_effective_snr_which_does_not_underflow():
    grants = [(0, 64, [0.1, 0.5]), (10, 1128, [5.0, 9.0, 30.0]), (0, 64, [1e4, 1e6])]
    expected = [nr.error_rate(2, *grant) for grant in grants]
    assert error_rates(2, grants) == pytest.approx(expected)
    assert 1e-9 < expected[0] < 0.999


@pytest.mark.parametrize(
    ("table", "target", "elements", "blocks"),
    [(1, 1e-5, 144, 2), (2, 0.01, 12, 1), (1, 0.3, 168, 1), (2, 0.1, 144, 45)],
)
def test_each_format_meets_its_target_exactly(table, target, elements, blocks):
    formats = grant_formats(Modem(table, elements, blocks, 10, target), 6)
    for (mcs, more), snr in np.ndenumerate(formats.snr[:, 1:]):
        bits = nr.block_bits(table, mcs, blocks * (more + 1), elements)
        if nr.code_rate(table, mcs, bits, elements * blocks * (more + 1)) > 0.95:
            assert (formats.block_bits[mcs, more + 1], snr) == (0, np.inf)
        else:
            rate = nr.error_rate(table, mcs, bits, [snr] * (more + 1), 0, elements * blocks)
            assert (formats.block_bits[mcs, more + 1], rate) == (bits, pytest.approx(target))


def test_a_short_last_column_counts_by_its_blocks():
    modem = Modem(2, 144, 16, 10, 0.1, missing_blocks=15)
    bits = nr.block_bits(2, 9, 17)
    assert grant_formats(modem, 18, with_last=True).block_bits[9, 2] == bits
    given = np.array([9]), [bits], np.array([7.0, 2.0]), np.array([2]), np.ones(1)
    stated = grant_error_rates(modem, *given, modem.column_blocks(18)[-2:])
    assert stated == pytest.approx([nr.error_rate(2, 9, bits, [7.0] * 16 + [2.0])])
    assert 1e-6 < stated[0] < 0.99
