"""Bytes to cells: archives, encodings, headers, numbers and dates."""
