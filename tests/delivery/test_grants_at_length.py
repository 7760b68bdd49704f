"""The promises, rules and properties of /grants, in every setting and on many more cells."""

import numpy as np
import pytest

from tests.standard import test_error_rates as error_rates
from tests.standard import test_promises as promises
from tests.standard import test_shares as shares
from tests.standard.random_sites import random_run
from tests.standard.test_properties import KINDS, PROPERTIES


@pytest.mark.parametrize("setting", promises.SETTINGS)
@pytest.mark.parametrize("check", promises.PROMISES)
@pytest.mark.parametrize("seed", range(10, 14))
def test_the_promise_holds(check, seed, setting):
    promises.assert_kept(check, seed, setting)


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("check", PROPERTIES)
@pytest.mark.parametrize("seed", range(2))
def test_the_property_holds(check, kind, seed):
    check(np.random.default_rng([seed, KINDS.index(kind)]), kind)


@pytest.mark.parametrize("seed", range(10, 30))
def test_random_sites_keep_every_rule_from_frame_to_frame(seed):
    runs = [random_run(np.random.default_rng([seed, run]), frames=40) for run in range(10)]
    assert sum(len(run.grants()) for run in runs) > 100


@pytest.mark.parametrize("doppler_hz", [0, 5, 30, 300])
@pytest.mark.parametrize("report", error_rates.REPORTS)
def test_first_tries_are_lost_as_often_as_stated(report, doppler_hz):
    error_rates.assert_stated_rates_hold(1, report, doppler_hz, cells=30)


@pytest.mark.parametrize("frame_slots", [5, 20])
@pytest.mark.parametrize("bits", [8e4, 4e6])
@pytest.mark.parametrize("seed", range(1, 3))
def test_transfers_take_no_longer_than_the_dial_allows(seed, bits, frame_slots):
    ends = [{"max_throughput_loss": 0}, {"max_throughput_loss": 0.9, "max_added_delay_s": 0}]
    shares.assert_the_dial_holds(seed, bits, frame_slots, shares.DIALS + ends)
