import numpy as np
import pytest

from service.model.modem import Modem, grant_error_rates, grant_formats, transport_block_bits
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
def test_the_error_curve_passes_through_the_tables_points(table):
    for index, mcs in enumerate(MCS_TABLES[table]):
        for bits, points_db in ((84, mcs.snr_db_100_bits), (10**5, mcs.snr_db_2000_bits)):
            rates = error_rates(table, [(index, bits, [10 ** (db / 10)]) for db in points_db])
            assert rates == pytest.approx([0.1, 0.01])


def test_uneven_snrs_count_by_their_effective_snr_which_does_not_underflow():
    grants = [(0, 64, [0.1, 0.5]), (10, 900, [5.0, 9.0, 30.0]), (0, 64, [1e4, 1e6])]
    expected = [nr.error_rate(2, *grant) for grant in grants]
    assert error_rates(2, grants) == pytest.approx(expected)
    assert 1e-9 < expected[0] < 0.999


@pytest.mark.parametrize("target", [1e-5, 0.01, 0.3])
def test_each_format_meets_its_target_exactly(target):
    formats = grant_formats(Modem(1, 144, 2, 10, target), 6)
    for (mcs, columns), snr in np.ndenumerate(formats.snr[:, 1:]):
        bits = nr.block_bits(1, mcs, 2 * (columns + 1), 144)
        assert nr.error_rate(1, mcs, bits, [snr]) == pytest.approx(target)
