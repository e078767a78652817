"""Limits on input, set well above real use. Past them the refusal is quick. docs/your-data.md lists them."""

COLUMNS = 20_000
CELL_CHARACTERS = 32_767
UNPACKED_BYTES = 200 * 2**30
PACKING_RATIO = 500  # applies past RATIO_FROM_BYTES; loan files pack about 30 to 1
RATIO_FROM_BYTES = 256 * 2**20
ARCHIVE_FILES = 2_000
DRAWS = 100_000
HORIZON_YEARS = 100
