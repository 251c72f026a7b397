"""Running the cases of a config, judging them, and filling a result folder."""
