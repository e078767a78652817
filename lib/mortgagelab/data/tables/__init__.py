"""A module a table: its columns, checks and finishing."""
