"""A request's `motion` to each user's Doppler shift and report age."""

import numpy as np

from schemas.schedule import ScheduleRequest
from service.model.evaluation import Finding
from service.numerics.arrays import Floats
from service.wire.users import UserIndex

OLDEST_LIKELY_REPORT_S = 1.0  # NR's longest reporting period is 0.32 s.


def to_motion(request: ScheduleRequest, users: UserIndex, warnings: list[Finding]) -> Floats | None:
    """(users, 2), NaN for those that are not listed. None if none is."""
    listed = list(users.present(request.motion or (), "motion", warnings))
    if not listed:
        return None
    motion = np.full((len(users.ids), 2), np.nan)
    for user, item in listed:
        motion[user] = item.doppler_hz, item.report_age_s
    for place, item in enumerate(request.motion or ()):
        if item.report_age_s > OLDEST_LIKELY_REPORT_S and item.doppler_hz > 1:
            message = (
                f"motion[{place}].report_age_s: after {item.report_age_s:g} s a report tells "
                "nothing of the fading; check that the age is in s, not ms"
            )
            warnings.append(Finding("implausible_age", message))
            break
    if request.options.prove and request.modem is None:
        message = "no bound is proved on gains that have aged; not used: options.prove"
        warnings.append(Finding("field_not_used", message))
    return motion
