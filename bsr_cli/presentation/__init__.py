"""Arrange an experiment's results as the description of a table and of a plot."""
