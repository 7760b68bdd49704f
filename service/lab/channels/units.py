"""A file's values as linear power gains."""

from collections.abc import Sequence

import numpy as np

from service.errors import InvalidRequestError
from service.lab.channels.stored import Declared, Note
from service.numerics.arrays import Floats

UNITS = {
    "linear": "linear power gains",
    "db": "gains in dB",
    "amplitude": "amplitudes",
    "loss-db": "losses in dB",
    "gain-db": "gains in dB",  # As `db`, but never doubted.
}
USUAL_LOSSES_DB = 60.0, 250.0  # Of a file's median. Raw captures and SNRs lie below.
USUAL_LEVELS_DB = 1.5, 300.0  # Of the median size, whatever the sign.
BALANCE = 0.25  # Mean over deviation. Rayleigh fading of mean 1 has 0.45 in dB.
PLACEHOLDER_DISTANCE_DB = 40.0  # So far from the median, exactly 0 dB is no measurement.
LARGEST_GAIN = 1e100  # Sums and scaling must stay finite.


def as_power_gains(
    values: np.ndarray,
    axes: Sequence[str],
    stated: str | None,
    default: str,
    declared: Declared,
    note: Note,
) -> tuple[Floats, str]:
    """The gains, and in words what the values were taken for. `stated` is the file's own unit."""
    flag, dead_flag = declared.flag("unit"), declared.flag("missing-is-dead")
    unit = declared.unit or stated or default
    meaning = UNITS[unit]
    if np.iscomplexobj(values):
        if declared.unit not in (None, "amplitude"):
            raise InvalidRequestError(f"complex values are coefficients h, not {flag} {unit}")
        unit, meaning = "amplitude", "complex coefficients"
        values = np.abs(values.astype(np.complex128))
    else:
        if declared.unit is None:
            meaning += " (as the file says)" if stated else f" (the default; see {flag})"
        elif stated and UNITS[stated] != meaning:
            note(f"the file speaks of {UNITS[stated]}, but {flag} {unit} holds")
        values = values.astype(np.float64)
        is_assumed = not (declared.unit or stated)
        _doubt_the_sign(values, unit, is_assumed, flag, note)
    is_missing = np.isnan(values)
    if unit in ("db", "loss-db") and abs(_median(values)) > PLACEHOLDER_DISTANCE_DB:
        is_missing |= values == 0
    with np.errstate(over="ignore"):
        if unit.endswith("db"):
            gains = 10 ** ((-values if unit == "loss-db" else values) / 10)
        else:
            gains = values**2 if unit == "amplitude" else values
    if declared.missing_is_dead and is_missing.any():
        note(f"{is_missing.sum()} missing value(s) are taken as dead")
        gains, is_missing = np.where(is_missing, 0.0, gains), np.zeros_like(is_missing)
    may_be_negative = unit.endswith("db") or declared.unit == "amplitude"
    for is_bad, cause in (
        (is_missing, f"that stands for no value; if the link is dead there, pass {dead_flag}"),
        (
            (values < 0) & (not may_be_negative),
            f"{UNITS[unit]} cannot be negative; {_cure_for_negatives(values, flag)}",
        ),
        (gains > LARGEST_GAIN, "that is too large a gain"),
    ):
        if is_bad.any():
            place = np.unravel_index(is_bad.argmax(), values.shape)
            where = ", ".join(
                f"{axis.removesuffix('s')} {index}" for axis, index in zip(axes, place, strict=True)
            )
            raise InvalidRequestError(f"{where} is {values[place]:g}: {cause}")
    if not gains.any():
        raise InvalidRequestError(f"every gain is 0, read as {meaning}, so no link is alive")
    return np.asarray(gains, np.float64), meaning


def _median(values: Floats) -> float:
    measured = values[np.isfinite(values) & (values != 0)]
    return float(np.median(measured)) if measured.size else 0.0


def _cure_for_negatives(values: Floats, flag: str) -> str:
    """Levels in dB are seldom tiny or huge, and do not balance around 0."""
    least, most = USUAL_LEVELS_DB
    finite = values[np.abs(values) < LARGEST_GAIN]
    is_balanced = finite.size > 0 and abs(finite.mean()) < BALANCE * finite.std()
    if least <= _median(np.abs(values)) <= most and not is_balanced:
        return f"is it in dB? Then pass {flag} db"
    return (
        "nor do they look like dB. Save real and imaginary parts as complex values, or head them "
        "as in h_re,h_im, and write NaN for a value that is missing"
    )


def _doubt_the_sign(values: Floats, unit: str, is_assumed: bool, flag: str, note: Note) -> None:
    """Losses that are read as gains turn the worst links into the best."""
    median, (least, most) = _median(values), USUAL_LOSSES_DB
    if unit == "loss-db" and median < 0:
        raise InvalidRequestError(f"values around {median:g} are gains, not losses; pass {flag} db")
    advice = f"values around {median:g} look like losses in dB; if so, pass {flag} loss-db"
    is_narrow = bool((np.abs(values[np.isfinite(values)]) < most).all())
    if unit == "db" and median >= least:
        raise InvalidRequestError(f"{advice}, and if they are gains, {flag} gain-db")
    if unit == "linear" and is_assumed and median >= least and is_narrow:
        raise InvalidRequestError(f"{advice}, and if they are power gains, {flag} linear")
    if (unit == "db" or (is_assumed and is_narrow)) and median >= least / 2:
        note(advice)
