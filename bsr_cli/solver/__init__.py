"""From a user's problem to its solution. Read `solver.py` first, and then `driver.py`."""
