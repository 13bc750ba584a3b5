"""What can be wrong with data that is traced, and so cannot be refused."""

from enum import IntEnum


class Fault(IntEnum):
    """These become the `Status` codes of the same names."""

    BAD_DESIGN = 7
    MISSING_SCORE = 8
    BAD_SCORE = 9
    BAD_WEIGHT = 10
    BAD_LABEL = 11
    BAD_ID = 12
