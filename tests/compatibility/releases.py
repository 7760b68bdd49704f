"""The files that the releases wrote: dad2e90 in v1/ and abfe52a in v2/. Never make them again."""

import json
from pathlib import Path

V1, V2 = Path(__file__).parent / "v1", Path(__file__).parent / "v2"


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def released_surface():
    """A later release's file holds only the entries that it added or widened."""
    surface = stored(V1, "surface")
    for part, entries in stored(V2, "surface").items():
        surface[part] = surface.get(part, {}) | entries if isinstance(entries, dict) else entries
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
