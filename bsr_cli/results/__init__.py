"""Judge, record and compare the outcomes of an experiment's cases."""
