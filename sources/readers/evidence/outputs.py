"""Which columns may be the power or the current of some part of an array, each taken by itself."""

import numpy as np

from stringwatch.sources.readers.evidence.daylight import Daylight
from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.evidence.numbering import dissolve_mixed_families
from stringwatch.sources.readers.wiring.signals import Signal

OUTPUTS = ("power", "current", "")
_TOGETHER = 0.85
# What was admitted, and the question to ask if that is a guess.
Outputs = tuple[list[Signal], str]


def objection(signal: Signal, daylight: Daylight, lenient: bool) -> str:
    """Why it is no output of an array, or "". `lenient` allows what a shaded or faulty string does too."""
    habits = daylight.habits[signal]
    reasons = {
        "it has no values": not len(signal.devices) and habits.idle,
        "it hardly rises above zero": habits.idle,
        "it goes below zero": habits.negative,
        "it is not dark at night": not habits.dark,
        "it does not rise and fall with the day": not habits.wakes,
        "it goes on after dusk": not lenient and habits.outlasts,
        "it starts later than the others each day, as an export does": (
            not lenient and habits.late and not habits.proportional
        ),
    }
    return next((reason for reason, applies in reasons.items() if applies), "")


def by_numbers(possible: list[Signal], excerpt: Excerpt, daylight: Daylight) -> Outputs:
    dissolve_mixed_families(excerpt, daylight)
    families = _families(possible)
    vouched = {s for s in possible if _is_clear(s) or len(families[s.family]) > 1}
    plain_table = not daylight.mixed and all(signal.heading.listed for signal in vouched)
    for signal in possible:
        lenient = plain_table or signal in vouched
        signal.idle = daylight.habits[signal].idle
        signal.doubt = objection(signal, daylight, lenient)
    following = {signal for signal in possible if not signal.doubt}
    kinds = {(s.heading.quantity, s.heading.scale) for s in following if s.heading.dc or plain_table}
    live = {signal.family for signal in following}

    def is_faulty_string(signal: Signal) -> bool:
        """One that is dead, stuck or back-fed is known by the company of its header."""
        heading, habits = signal.heading, daylight.habits[signal]
        if signal.family in live:
            return heading.dc or habits.idle or not habits.restless
        return (heading.dc or plain_table) and habits.idle and (heading.quantity, heading.scale) in kinds

    outputs = [signal for signal in possible if signal in following or is_faulty_string(signal)]
    outputs = _without_needless_guesses(outputs, families)
    for signal in outputs:
        signal.doubt = ""
    late = [s for s in possible if s.doubt and daylight.habits[s].wakes and not daylight.habits[s].idle]
    if late and len(outputs) < 2 and not any(signal.heading.quantity for signal in (*outputs, *late)):
        return outputs or late, "Without units, what starts first is not surely the array"
    if {"power", "current"} <= {signal.heading.quantity for signal in late} and not vouched:
        return outputs, "A power and a current start late each day, and may be a string's"
    silent = any(s.heading.dc and s.heading.quantity and len(s.devices) for s in possible)
    if outputs and silent and not any(s in vouched or s.heading.ac or s.heading.total for s in outputs):
        return outputs, "The columns that are named as the array's do not follow the sun"
    return outputs, ""


def by_headers(possible: list[Signal], excerpt: Excerpt) -> Outputs:
    """For a file that is too short or too coarse to show a day, or in which nothing follows the sun."""
    families = _families(possible)
    outputs = _without_needless_guesses(possible, families)
    if excerpt.shows_days:
        for signal in outputs:
            signal.doubt = signal.doubt or "it does not rise and fall with the day"
        outputs = [s for s in outputs if s.heading.quantity and _is_clear(s) and not s.heading.total]
    unnamed = [signal for signal in outputs if not signal.heading.quantity]
    likely = [s for s in unnamed if s.floor <= 0.1 * s.level or s.heading.dc or len(families[s.family]) > 1]
    for signal in set(unnamed) - set(likely) if likely else ():
        signal.doubt = "it never falls low"
        outputs.remove(signal)
    for signal in outputs:
        signal.doubt = ""
    # With nothing else to go by, a header that names the array wins over lone ones that do not.
    if any(map(_names_the_array, outputs)):
        for signal in [s for s in outputs if not (_is_clear(s) or s.heading.generation or s.heading.ac)]:
            follows = signal.level > 0 and _move_together(
                [signal, *filter(_names_the_array, outputs)], excerpt
            )
            if len(families[signal.family]) == 1 and not follows:
                signal.doubt = "another header names the array, and this column does not follow it"
                outputs.remove(signal)
    strange = [s for s in outputs if not _is_clear(s) and not s.heading.ac and not s.heading.total]
    if len({signal.family for signal in strange}) > 1 and not _move_together(strange, excerpt):
        return outputs, "The file shows no whole day to tell strings from other columns by"
    return outputs, ""


def _is_clear(signal: Signal) -> bool:
    return signal.heading.dc or signal.heading.plain


def _names_the_array(signal: Signal) -> bool:
    return signal.heading.generation or signal.heading.dc


def _families(signals: list[Signal]) -> dict[object, list[Signal]]:
    families: dict[object, list[Signal]] = {}
    for signal in signals:
        families.setdefault(signal.family, []).append(signal)
    return families


def _without_needless_guesses(outputs: list[Signal], families: dict[object, list[Signal]]) -> list[Signal]:
    """Beside columns that name their quantity, one that does not counts only as a numbered part of them."""
    named = [signal for signal in outputs if signal.heading.quantity]
    if not named:
        return outputs
    detailed = any(s.heading.key and not s.heading.ac and not s.heading.total for s in named)
    kept = []
    for signal in outputs:
        if signal.heading.quantity or (not detailed and len(families[signal.family]) > 1):
            kept.append(signal)
        else:
            signal.doubt = "it names no quantity, and other columns do"
    return kept


def _move_together(signals: list[Signal], excerpt: Excerpt) -> bool:
    values = np.column_stack([excerpt[signal] for signal in signals[:50]])
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < 8:
        return True  # too few to say either way, and too few to be judged
    values = values[:, values.std(axis=0) > 0]
    return values.shape[1] < 2 or bool(np.corrcoef(values.T).min() > _TOGETHER)
