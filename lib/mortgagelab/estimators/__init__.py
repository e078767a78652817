"""A formula and a table in, a Fit out."""
