"""One subpackage a study: tables and fits in, tables out."""
