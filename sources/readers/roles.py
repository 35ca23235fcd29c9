"""What each column of the files was taken for, so that a person can check it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ColumnRole:
    file: str  # the first that has the column
    column: str
    role: str  # in words: "time", "power of PV1", "irradiance", "not used"
    unit: str = ""  # as it was read
    reason: str = ""  # why it is not used, or what was guessed
    used: bool = True
