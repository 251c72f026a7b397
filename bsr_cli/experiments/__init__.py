"""Run the cases of a config, store their outcomes, and fill a result folder."""
