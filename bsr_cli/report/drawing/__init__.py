"""This folder holds all that needs matplotlib, which is slow to import."""

import os
import sys
from contextlib import suppress

# Files need no backend, but matplotlib will not load if MPLBACKEND names one that is missing, as it
# does in a command that a notebook starts. So the choice is applied afterwards, if it can be.
if "matplotlib" not in sys.modules and (_backend := os.environ.get("MPLBACKEND")):
    del os.environ["MPLBACKEND"]
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
