"""A user's project whose modules have the same names as ours."""

import os
import subprocess

OWN_IMPORTS = """
import schemas, service.client, service.api.app
assert schemas.OWNER == service.client.OWNER == service.api.app.OWNER == "project"
"""


def make_project(folder, *, has_init):
    (folder / "service/api").mkdir(parents=True)
    for name in ["schemas", "service/client", "service/api/app", *["service/__init__"] * has_init]:
        (folder / f"{name}.py").write_text("OWNER = 'project'\n")
    return folder


def run_in(folder, *command, python_path=""):
    """The command's output."""
    environment = os.environ | {"PYTHONPATH": python_path}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout
