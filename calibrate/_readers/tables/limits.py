"""How large a table may be. Each limit is far above real use, and is checked before the work it guards."""

FILE_BYTES = 50 * 2**20
UNZIPPED_BYTES = 200 * 2**20
ROWS = 1_000_000
COLUMNS = 2_000
CELLS = 10_000_000
# A header must be among the first rows that are not blank.
TITLE_ROWS = 50
