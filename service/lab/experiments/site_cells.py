"""A site's carriers, each with its share of the users, as cells that the emulator can run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from service.errors import InvalidRequestError
from service.lab.emulator.experiment import Conditions, Experiment
from service.lab.emulator.slotted.building import background_load, capacity_bps, slotted_experiment
from service.lab.emulator.slotted.cell import Links
from service.lab.emulator.slotted.macro import UPLINK_LOSS_DB, drawn_links, drawn_sinr_db, ranks
from service.lab.emulator.standard.layout import DOPPLER_HZ
from service.lab.emulator.supplies import SupplyProfile
from service.lab.experiments.recorded_links import RecordedLinks
from service.lab.experiments.site import Document, SiteCarrier
from service.lab.experiments.spec import ExperimentSpec
from service.lab.presets import FILE_KIND, STANDARD_CELLS
from service.lab.text import si
from service.numerics.arrays import Floats
from service.settings import Limits
from service.wire.limits import enforce

LOADED_USERS = 10  # For each carrier, where downloads are spread over users that are not given.
DOPPLER_AT_HZ = 3.5e9
SEEDS_APART = 2**32  # Between carriers, so that no run of a sweep repeats another's draws.


class Dial(NamedTuple):
    max_throughput_loss: float
    max_added_delay_s: float


@dataclass(frozen=True)
class SiteCell:
    """It is small, so that it can go to another process and be built there."""

    spec: ExperimentSpec
    carrier: SiteCarrier
    conditions: Conditions
    users: range  # Of the site's.
    sinr_db: Floats  # (users, snapshots): one layer's, on the downlink
    snapshot_s: float | None  # Of a log. Without one, the links fade.

    @property
    def file_bits(self) -> float:
        return 8 * self.spec.file_bytes

    @property
    def doppler_hz(self) -> list[float]:
        scale = self.carrier.frequency_hz / DOPPLER_AT_HZ
        return self.spec.dopplers_hz(tuple(scale * hz for hz in DOPPLER_HZ))

    @property
    def fading_model(self) -> str:
        return self.spec.channel or STANDARD_CELLS["macro"].channel

    @property
    def words(self) -> str:
        own = self.carrier
        duplex = "FDD" if set(own.pattern) == {"F"} else f"TDD {own.pattern}"
        return (
            f"{own.carrier.resource_blocks} resource blocks in {si(own.width_hz, 'Hz', 3)}, "
            f"{duplex}, {si(own.radio.bs_max_power_w, 'W')}, {len(self.users)} user(s)"
        )

    def experiment(self, files_hz: float | None = None) -> Experiment:
        return slotted_experiment(
            *self._standing(),
            self.conditions,
            site_traffic(self.spec),
            file_bits=self.file_bits,
            files_hz=files_hz,
            load=self.spec.load,
            drx_cycle_s=self.spec.drx_cycle_s,
        )

    def capacity_bps(self) -> float:
        return capacity_bps(*self._standing(), self.conditions, self.file_bits)

    def background_load(self) -> float:
        return background_load(*self._standing(), self.conditions, site_traffic(self.spec))

    def with_dial(self, dial: Dial | None) -> Self:
        assert self.conditions.supply is not None
        supply = self.conditions.supply.supply.model_copy(update=dial._asdict() if dial else {})
        profile = self.conditions.supply._replace(supply=supply)
        return replace(self, conditions=replace(self.conditions, supply=profile))

    def _standing(self) -> tuple[Document, Document, Links]:
        own, spec, users = self.carrier, self.spec, len(self.users)
        carrier = own.carrier.model_dump(exclude_none=True) | spec.chosen(
            "mcs_table", "target_bler"
        )
        sinr_db = np.stack([self.sinr_db, self.sinr_db - UPLINK_LOSS_DB]) + own.sinr_offset_db
        if self.snapshot_s:
            flat = np.ones((users, 1, own.carrier.resource_blocks), np.float32)
            layers = np.ones((2, users), np.int32)
            links = Links(10 ** (sinr_db / 10), layers, flat, np.zeros(users), self.snapshot_s)
        else:
            model, seed = self.fading_model, self.conditions.seed
            links = replace(
                drawn_links(carrier, users, seed, self.doppler_hz, model, spec.delay_spread_s),
                sinr=10 ** (sinr_db / 10),
                layers=np.minimum(ranks(sinr_db[..., 0]), own.max_layers),
            )
        return carrier, own.radio.model_dump(exclude_none=True), links


def site_supplies(
    spec: ExperimentSpec, carriers: Sequence[SiteCarrier]
) -> list[SupplyProfile | None]:
    bare = [own.name for own in carriers if not own.supply]
    if not spec.supply and 0 < len(bare) < len(carriers):
        raise InvalidRequestError(f"{bare[0]} has no supply, though other carriers have; add one")
    return [spec.supply_profile(own.radio.bs_max_power_w, own.supply) for own in carriers]


def site_traffic(spec: ExperimentSpec) -> list[str]:
    """A load or a rate of downloads brings them, and nothing else that is not asked for."""
    if spec.load is None and spec.files_hz is None:
        return spec.traffic or list(STANDARD_CELLS["macro"].traffic)
    return [*(spec.traffic or ()), *[FILE_KIND] * (FILE_KIND not in (spec.traffic or ()))]


def site_users(spec: ExperimentSpec, carriers: int, log: RecordedLinks | None = None) -> int:
    has_downloads = spec.load is not None or spec.files_hz is not None
    given = max(len(spec.packets or ()), log.links if log else 0)
    users = spec.users or (
        max(given, carriers) if given else carriers * LOADED_USERS**has_downloads
    )
    if users < carriers:
        raise InvalidRequestError(f"--users must be at least {carriers}, one for each carrier")
    enforce(Limits(), "max_users", users, "", "users")
    return int(users)


def site_cells(
    spec: ExperimentSpec,
    carriers: Sequence[SiteCarrier],
    conditions: Sequence[Conditions],
    users: int,
    log: RecordedLinks | None = None,
) -> list[SiteCell]:
    """The carriers share the users by their downlinks' widths, each from weak to strong ones."""
    drawn_db = drawn_sinr_db(users, spec.seed)
    counts = _shares(users, [carrier.downlink_hz for carrier in carriers])
    quantiles = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    if len(carriers) > 1:
        drawn_db[np.argsort(quantiles, kind="stable")] = np.sort(drawn_db)
    cells = []
    for index, (carrier, own) in enumerate(zip(carriers, conditions, strict=True)):
        span = range(sum(counts[:index]), sum(counts[: index + 1]))
        table = spec.mcs_table or carrier.carrier.mcs_table
        sinr_db, step_s = log.sampled(users, own.run_s, table) if log else (drawn_db[:, None], None)
        own = replace(own, seed=own.seed + index * SEEDS_APART)
        if own.recordings and len(carriers) > 1:
            traces = own.recordings.traces
            in_turn = [traces[user % len(traces)] for user in span[: len(traces)]]
            own = replace(own, recordings=own.recordings._replace(traces=in_turn))
        cells.append(SiteCell(spec, carrier, own, span, sinr_db[span], step_s))
    return cells


def _shares(users: int, weights: Sequence[float]) -> list[int]:
    """Sainte-Laguë's, after one for each."""
    counts = [1] * len(weights)
    for _ in range(users - len(weights)):
        counts[int(np.argmax(np.divide(weights, np.add(counts, 0.5))))] += 1
    return counts
