"""How large an input may be. Each limit is far above real use, and is checked before the work it guards."""

FILE_BYTES = 50 * 2**20
UNZIPPED_BYTES = 200 * 2**20
ROWS = 1_000_000
COLUMNS = 2_000
CELLS = 10_000_000
QUOTES = 200_000
TRADES = 200_000
CURVE_FACTORS = 50_000
BOOTSTRAP_INPUTS = 200
# A header must be among the first rows that are not blank.
TITLE_ROWS = 50
