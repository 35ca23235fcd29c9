"""A last look at strings under strange headers. They have only their numbers to speak for them."""

import numpy as np

from stringwatch.sources.readers.evidence.daylight import Daylight
from stringwatch.sources.readers.evidence.downstream import has_a_sum
from stringwatch.sources.readers.evidence.levels import MOST_FAMILIES, is_understood
from stringwatch.sources.readers.evidence.relations import Family, Relation, jumps
from stringwatch.sources.readers.wiring.signals import Signal

# Without units, columns further apart in size than this may be amperes beside watts.
_ALIKE = 3.5
# By whether the file holds other things than strings. A steep east roof beside a west one has 0.5.
_LEAST_LIKENESS = {False: 0.3, True: 0.8}


def remaining_doubt(strings: list[Family], signals: list[Signal], daylight: Daylight) -> str:
    """The question to ask, or "". What is likelier no string is left out of the guess."""
    live = [family for family in strings if family.live]
    strange = [f for f in live if not is_understood(f.inputs[0]) and not f.heading.plain]
    unproven = [family for family in strange if not family.has_voltages]
    if not unproven:
        return ""
    mixed = daylight.mixed
    if mixed and any(f.is_like_phases or (f.may_be_phases and not f.is_numbered) for f in unproven):
        return "Three of them are as alike as an inverter's phases, or as a string and its output"
    if any(signal.doubt and daylight.habits[signal].rival for signal in signals):
        return "Some rise and fall like the sun, but at different hours"
    powers = [family for family in live if family.watts is not None]
    if powers and any(_outdoes(s, powers) for s in signals if s.doubt and daylight.habits[s].late):
        return "One that starts late each day gives more than those taken for strings"
    if len(live) < 2:
        return ""
    question = ""
    for family in unproven:
        habits = daylight.habits[family.inputs[0].lead]
        if len(family.inputs) == 1 and (
            habits.late or (habits.pauses and (mixed or not habits.proportional))
        ):
            family.leave_out("it is often at zero while the others go on, as export and charging are")
            question = "One may be a string that often stops, or a battery or the grid"
        elif len(family.inputs) == 1 and (habits.likeness < _LEAST_LIKENESS[mixed] or _jumps(family, live)):
            family.leave_out("it is dark at night, but hardly follows the other columns")
            question = "One may be a string that faces another way, or a load"
    sizes = {family: max(daylight.habits[one.lead].level for one in family.live) for family in live}
    for family in live if any(each.inputs[0].lead.guessed for each in unproven) else ():
        if sizes[family] * (_ALIKE if mixed else _ALIKE**2) < max(sizes.values()):
            if family in unproven:
                family.leave_out("it follows the sun, but is far smaller than another column that does")
            question = "Those without units differ too much in size to be of one kind"
    if len(unproven) < len(strange) and mixed:
        return question or "Only some of them have a DC voltage"
    if not question and 2 < len(powers) <= 4 * MOST_FAMILIES and mixed and has_a_sum(powers):
        return "One is about the sum of some others"
    return question


def _jumps(family: Family, families: list[Family]) -> bool:
    others = [other for other in families[:MOST_FAMILIES] if other is not family]
    own, *theirs = (family.excerpt[each.live[0].lead] for each in (family, *others))
    return jumps(own, theirs)


def _outdoes(signal: Signal, strings: list[Family]) -> bool:
    """What is exported or stored cannot be more than what is made."""
    watts = np.column_stack([family.watts for family in strings if family.watts is not None])
    comparable = signal.heading.quantity in ("", "power") and not signal.idle
    return comparable and Relation(strings[0].excerpt[signal][:, None], watts).ratio > 1.1
