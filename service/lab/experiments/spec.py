"""One experiment, as `mtwf emulate`, `mtwf sweep` and `mtwf.lab` describe it."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ClassVar

from schemas.supply import Supply
from service.errors import InvalidRequestError
from service.lab.emulator.schedulers import SCHEDULERS
from service.lab.emulator.supplies import PROFILES, SupplyProfile, station_supply, supply_profile
from service.lab.experiments.cell_spec import CellSpec, OwnCellSpec, TraceSpec
from service.lab.experiments.flags import Spec, flag, number
from service.lab.sources import Source, read_object

MAX_DELAY_S = 0.1
DIAL_FLAGS = ("max_throughput_loss", "max_added_delay_s")
SUPPLY_CHANGES = ("max_sleep_s", "burst_share", *DIAL_FLAGS)


@dataclass(frozen=True)
class SupplySpec(Spec):
    """supply power"""

    supply: Source | None = flag(
        str, "meter what the nodes draw, and let them sleep", "|".join([*PROFILES, "FILE"])
    )
    max_sleep_s: float | None = number(
        float, 1e-6, 3600, "the base station's longest sleep (default: 1)"
    )
    burst_share: float | None = number(
        float, 1e-6, 1, "the share of the capacity that stays ready for a burst (default: 1)"
    )
    max_throughput_loss: float | None = number(
        float, 0, 0.95, "for /grants: the share of their throughput that downloads may lose"
    )
    max_added_delay_s: float | None = number(
        float, 0, 10, "for /grants: how much longer they may take besides (with a loss: 0.02)"
    )

    def supply_profile(
        self, station_cap_w: float | None = None, own: Supply | None = None
    ) -> SupplyProfile | None:
        """With `station_cap_w`, a profile's name stands for a base station of that cap alone.

        A site's `own` supply holds unless the flag is given.
        """
        given, changes = self.supply, [getattr(self, name) for name in SUPPLY_CHANGES]
        if own and given is None:
            return supply_profile(own.model_dump(exclude_none=True), *changes)
        if given is None:
            self.refuse(SUPPLY_CHANGES, "needs --supply")
            return None
        if (name := str(given).lower()) in PROFILES:
            profile = station_supply(name, station_cap_w) if station_cap_w else name
            return supply_profile(profile, *changes)
        if isinstance(given, str) and not Path(given).exists():
            names = ", ".join(PROFILES)
            raise InvalidRequestError(f"--supply must be {names} or a file, not {given}")
        document = read_object(given)
        try:
            return supply_profile(document, *changes)
        except InvalidRequestError as error:
            raise InvalidRequestError(f"{given}: {error.detail}", error.faults) from None


@dataclass(frozen=True)
class SiteSpec(CellSpec):
    """a site, or a request"""

    file: Source | None = flag(str, "in place of a preset", "FILE")
    file_bytes: float = number(float, 1, 1e10, "for a site: the size of a download", default=5e5)

    @functools.cached_property
    def document(self) -> dict[str, Any] | None:
        """Read once, since it may come from stdin."""
        return None if self.file is None else read_object(self.file)

    @property
    def is_site(self) -> bool:
        with contextlib.suppress(OSError):  # Flags that do not fit are named first.
            return self.preset == "macro" or not {"carriers", "carrier"}.isdisjoint(
                self.document or ()
            )
        return False


@dataclass(frozen=True)
class TrafficSpec(Spec):
    """traffic"""

    packets: list[str] | None = flag(
        str, "CSV traces, which the users take in turn; --traffic adds to them", "FILE", True
    )
    max_delay_s: float | None = number(
        float, 1e-6, 3600, f"the delay budget of those packets (default: {MAX_DELAY_S:g})"
    )
    best_effort: bool = flag(bool, "give those packets no deadline", default=False)
    load: float | None = number(
        float, 0, 1, "for a site: downloads on this share of the blocks, under proportional fair"
    )
    files_hz: float | None = number(float, 0, 1e5, "or so many a second, in the whole site")
    load_scale: float = number(float, 1e-6, 1e6, "make packets so many times as large", default=1.0)
    active_users: list[int] | None = number(
        int, 0, summary="how many have traffic, in each equal part of the run", is_list=True
    )


@dataclass(frozen=True)
class MotionSpec(Spec):
    """moving users"""

    doppler_hz: float = number(float, 0, 1e5, "each user's greatest Doppler shift", default=5.0)
    user_doppler_hz: list[float] | None = number(
        float, 0, 1e5, "in place of --doppler-hz: the users take these in turn", is_list=True
    )
    stated_doppler_factor: float | None = number(
        float, 0, 100, "the Doppler that the schedulers are told, over the true one (default: 1)"
    )
    delay_spread_s: float = number(float, 0, 1e-3, "of a TDL profile", default=300e-9)
    feedback_delay_s: float = number(float, 0, 3600, "age of a channel report", default=0.0)
    wideband_reports: bool | None = flag(bool, "report only the mean gain of each user's links")
    keep_gains: bool = flag(bool, "hold FILE's gains as they are, with no fading", default=False)

    def dopplers_hz(self, default: tuple[float, ...] = ()) -> list[float]:
        if "doppler_hz" not in self.given:
            return self.user_doppler_hz or [*default] or [self.doppler_hz]
        self.refuse(["user_doppler_hz"], "does not go with --doppler-hz")
        return [self.doppler_hz]


@dataclass(frozen=True)
class ModemSpec(Spec):
    """the modem"""

    modem: bool = flag(bool, "send NR grants, and lose some blocks", default=False)
    subcarrier_spacing_hz: float | None = number(
        float, 1, 1e9, "(default: each subcarrier of the cell is one resource block)"
    )
    mcs_table: int | None = number(int, 1, 2, "1 goes up to 64QAM, 2 up to 256QAM (default: 2)")
    target_bler: float | None = number(
        float, 1e-9, 0.5, "share of blocks that may be lost (default: 0.01, but 0.1 for /grants)"
    )
    margin_db: float | None = number(float, -30, 60, "added to every SNR threshold (default: 0)")
    receiver_loss_db: float | None = number(
        float, -30, 60, "how much worse the true receiver is (default: 0)"
    )
    outer_loop_step_db: float | None = number(
        float, 0, 10, "margin added for each lost block; 0 turns it off (default: 0.25)"
    )
    drx_cycle_s: float | None = number(
        float, 1e-3, 10, "in a site: users listen for 5 ms of each such cycle"
    )


@dataclass(frozen=True)
class ExperimentSpec(ModemSpec, MotionSpec, SupplySpec, TrafficSpec, TraceSpec, SiteSpec):
    """the run"""

    default_preset: ClassVar[str] = "lte"

    scheduler: list[str] | None = flag([*SCHEDULERS, "all"], "run side by side", is_list=True)
    frames: int = number(int, 1, 10**7, "in the run", default=2000)
    frame_s: float = number(float, 1e-6, 3600, "the length of each", default=0.01)
    queue_model: list[str] | None = flag(["ipp", "mm1"], "one run for each", is_list=True)
    laps: int = number(int, 1, 10**6, "replays of a reservation, with fresh traffic", default=200)
    url: str | None = flag(str, "the service to call (default: one of its own)", "URL")
    output: Path | None = flag(Path, "where to write", "DIR")
    records: bool = flag(bool, "also write each packet or download to packets.csv", default=False)
    # From Python: schedulers of one's own, by name.
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    @property
    def user_count(self) -> int:
        return self.users or len(self.packets or ()) or 1


@dataclass(frozen=True)
class SweepSpec(ExperimentSpec):
    """the sweep"""

    seeds: int = number(int, 1, 10_000, "how many, counted from --seed", default=5)
    dask_scheduler: str | None = flag(str, "run there (default: MTWF_DASK_SCHEDULER)", "ADDRESS")


@dataclass(frozen=True)
class DaySpec(SupplySpec, SiteSpec, OwnCellSpec):
    """the day"""

    day: list[Source] | None = flag(
        str,
        "for a site, a CSV file with an hour and a load in each line; for two-way relays, for how "
        "many hours the first so many users have traffic, such as 8:4 16:32 (default: an eighth "
        "of them for 8 hours, and all for 16)",
        "FILE|HOURS:USERS",
        is_list=True,
    )
    frames: int = number(int, 1, 10**7, "a run's length, in 10 ms; 800 for a site", default=300)
    frame_s: float | None = number(float, 1e-6, 1, "for a site: of /grants (default: five slots)")
    url: str | None = flag(str, "ask this service instead of solving in this process", "URL")
    dask_scheduler: str | None = flag(str, "for a site: run there", "ADDRESS")
    output: Path | None = flag(Path, "for a site: where to write", "DIR")
    # A site's carriers have supplies of their own, which this default does not replace.
    supply: Source | None = flag(str, "in place of a site's own", "PROFILE|FILE", default="3gpp")

    def experiment(self) -> ExperimentSpec:
        """Its cell and its supply."""
        shared = {f.name for part in (SiteSpec, SupplySpec) for f in fields(part)} & {*self.given}
        values = {name: getattr(self, name) for name in shared}
        return ExperimentSpec(given=tuple(sorted(shared)), **values)


@dataclass(frozen=True)
class ScenarioSpec(SiteSpec, OwnCellSpec):
    """output"""

    output: Path | None = flag(Path, "where to write (default: stdout)", "FILE")
    supply: str | None = flag(PROFILES, "a site's radio; by default its own, or 64t64r")


@dataclass(frozen=True)
class PlotSpec(Spec):
    file: Source = flag(str, "the request")
    answer: Source | None = flag(str, "its answer")
    url: str | None = flag(str, "the service to ask")
    output: Path | None = flag(Path, "where to write")
