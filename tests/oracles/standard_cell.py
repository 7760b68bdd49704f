"""Every rule of a /grants answer, from the wire alone. The parts are in `standard/`."""

import pytest

from tests.oracles.standard import control, duties, formats, grid, meter, queues
from tests.oracles.standard.frame import Frame


def assert_grants_hold(request, answer):
    frame = Frame(request)
    grid.assert_grid_holds(frame, answer)
    work = duties.all_duties(frame, answer)
    shares = grid.antenna_shares(frame, answer, work)
    duties.assert_the_right_relays_forward(frame, answer)
    duties.assert_nodes_are_awake(frame, answer, work)
    for grant in answer["grants"]:
        formats.assert_format_holds(frame, grant, shares[grant["slot"]])
    control.assert_control_holds(frame, answer, shares)
    queues.assert_bits_are_carried(frame, answer)
    queues.assert_repeats_are_told(frame, answer)
    if "supply" not in request:
        assert not {"sleep", "supply_j"} & answer.keys()
        return
    drawn_j, stated = meter.supply_j(frame, answer), answer["supply_j"]
    by_node = [stated["bs"], *stated["users"], *stated["relays"]]
    assert [*by_node, stated["total"]] == pytest.approx([*drawn_j, sum(drawn_j)]), "wrong energy"
