"""An experiment's results, arranged as the description of a table and of a plot."""
