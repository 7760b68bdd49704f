"""The candidates for each subcarrier, and the table of their best responses to the multipliers."""

from typing import NamedTuple

import numpy as np

from service.model.link import Link
from service.numerics.arrays import Floats, Ints
from service.numerics.compiled import as_index, inline_kernel, kernel
from service.solver.certified import response
from service.solver.instance import OFF, Instance, link_at
from service.solver.relays import END

# Columns of Candidates.table: a response, in the order of its rows in a batch, and the share.
VALUE, DRIVE, SNR_DOWN, SNR_UP, NATS_DOWN, NATS_UP, SHARE = range(7)


class Candidates(NamedTuple):
    """Each subcarrier's candidates (a service through a relay), and their latest best responses.

    One more candidate stands last, so that the index OFF finds it: it carries and costs nothing.
    """

    first: Ints  # (subcarriers + 1,): where each subcarrier's candidates start
    service: Ints
    relay: Ints
    table: Floats  # (candidates, columns)
    best: Ints  # (subcarriers,): the candidate of least value


@kernel
def list_candidates(instance: Instance, shortlist: Ints) -> Candidates:
    subcarriers = len(shortlist)
    first = np.zeros(subcarriers + 1, np.int32)
    for n in range(subcarriers):
        first[n + 1] = first[n]
        for user in instance.user:
            for place in range(shortlist.shape[2]):
                if shortlist[n, user, place] == END:
                    break
                first[n + 1] += 1
    candidates = first[subcarriers]
    services, relays = np.empty(candidates + 1, np.int32), np.empty(candidates + 1, np.int32)
    table = np.empty((candidates + 1, 7))
    services[OFF], relays[OFF] = OFF, OFF
    table[OFF] = 0.0
    for n in range(subcarriers):
        row, place = first[n], 0
        while row < first[n + 1]:
            for service in range(len(instance.user)):
                relay = shortlist[n, instance.user[service], place]
                if relay != END:
                    services[row], relays[row] = service, relay
                    row += 1
            place += 1
    return Candidates(first, services, relays, table, np.empty(subcarriers, np.int32))


@inline_kernel
def gene_of(candidates: Candidates, row: int, relays: int) -> int:
    return OFF if row == OFF else candidates.service[row] * relays + candidates.relay[row]


@inline_kernel
def rows_of(candidates: Candidates, n: int) -> range:
    """Unsigned, which spares each use the test for a negative index."""
    return range(np.uint64(candidates.first[n]), np.uint64(candidates.first[n + 1]))


@kernel
def tabulate(
    instance: Instance, weights: Floats, terms: Floats, candidates: Candidates, sample: Ints
) -> None:
    """Refresh the best responses on these subcarriers, a batch at a time."""
    batch, rows = np.empty(response.BATCH_SHAPE), np.empty(response.BATCH_SHAPE[1], np.uint64)
    count, last_row = 0, candidates.first[sample[-1] + 1] - 1
    for n in sample:
        linked, link = (OFF, OFF), Link(0.0, 0.0, 0.0, 0.0)
        for row in rows_of(candidates, n):
            service, i = np.uint64(candidates.service[row]), np.uint64(count)
            user, relay = as_index(instance.user[service]), as_index(candidates.relay[row])
            if (user, relay) != linked:
                linked, link = (user, relay), link_at(instance, weights, n, user, relay)
            for field in range(4):
                batch[response.LINK + field, i] = link[field]
            for term in range(6):
                batch[response.MULTIPLIER + term, i] = terms[service, term % 2, term // 2]
            rows[i], count = row, count + 1
            if count == len(rows) or row == last_row:
                response.respond(batch, count, instance.snr_gap)
                for place in range(count):
                    for column in range(SHARE):
                        value = batch[response.VALUE + column, place]
                        candidates.table[rows[place], column] = value
                count = 0
