"""The solver that users call: units, loads, the stopping rule, and what a solve returns."""
