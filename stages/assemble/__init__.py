"""The assemble stage: makes rows of a group's readings, however they were cut, ordered and timed."""

from stringwatch.stages.assemble.deadline import FIRST_LOOK_S
from stringwatch.stages.assemble.stage import RETIRED, UNUSABLE, Assembler
from stringwatch.stages.assemble.state import Assembly, Track

__all__ = ["FIRST_LOOK_S", "RETIRED", "UNUSABLE", "Assembler", "Assembly", "Track"]
