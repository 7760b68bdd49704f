"""Settings, each also read from an `MTWF_*` environment variable of the same name."""

from typing import Annotated

from pydantic import Field, NonNegativeInt, PositiveInt, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

MIB = 2**20
ROUTES_WITH_KERNELS = ("grants", "schedule", "allocate")


class Limits(BaseSettings):
    """What one request may ask for. The workers enforce these."""

    model_config = SettingsConfigDict(env_prefix="MTWF_", env_ignore_empty=True, frozen=True)

    time_limit_s: float = Field(default=10.0, gt=0, le=86400)
    max_body_bytes: PositiveInt = 64 * MIB
    max_nesting: int = Field(default=16, ge=8, le=128)
    max_subcarriers: PositiveInt = 65_536
    max_relays: PositiveInt = 128
    max_services: PositiveInt = 512
    max_users: PositiveInt = 128
    max_grants_services: PositiveInt = 4_000
    max_grants_users: PositiveInt = 1_000
    max_gains: PositiveInt = 2_500_000
    max_pairings: PositiveInt = 2_000_000
    max_queue_entries: PositiveInt = 200_000
    max_slots: PositiveInt = 1_280
    max_batch_size: PositiveInt = 256
    max_population: PositiveInt = 1_000
    max_generations: PositiveInt = 100_000
    max_search_effort: PositiveInt = 2_000_000_000

    @model_validator(mode="before")
    @classmethod
    def _extend_to_grants(cls, given: dict[str, object]) -> dict[str, object]:
        """A limit on users or services that is set holds for /grants too, unless its own is."""
        shared = {"max_grants_users": "max_users", "max_grants_services": "max_services"}
        return {own: given[name] for own, name in shared.items() if name in given} | given

    @staticmethod
    def variable(name: str) -> str:
        return f"MTWF_{name.upper()}"


class Settings(Limits):
    """The server's settings."""

    host: str = "127.0.0.1"
    port: int = Field(default=8000, ge=0, le=65535)
    workers: PositiveInt | None = None
    frame_workers: NonNegativeInt | None = None
    max_queue: NonNegativeInt = 64
    max_buffered_bytes: PositiveInt = 256 * MIB
    api_key: SecretStr | None = None
    dask_scheduler: str | None = None
    log_requests: bool = True
    warm_routes: Annotated[tuple[str, ...], NoDecode] = ROUTES_WITH_KERNELS

    @field_validator("warm_routes", mode="before")
    @classmethod
    def _read_routes(cls, routes: object) -> object:
        if not isinstance(routes, str):
            return routes
        names = [name.lstrip("/") for name in routes.lower().replace(",", " ").split()]
        if names != ["none"] and not set(names) <= set(ROUTES_WITH_KERNELS):
            raise ValueError(f"must be none, or some of {', '.join(ROUTES_WITH_KERNELS)}")
        return [name for name in names if name != "none"]

    @field_validator("port", mode="before")
    @classmethod
    def _pass_over_service_link(cls, port: object) -> object:
        """Kubernetes sets MTWF_PORT to tcp://ADDRESS:PORT beside a Service that is named mtwf."""
        is_link = isinstance(port, str) and port.startswith("tcp://")
        return cls.model_fields["port"].default if is_link else port

    @property
    def limits(self) -> Limits:
        """The part that workers get, which holds no secret."""
        return Limits(**self.model_dump(include=set(Limits.model_fields)))
