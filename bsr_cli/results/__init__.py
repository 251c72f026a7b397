"""The outcomes of an experiment's cases: their verdicts, their records and their comparison."""
