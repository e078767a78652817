"""Limits on input, set well above real use. Past them the refusal is quick. docs/your-data.md lists them."""

COLUMNS = 20_000
CELL_CHARACTERS = 32_767
UNPACKED_BYTES = 200 * 2**30
PACKING_RATIO = 500  # applies past RATIO_FROM_BYTES; loan files pack about 30 to 1
RATIO_FROM_BYTES = 256 * 2**20
ARCHIVE_FILES = 2_000  # this and the sizes hold for an archive together with those inside it
ARCHIVE_DEPTH = 3
ROWS = 100_000_000  # in memory; a history in partitions has no limit
PARQUET_ROWS_FROM = 5_000_000  # past these, a row must take a byte of the file; a loan-month takes several
SHEET_CELLS = 150_000_000
SPARSE_FROM_CELLS = 5_000_000  # past these, one cell in SPARSENESS must be filled
SPARSENESS = 100
XML_DEPTH = 64
DRAWS = 100_000
HORIZON_YEARS = 100
