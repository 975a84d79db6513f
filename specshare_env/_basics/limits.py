"""Size limits for input files. They are well above real use, and make bad input fail quickly."""

MAX_USERS = 256
MAX_LEVELS = 256
MAX_SERVERS = 64
MAX_FILE_BYTES = 4 * 2**20
MAX_UNPACKED_BYTES = 32 * 2**20
MAX_NESTING = 8
MAX_VALUES = 300_000
# Every magnitude is 0 or lies in this range, so that no product or ratio of them overflows.
SMALLEST, LARGEST = 1e-60, 1e60
