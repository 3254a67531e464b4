"""The largest sizes that the test bench takes."""

MOST_VALUES = 1 << 28
"""In the fields of one data set, over all members of an ensemble."""
MOST_FIELDS = 10_000
MOST_CATEGORIES = 1000
"""Also of the classes into which conditional probability divides a predictor."""
MOST_MEMBERS = 100_000
MOST_LAG = 1_000_000
MOST_REALISATIONS = 1_000_000
"""In one study, over all the settings of a sweep."""
