"""The files that the releases wrote. Never make them again.

v1/ is of dad2e90, v2/ of abfe52a and v3/ of 136b865.
"""

import json
from pathlib import Path

V1, V2, V3 = (Path(__file__).parent / name for name in ("v1", "v2", "v3"))


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def released_surface():
    """A later release's file holds only the entries that it added or widened."""
    surface = stored(V1, "surface")
    for release in (V2, V3):
        for part, new in stored(release, "surface").items():
            surface[part] = surface.get(part, {}) | new if isinstance(new, dict) else new
    return surface


def assert_keeps(now, then, path=""):
    """Objects and lists of choices may grow; all else stays."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert name in now, f"{path} {name} is gone"
            assert_keeps(now[name], value, f"{path} {name}")
    elif isinstance(then, list):
        assert set(then) <= set(now), path
    else:
        assert now == then, path


def shape(value):
    """The fields of a JSON value, with the type of each."""
    if isinstance(value, list):
        return {"[]": shape(value[0])} if value else {}
    if isinstance(value, dict):
        return {name: shape(item) for name, item in value.items() if item is not None}
    return type(value).__name__
