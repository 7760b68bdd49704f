"""What each experiment varies, and one draw of it. docs/study.md gives the reasons."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from schemas.requests import AllocateRequest
from service.numerics.arrays import Floats
from service.operations import allocate
from service.settings import Limits

PAPER_SCHEMES = ("mtwf", "ma", "mwf", "mga")
CURVES = (*PAPER_SCHEMES, "certified", "bound")
SUBCARRIERS = 16
BANDWIDTH_HZ = 16.0  # With the paper's noise density of 1, each subcarrier then has 1 W of noise.
MOST_RELAYS = 12

Measure = Literal["efficiency_bit_per_j", "energy_over_ma", "energy_db_j_per_bit"]


@dataclass(frozen=True)
class Point:
    """Rates are in bit/s/Hz: the mean of each service's two directions."""

    rates: tuple[float, ...] = (0.5, 0.5)
    downlink_share: float = 0.5
    plc: float = 1.0
    relays: int = 6
    population: int = 30
    generations: int = 60
    rate_generations: int = 30

    @property
    def total_bps(self) -> float:
        return 2 * sum(self.rates) * BANDWIDTH_HZ


@dataclass(frozen=True)
class Experiment:
    title: str
    x_name: str
    x_label: str
    measure: Measure
    points: dict[tuple[float | None, float], Point]  # By the second service's rate, if any, and x.
    is_x_logarithmic: bool = False


def make_experiments(base: Point) -> dict[str, Experiment]:
    def sweep(changes: dict[float, dict[str, Any]]) -> dict[tuple[float | None, float], Point]:
        return {(None, x): dataclasses.replace(base, **change) for x, change in changes.items()}

    shares = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
    rates = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2)
    generations = [g for g in (0, 1, 2, 5, 10, 20, 40, 60, 100, 150) if g <= 2.5 * base.generations]
    return {
        "rates": Experiment(
            "The two services' rates",
            "first_rate_bps_per_hz",
            "First service, each way (bit/s/Hz)",
            "efficiency_bit_per_j",
            {(b, a): dataclasses.replace(base, rates=(a, b)) for b in (0.025, 0.5) for a in rates},
            is_x_logarithmic=True,
        ),
        "downlink_share": Experiment(
            "Asymmetry between the directions",
            "downlink_share",
            "Downlink's share of each service's rate",
            "efficiency_bit_per_j",
            sweep({x: {"downlink_share": x} for x in shares}),
        ),
        "service_ratio": Experiment(
            "Asymmetry between the services",
            "first_service_share",
            "First service's share of the total rate",
            "efficiency_bit_per_j",
            sweep({x: {"rates": (x, 1 - x)} for x in shares}),
        ),
        "plc": Experiment(
            "Channel difference",
            "plc",
            "PLC (gain = random number to the power PLC)",
            "energy_over_ma",
            sweep({x: {"plc": x} for x in (0, 0.5, 1, 2, 3, 4)}),
        ),
        "services": Experiment(
            "Number of services, at a fixed total rate",
            "services",
            "Services on 16 subcarriers",
            "energy_over_ma",
            sweep({x: {"rates": (1 / x,) * x} for x in (1, 2, 4, 8, 12, 16)}),
        ),
        "relays": Experiment(
            "Number of relays",
            "relays",
            "Relays",
            "energy_db_j_per_bit",
            sweep({x: {"relays": x} for x in (1, 2, 3, 4, 6, 9, MOST_RELAYS)}),
        ),
        "rate_iterations": Experiment(
            "Iterations of the rate allocation",
            "rate_generations",
            "Generations of MGA's inner search",
            "energy_db_j_per_bit",
            sweep({x: {"rate_generations": x} for x in (1, 3, 10, 30, 100, 200)}),
            is_x_logarithmic=True,
        ),
        "assignment_iterations": Experiment(
            "Iterations of the subcarrier assignment",
            "generations",
            "Generations of the assignment search",
            "energy_db_j_per_bit",
            sweep({x: {"generations": x} for x in generations}),
        ),
    }


def draw_powers_w(point: Point, seed: int, draw: int) -> Floats:
    """The exact total power of each of CURVES. A draw has the same channels at every point."""
    rng = np.random.default_rng([seed, draw])
    gains = rng.exponential(size=(2, MOST_RELAYS, SUBCARRIERS))[:, : point.relays] ** point.plc
    shares = {"downlink": point.downlink_share, "uplink": 1 - point.downlink_share}
    scenario = {
        "bandwidth_hz": BANDWIDTH_HZ,
        "noise": {"power_w": BANDWIDTH_HZ / SUBCARRIERS},
        "channels": {"bs_relay": gains[0].tolist(), "user_relay": gains[1].tolist()},
        "services": [
            {"id": str(index)}
            | {way: {"rate_bps": 2 * rate * share * BANDWIDTH_HZ} for way, share in shares.items()}
            for index, rate in enumerate(point.rates)
        ],
    }
    effort = {
        "seed": int(rng.integers(2**31)),
        "population": point.population,
        "generations": point.generations,
        "rate_generations": point.rate_generations,
    }
    limits = Limits.model_construct(time_limit_s=86400.0)  # No clock may shape a result.
    answers = [
        allocate(AllocateRequest.model_validate(scenario | {"options": options}), limits)
        for options in [*(effort | {"algorithm": scheme} for scheme in PAPER_SCHEMES), {}]
    ]
    return np.array(
        [answer["total_power_w"] for answer in answers] + [answers[-1]["lower_bound_w"]]
    )
