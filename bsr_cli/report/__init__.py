"""Write results as tables, plots, pages and field files. Nothing here computes a result."""
