"""`python -m mtwf._launch MODULE ...` runs one of the service's modules, whatever shadows it."""

import runpy
import sys

from mtwf._shared_names import claim_names

if __name__ == "__main__":
    claim_names()
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
