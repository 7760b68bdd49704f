"""The `mtwf` command, which is also `python -m mtwf`."""

import sys

from mtwf._shared_names import claim_names


def main() -> int:
    claim_names()
    from service.cli.main import main as run_command

    return run_command()


if __name__ == "__main__":
    sys.exit(main())
