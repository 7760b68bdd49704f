"""Each link's part of the Lagrangian, and the rates that minimise it: its best response.

A flow's multiplier is what one nat is worth to it, in watts. A link's value is its weighted power
less the worth of what it carries, so a link is worth opening where its value is negative.
Links are solved in batches, by steps without a branch, which compile to vector instructions.
"""

from service.model.link import Link, best_drive, couplings, high_rate_costs, snr_costs
from service.numerics.arrays import Floats
from service.numerics.compiled import inline_kernel
from service.numerics.logarithm import inline_log

# The rows of a batch. It is given a link's four losses, and three terms for each direction.
LINK, MULTIPLIER, MAX_NATS, MAX_SNR = 0, 4, 6, 8
VALUE, DRIVE, SNR, NATS, STEP = 10, 11, 12, 14, 16
BATCH_SHAPE = 17, 136  # Within the first cache; rows of 128 would evict each other.
SETTLED_STEP, MOST_STEPS = 0.01, 30
STEPS_FOR_ALL = 2  # Few links need more, and those go on alone.


@inline_kernel
def respond(batch: Floats, count: int, snr_gap: float) -> None:
    """The local minimum of each value nearest to the high-rate solution; zeros if there is none.

    Good for searching. The proof in `bound` does not rely on it being the global minimum.
    """
    for i in range(count):
        link = _link(batch, i)
        batch[DRIVE, i] = best_drive(link, *_wanted_snrs(batch, i, high_rate_costs(link), snr_gap))
    for _ in range(STEPS_FOR_ALL):
        for i in range(count):
            _step(batch, i, snr_gap)
    for i in range(count):
        for _ in range(MOST_STEPS):
            if abs(batch[STEP, i]) < SETTLED_STEP:
                break
            _step(batch, i, snr_gap)
    for i in range(count):
        _settle(batch, i, snr_gap)


@inline_kernel
def _link(batch: Floats, i: int) -> Link:
    return Link(batch[LINK, i], batch[LINK + 1, i], batch[LINK + 2, i], batch[LINK + 3, i])


@inline_kernel
def _wanted_snrs(
    batch: Floats, i: int, costs: tuple[float, float], snr_gap: float
) -> tuple[float, float]:
    down = batch[MULTIPLIER, i] * (1 / costs[0]) - snr_gap
    up = batch[MULTIPLIER + 1, i] * (1 / costs[1]) - snr_gap
    return min(max(down, 0.0), batch[MAX_SNR, i]), min(max(up, 0.0), batch[MAX_SNR + 1, i])


@inline_kernel
def _step(batch: Floats, i: int, snr_gap: float) -> None:
    """Newton's method in the logarithm of the drive, with the SNRs following it."""
    link, drive = _link(batch, i), batch[DRIVE, i]
    inverse = 1 / drive
    noise_down, noise_up = couplings(link)[0] * inverse, couplings(link)[1] * inverse
    cost_down, cost_up = snr_costs(link, drive, inverse)
    down, up = _wanted_snrs(batch, i, (cost_down, cost_up), snr_gap)
    rising, falling = drive * (1 + down + up), noise_down * down + noise_up * up
    relief_down = (drive - noise_down) ** 2 * (1 / cost_down) * (down + snr_gap)
    relief_up = (drive - noise_up) ** 2 * (1 / cost_up) * (up + snr_gap)
    curvature = rising + falling
    curvature -= relief_down if (down > 0) & (down < batch[MAX_SNR, i]) else 0.0
    curvature -= relief_up if (up > 0) & (up < batch[MAX_SNR + 1, i]) else 0.0
    step = (falling - rising) / max(curvature, 0.2 * (rising + falling))
    step = min(max(step, -0.7), 0.7) if down + up > 0 else 0.0
    batch[STEP, i], batch[SNR, i], batch[SNR + 1, i] = step, down, up
    batch[VALUE, i] = drive + cost_down * down + cost_up * up - 0.5 * step * (falling - rising)
    batch[DRIVE, i] = drive * (2 + step) / (2 - step)


@inline_kernel
def _settle(batch: Floats, i: int, snr_gap: float) -> None:
    """Take the worth of the nats off the power."""
    is_open = (abs(batch[STEP, i]) < SETTLED_STEP) & (batch[SNR, i] + batch[SNR + 1, i] > 0)
    value_w = batch[VALUE, i] - _worth_w(batch, i, 0, snr_gap, is_open)
    value_w -= _worth_w(batch, i, 1, snr_gap, is_open)
    batch[VALUE, i], batch[DRIVE, i] = value_w if is_open else 0.0, batch[DRIVE, i] * is_open


@inline_kernel
def _worth_w(batch: Floats, i: int, direction: int, snr_gap: float, is_open: bool) -> float:
    snr, most = batch[SNR + direction, i] * is_open, batch[MAX_NATS + direction, i]
    nats = inline_log(1 + snr * (1 / snr_gap))
    nats = nats if snr < batch[MAX_SNR + direction, i] else most
    batch[SNR + direction, i], batch[NATS + direction, i] = snr, nats
    return float(batch[MULTIPLIER + direction, i] * nats)
