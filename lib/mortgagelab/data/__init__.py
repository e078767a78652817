"""Table schemas, the one reader, a module a format, and the synthetic generators."""
