"""A validated cell to the model's problem, and its services to their users: for every route."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from schemas import scenario as wire
from service.errors import InvalidRequestError
from service.model.evaluation import Finding
from service.model.problem import Node, Problem
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.channel_warnings import channel_warnings
from service.wire.faults import excerpt
from service.wire.gains import power_gains
from service.wire.limits import enforce

_IDEAL_RADIO = wire.Radio()
NODE_KINDS = ("bs", "user", "relay")


class Named(Protocol):
    id: str


class NamedService(Named, Protocol):
    user: str | None


def to_cell(cell: wire.Cell, limits: Limits) -> Problem:
    """A problem without services. An idle cell has no users, and is not for the solvers."""
    bs_gain, user_gain = power_gains(cell.channels, limits)
    relays, subcarriers = bs_gain.shape
    users, radio = cell.channels.users, cell.radio or _IDEAL_RADIO
    index_by_id(users or (), "channels.users")
    if reserved := cell.reserved_subcarriers or []:
        _check_reserved(reserved, subcarriers)
        bs_gain[:, reserved] = 0.0  # To the solvers, a subcarrier that no relay can hear.
    return Problem(
        cell.bandwidth_hz,
        _noise_w(cell.noise, cell.bandwidth_hz, subcarriers),
        bs_gain,
        user_gain,
        (),
        _nodes(radio, users, len(user_gain), relays),
        10 ** (radio.snr_gap_db / 10),
        radio.max_bits_per_symbol or math.inf,
        frozenset(reserved),
    )


def service_users(
    services: Sequence[NamedService], cell: wire.Cell, problem: Problem, limits: Limits
) -> list[int]:
    """Each service's user, as an index. Checks the services' number, ids and users."""
    enforce(limits, "max_services", len(services), "services", "services")
    pairings = len(problem.noise_w) * len(services)
    enforce(limits, "max_pairings", pairings, "services", "pairings (subcarriers x services)")
    index_by_id(services, "services")
    if services and not problem.user_count:
        cause = "channels has neither user_relay (one user) nor users"
        if cell.channels.packed is not None:
            cause = "channels.packed holds the base station's gains only"
        raise InvalidRequestError.at("services", f"must be empty in a cell without users: {cause}")
    index_of: dict[str | None, int] = {u.id: i for i, u in enumerate(cell.channels.users or ())}
    if problem.user_count == 1:
        index_of[None] = 0
    for place, service in enumerate(services):
        if service.user not in index_of:
            raise InvalidRequestError.at(
                f"services[{place}].user",
                "is required when there are several users"
                if service.user is None
                else f"{excerpt(service.user)} is not the id of a user in channels.users",
            )
    return [index_of[service.user] for service in services]


def cell_warnings(cell: wire.Cell, problem: Problem) -> list[Finding]:
    return channel_warnings(cell.channels, problem)


def _check_reserved(reserved: list[int], subcarriers: int) -> None:
    if (highest := max(reserved)) >= subcarriers:
        raise InvalidRequestError.at(
            f"reserved_subcarriers[{reserved.index(highest)}]",
            f"{excerpt(highest)} is out of range; the subcarriers are 0 to {subcarriers - 1}",
        )


def index_by_id(items: Sequence[Named], path: str) -> dict[str, int]:
    index_of: dict[str, int] = {}
    for index, item in enumerate(items):
        if index_of.setdefault(item.id, index) != index:
            message = f"{excerpt(item.id)} is repeated from {path}[{index_of[item.id]}]"
            raise InvalidRequestError.at(f"{path}[{index}].id", f"{message}; ids must be unique")
    return index_of


def _noise_w(noise: wire.Noise, bandwidth_hz: float, subcarriers: int) -> Floats:
    if noise.density_dbm_hz is not None:
        density_w_hz = 10 ** ((noise.density_dbm_hz + (noise.figure_db or 0) - 30) / 10)
        return np.full(subcarriers, density_w_hz * bandwidth_hz / subcarriers)
    if noise.subcarrier_power_w is None:
        return np.full(subcarriers, noise.power_w, np.float64)
    if len(noise.subcarrier_power_w) != subcarriers:
        raise InvalidRequestError.at(
            "noise.subcarrier_power_w",
            f"has {len(noise.subcarrier_power_w)} values for {subcarriers} subcarriers",
        )
    return np.array(noise.subcarrier_power_w, np.float64)


def _nodes(
    radio: wire.Radio, users: list[wire.User] | None, user_count: int, relays: int
) -> tuple[Node, ...]:
    return _nodes_of(
        (radio.bs_max_power_w, radio.user_max_power_w, radio.relay_max_power_w),
        (radio.bs_efficiency, radio.user_efficiency, radio.relay_efficiency),
        tuple((u.id, u.max_power_w) for u in users) if users else ((None, None),) * user_count,
        relays,
    )


@functools.lru_cache(maxsize=32)  # A controller sends the same radios in every request.
def _nodes_of(
    caps_w: tuple[float | None, ...],
    efficiencies: tuple[float, ...],
    users: tuple[tuple[str | None, float | None], ...],
    relays: int,
) -> tuple[Node, ...]:
    bs, user, relay = (
        Node("", f"radio.{kind}_max_power_w", cap_w or math.inf, efficiency)
        for kind, cap_w, efficiency in zip(NODE_KINDS, caps_w, efficiencies, strict=True)
    )
    nodes = [replace(bs, name="the base station")]
    for index, (user_id, cap_w) in enumerate(users):
        node = replace(user, name="the user" if user_id is None else f"user {user_id!r}")
        if cap_w is not None:
            node = replace(node, cap_path=f"channels.users[{index}].max_power_w", max_power_w=cap_w)
        nodes.append(node)
    return (*nodes, *(replace(relay, name=f"relay {index}") for index in range(relays)))
