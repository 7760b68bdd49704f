"""A site: the standing part of a /grants request, for each of its carriers."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from schemas.base import Items, RequestModel
from schemas.carrier import Carrier
from schemas.grants import CappedRadio, GrantsRequest
from schemas.scenario import Name
from schemas.supply import Draw, Layers, Supply
from service.errors import FieldFault, InvalidRequestError
from service.lab.emulator.slotted.macro import RADIO, macro_carrier
from service.lab.emulator.supplies import PROFILES, station_supply
from service.lab.experiments.spec import SiteSpec
from service.lab.link_figures import WIDEST_CARRIER_BLOCKS
from service.lab.sources import Source, note
from service.model.modem import SUBCARRIERS_PER_BLOCK
from service.settings import Limits
from service.wire.faults import excerpt, validate
from service.wire.grants import to_standard_frame

Document = dict[str, Any]

MOST_CARRIERS = 6  # A day tries each set of them.
MEASURED_RADIO = "64t64r"
STANDING_FIELDS = ("carrier", "radio", "supply")


class SiteCarrier(RequestModel):
    name: Name
    carrier: Carrier
    radio: CappedRadio
    supply: Supply | None = None
    off_w: Draw | None = None
    frequency_hz: Annotated[float, Field(ge=1e8, le=1e11)] = 3.5e9
    max_layers: Layers = 4
    sinr_offset_db: Annotated[float, Field(ge=-60, le=60)] = 0.0

    @property
    def pattern(self) -> str:
        return self.carrier.pattern or self.carrier.slots

    @property
    def slot_s(self) -> float:
        return 15 / self.carrier.subcarrier_spacing_hz

    @property
    def width_hz(self) -> float:
        spacing_hz = self.carrier.subcarrier_spacing_hz
        return self.carrier.resource_blocks * SUBCARRIERS_PER_BLOCK * spacing_hz

    @property
    def downlink_hz(self) -> float:
        """Its width, for the share of the time that it has a downlink."""
        return self.width_hz * sum(map(self.pattern.count, "DSF")) / len(self.pattern)


class Site(RequestModel):
    carriers: Annotated[Items[SiteCarrier], Field(min_length=1, max_length=MOST_CARRIERS)]


def site_carriers(spec: SiteSpec) -> list[SiteCarrier]:
    spec.refuse(("reserve", "only_users", "only_relays"), "does not go with a site")
    if spec.relays:
        raise InvalidRequestError("--relays does not go with a site, which has none")
    if spec.document is not None:
        spec.refuse(("preset", "subcarriers"), "does not go with a site file")
        return read_site(spec.document, spec.file or "")
    if (blocks := spec.preset_cell().subcarriers) > WIDEST_CARRIER_BLOCKS:
        raise InvalidRequestError("--subcarriers must be at most 275, NR's widest carrier")
    return _checked(
        {"carriers": {"name": "macro", "carrier": macro_carrier(blocks), "radio": RADIO}}
    )


def site_document(carriers: Sequence[SiteCarrier], profile: str | None) -> Document:
    """With the figures of each supply spelled out, to be edited."""
    written = []
    for own in carriers:
        fields = own.model_dump(exclude_unset=True, exclude={"carrier": {"first_slot", "slots"}})
        if profile or not own.supply:
            fields["supply"] = station_supply(profile or MEASURED_RADIO, own.radio.bs_max_power_w)
        written.append(fields)
    return {"carriers": written}


def read_site(document: Document, source: Source) -> list[SiteCarrier]:
    """A request for /grants is a site of one carrier."""
    is_one = "carriers" not in document
    if is_one:
        of_frame = [
            n for n in document if n in GrantsRequest.model_fields and n not in STANDING_FIELDS
        ]
        if of_frame:
            note(f"{source}: a site has no {', '.join(of_frame)}, which were passed over")
        kept = {name: value for name, value in document.items() if name not in of_frame}
        document = {"carriers": [{"name": "carrier"} | kept]}
    try:
        return _checked(document)
    except InvalidRequestError as error:
        faults = [FieldFault(p.removeprefix("carriers[0]." * is_one), m) for p, m in error.faults]
        detail = InvalidRequestError.of(faults).detail if faults else error.detail
        raise InvalidRequestError(f"{source}: {detail}", faults) from None


def _checked(document: Document) -> list[SiteCarrier]:
    given = document["carriers"]
    if isinstance(given := [given] if isinstance(given, dict) else given, list):
        given = [_completed(c, i) if isinstance(c, dict) else c for i, c in enumerate(given)]
    carriers = validate(Site, document | {"carriers": given}).carriers
    for index, own in enumerate(carriers):
        path = f"carriers[{index}]"
        if own.name in (other.name for other in carriers[:index]):
            raise InvalidRequestError.at(f"{path}.name", f"{excerpt(own.name)} is taken")
        if not own.downlink_hz:
            raise InvalidRequestError.at(f"{path}.carrier.pattern", "has no downlink slot")
        if own.off_w and own.supply and own.supply.bs and own.off_w > own.supply.bs.idle_w:
            raise InvalidRequestError.at(f"{path}.off_w", "is above the supply's idle_w")
        clock = {"first_slot": 0, "pattern": own.pattern, "slots": own.pattern[0]}
        own.carrier = own.carrier.model_copy(update=clock)
        idle = GrantsRequest(
            carrier=own.carrier, radio=own.radio, supply=own.supply, users=[], services=[]
        )
        try:
            to_standard_frame(idle, Limits(), [])  # Refuses what the service would.
        except InvalidRequestError as error:
            faults = [FieldFault(f"{path}.{field}", cause) for field, cause in error.faults]
            raise InvalidRequestError(error.detail, faults) from None
    return carriers


def _completed(given: Document, index: int) -> Document:
    """A site needs no frame's `slots`, and its `supply` may name a profile."""
    carrier, radio, supply = map(given.get, STANDING_FIELDS)
    if isinstance(carrier, dict) and carrier.get("pattern"):
        given = given | {"carrier": carrier | {"slots": "D"}}
    elif isinstance(carrier, dict) and not carrier.get("slots"):
        path = f"carriers[{index}].carrier.pattern"
        raise InvalidRequestError.at(path, "is required, such as DDDSU, or F for FDD")
    if isinstance(supply, str):
        if supply.lower() not in PROFILES:
            cause = f"must be an object or one of {', '.join(PROFILES)}, not {excerpt(supply)}"
            raise InvalidRequestError.at(f"carriers[{index}].supply", cause)
        cap_w = radio.get("bs_max_power_w") if isinstance(radio, dict) else None
        if not (isinstance(cap_w, int | float) and 0 < cap_w < 1e9):  # `radio` is to blame.
            cap_w = RADIO["bs_max_power_w"]
        given = given | {"supply": station_supply(supply.lower(), cap_w)}
    return given
