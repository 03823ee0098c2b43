"""Bounds on one filter and on one pass of the matcher. JSON depth is the native scanner's."""

MAX_FILTER_BYTES = 32_767
"""The longest string that every version of Kafka's protocol can carry as a config value."""

MAX_NESTING = 64
"""Alternating levels of `and`, `or` and `not`."""

MAX_FIELDS = 64
MAX_PATH_STEPS = 32
MAX_ARRAY_INDEX = 2**31 - 1

MAX_AGGREGATES = 8
MAX_WINDOW_DAYS = 366

MAX_RANGES = 100_000
"""The ranges in all branches of a filter's diagram: its compiled size."""

MAX_BDD_NODES = 50_000
MAX_BDD_BYTES = 32 * 2**20

MAX_COMPILE_STEPS = 500_000
"""Work is counted rather than timed, so that every gateway accepts the same filters."""

MAX_BATCH_BYTES = 64 * 2**20
"""What one record batch may decompress to, unless the caller has a setting of its own."""

MAX_OUTPUT_BYTES = 16 * 2**20
"""A pass stops at the record that takes the sum of its views' batches this far.

However many views that record matches, the pass holds about twice this at most, and one record.
"""
