"""A /grants request to a frame."""

import numpy as np

from schemas.grants import GrantsRequest
from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.scheduling.standard.cell import DIRECT, History
from service.scheduling.standard.formats import tables_of
from service.scheduling.standard.frame import Frame
from service.settings import Limits
from service.wire.carrier import to_coding, to_record, to_signals, to_timeline
from service.wire.cell import index_by_id
from service.wire.cell_users import to_paths, to_slices, to_users
from service.wire.harq import bookings_ahead, to_bookings, to_repeats
from service.wire.limits import enforce
from service.wire.queues import Waiting, to_queues
from service.wire.radios import to_modes, to_nodes
from service.wire.state import Keys, StateFormat, key_of
from service.wire.users import UserIndex

GRANTS_STATE = StateFormat(
    b"\x06",
    History,
    {
        "best_effort_bits": ("link", 0, 1e15),
        "mean_bps": ("link", 0, 1e15),
        "owed_bits": ("queue", 0, 1e15),
        "unused_bits": ("queue", 0, 1e15),
        "mean_gain": ("path", 0, 1e30),
        "fades_seen": ("user", 0, 1e4),
        "owed_blocks": ("slice", 0, 1e6),
        "unused_blocks": ("slice", 0, 275),
        "load": ("direction", 0, 1),
    },
)
DIRECTION_KEYS = np.array([0, 1], "<u4")


def to_standard_frame(
    request: GrantsRequest, limits: Limits, warnings: list[Finding]
) -> tuple[Frame, Waiting, UserIndex]:
    enforce(limits, "max_grants_users", len(request.users), "users", "users")
    enforce(limits, "max_relays", request.relays, "relays", "relays")
    enforce(limits, "max_grants_services", len(request.services), "services", "services")
    index_by_id(request.services, "services")
    index = UserIndex(list(index_by_id(request.users, "users")), "users")
    owners, carrier, radio = (
        index.owners(request.services, "services"),
        request.carrier,
        request.radio,
    )
    coding = to_coding(carrier, limits)
    tables = tables_of(coding)
    paths, sinr = to_paths(request, tables, limits)
    if radio.relay_max_power_w is None and (paths["relay"] != DIRECT).any():
        raise InvalidRequestError.at(
            "radio.relay_max_power_w", "is required, as a path has a relay"
        )
    if unused := [f"radio.{n}" for n in ("snr_gap_db", "max_bits_per_symbol") if getattr(radio, n)]:
        message = f"rates come from the MCS table; not used: {', '.join(unused)}"
        warnings.append(Finding("field_not_used", message))
    nodes, supplies = to_nodes(request, index)
    modes, ahead = to_modes(request.supply.bs if request.supply else None), bookings_ahead(request)
    first_slot = carrier.first_slot or 0
    timeline = to_timeline(
        carrier, coding, max((b.slot + 1 - first_slot for b in ahead), default=0)
    )
    users, links = to_users(request, owners)
    frame = Frame(
        tables,
        timeline,
        to_record(carrier, coding, timeline, request.supply),
        np.array(sorted(set(carrier.reserved_blocks or ())), np.int32),
        to_signals(carrier),
        to_bookings(ahead, first_slot, index, modes),
        modes,
        supplies,
        nodes,
        users,
        links,
        paths,
        sinr,
        to_repeats(request, tables, index, users, links, limits),
        to_slices(request.slices or ()),
    )
    return frame, to_queues(request.services, owners, limits), index


def to_state_keys(request: GrantsRequest, frame: Frame, waiting: Waiting) -> Keys:
    """So that users, paths, queues and slices can come and go."""
    users = np.array([key_of(user.id) for user in request.users], "<u4")
    slices = np.array([key_of(own.id) for own in request.slices or ()], "<u4")
    links, paths = (users[:, None] ^ DIRECTION_KEYS).ravel(), np.asarray(frame.paths)
    moves = np.asarray(frame.users)["doppler_hz"] > 0
    own = (paths["relay"] - DIRECT) << 8 | paths["report"] << 4
    return {
        "link": links,
        "queue": np.array(waiting.keys, "<u4"),
        "path": (links[paths["link"]] ^ own.astype("<u4")) * moves[paths["link"] // 2],
        "user": users * moves,
        "slice": (slices[:, None] ^ DIRECTION_KEYS).ravel(),
        "direction": DIRECTION_KEYS + 1,
    }
