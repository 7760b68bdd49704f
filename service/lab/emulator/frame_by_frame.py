"""The two-way relays' frames as requests for /schedule, and its answers, checked."""

from typing import Any

import numpy as np

from service.client import Document
from service.lab.emulator.air import Grant, RelayDecision, RelayReport, Rows
from service.lab.emulator.decisions import ROUNDING_S, require
from service.lab.emulator.wire_scheduler import WireScheduler, stated_bler, user_field
from service.model.modem import grant_formats

POWERS = ("bs_power_w", "user_power_w", "relay_power_w")
CELL_FIELDS = ("bandwidth_hz", "noise", "radio", "reserved_subcarriers")


class FrameByFrame(WireScheduler):
    def _describe_cell(self, report: RelayReport) -> Document:
        experiment, conditions = self._experiment, self._experiment.conditions
        request = {n: experiment.request[n] for n in CELL_FIELDS if n in experiment.request}
        gains = report.gains.view()
        gains.flags.writeable = False  # The other schedulers get the same array.
        request |= {"frame_s": conditions.frame_s, "bs_relay": gains[0], "user_relay": gains[1]}
        if users := experiment.request["channels"].get("users"):
            request |= {"users": users, "user_relay": gains[1:]}
        names = list(map(user_field, experiment.user_ids))
        if conditions.modem:
            margins = zip(names, report.margin_db.reshape(-1, 2).tolist(), strict=True)
            links = [name | {"downlink_db": down, "uplink_db": up} for name, (down, up) in margins]
            request["modem"] = conditions.modem.model_dump(exclude_none=True) | {
                "link_margins": links
            }
        if experiment.stated_doppler_hz.any():
            request["motion"] = [
                name | {"doppler_hz": doppler_hz, "report_age_s": conditions.feedback_delay_s}
                for name, doppler_hz in zip(
                    names, experiment.stated_doppler_hz.tolist(), strict=True
                )
            ]
        return request

    def _read(self, answer: Document, report: RelayReport, **common: Any) -> RelayDecision:
        experiment, frame_s = self._experiment, self._experiment.conditions.frame_s
        start_s = float(answer.get("start_s") or 0)
        active_s = float(answer.get("active_s", frame_s - start_s))
        is_inside = 0 <= start_s <= start_s + active_s <= frame_s + ROUNDING_S
        require(is_inside, "bad_window", "start_s and active_s do not lie within the frame")
        used = answer.get("subcarriers", ())
        rows = rows_of(used, [self._user_index[row.get("user")] for row in used])
        self._check_rows(rows)
        grants = [self._grant(grant, active_s) for grant in answer.get("grants", ())]
        owner = dict(zip(rows.subcarrier.tolist(), rows.user.tolist(), strict=True))
        room_bits = np.zeros(len(report.margin_db))
        for grant in grants:
            owners, count = set(map(owner.get, grant.subcarriers)), len(grant.subcarriers)
            is_own = owners == {grant.flow // 2} and len(set(grant.subcarriers)) == count
            require(is_own, "bad_grant", "a grant's subcarriers are not its user's, each once")
            require(not room_bits[grant.flow], "bad_grant", "a user has two grants in a direction")
            require(grant.bits > 0, "bad_grant", "a grant holds no bits")
            room_bits[grant.flow] = grant.bits
        self._check_room(common["taken_bits"], room_bits)
        filled = [(grant, experiment.queues_of_flow[grant.flow]) for grant in grants]
        return RelayDecision(rows=rows, grants=filled, start_s=start_s, active_s=active_s, **common)

    def _check_rows(self, rows: Rows) -> None:
        problem, used = self._experiment.problem, set(rows.subcarrier.tolist())
        require(len(used) == len(rows.subcarrier), "overlap", "a subcarrier is given twice")
        require(
            all(0 <= n < len(problem.noise_w) for n in used)
            and used.isdisjoint(problem.reserved_subcarriers)
            and ((rows.relay >= 0) & (rows.relay < self._experiment.relay_count)).all(),
            "out_of_range",
            "a subcarrier or a relay is not the cell's to use",
        )
        is_power = (rows.power_w >= 0) & (rows.power_w < np.inf)
        require(is_power.all(), "out_of_range", "a power is negative or not finite")

    def _grant(self, given: Document, active_s: float) -> Grant:
        experiment, modem = self._experiment, self._experiment.modem
        grant = Grant(self._flow(given), float(given["bits"]), list(map(int, given["subcarriers"])))
        if modem is None:
            return grant
        cycles = modem.cycles_per_frame * active_s / experiment.conditions.frame_s
        is_whole = cycles > 0.5 and abs(cycles - round(cycles)) < 1e-6
        require(is_whole, "bad_window", "active_s is not a whole number of relay cycles")
        mcs, block_bits = int(given["mcs"]), int(given["block_bits"])
        sizes = grant_formats(modem, len(experiment.problem.noise_w)).block_bits
        require(
            0 <= mcs < len(sizes) and block_bits == sizes[mcs, len(grant.subcarriers)],
            "bad_grant",
            f"MCS {mcs} on {len(grant.subcarriers)} subcarriers has no block of {block_bits} bits",
        )
        return grant._replace(mcs=mcs, block_bits=block_bits, stated_bler=stated_bler(given))


def rows_of(rows: list[Document], users: list[int]) -> Rows:
    index, relay = (np.array([row[name] for row in rows], np.int32) for name in ("index", "relay"))
    power_w = np.array([[row[name] for name in POWERS] for row in rows], float).reshape(-1, 3)
    return Rows(index, np.array(users, np.int32), relay, power_w)
