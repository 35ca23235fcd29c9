"""Which signals are strings. A column is admitted on evidence, and doubt ends in a question."""

from collections import Counter
from dataclasses import dataclass, field, replace

from stringwatch.schemas.arrays import Floats
from stringwatch.sources.readers.evidence import counters, levels
from stringwatch.sources.readers.evidence.daylight import Daylight, find_daylight
from stringwatch.sources.readers.evidence.devices import other_devices
from stringwatch.sources.readers.evidence.doubts import remaining_doubt
from stringwatch.sources.readers.evidence.downstream import best_reading, with_trios
from stringwatch.sources.readers.evidence.excerpt import Excerpt
from stringwatch.sources.readers.evidence.outputs import OUTPUTS, by_headers, by_numbers, objection
from stringwatch.sources.readers.evidence.pairing import pair
from stringwatch.sources.readers.evidence.relations import Family, is_mains_current, relate
from stringwatch.sources.readers.evidence.witnesses import find_witnesses
from stringwatch.sources.readers.headings import ELECTRICAL, without_unit
from stringwatch.sources.readers.mapping import energy_as_power
from stringwatch.sources.readers.notes import Notes
from stringwatch.sources.readers.wiring.inputs import Input, bundle, name_inputs, share_lone_voltage
from stringwatch.sources.readers.wiring.signals import Signal


@dataclass(slots=True)
class Admission:
    inputs: list[Input] = field(default_factory=list)
    question: str = ""  # if there is one, `inputs` are only the best guess


def admit(signals: list[Signal], excerpt: Excerpt, unnamed_too: bool, notes: Notes) -> Admission:
    """Power and current are looked for first, then energy. Each signal left out is given its `doubt`."""
    counting = counters.find_counters(signals, excerpt)
    for signal in counting:
        if signal.heading.stated and signal.heading.quantity == "power":
            raise energy_as_power(signal.heading.text, "its climbing values")
    direct = [s for s in signals if s.heading.quantity != "energy" and (unnamed_too or s.heading.quantity)]
    for signal in counting:
        signal.doubt = "it counts up"
    found = _admit([signal for signal in direct if signal not in counting], excerpt, notes)
    if found.inputs or not unnamed_too:
        return found
    energies = [s for s in signals if "energy" in (s.heading.quantity, s.heading.aside) or s in counting]
    if energies:
        energies, powers = counters.as_powers(energies, counting, excerpt)
        if (found := _admit(energies, powers, notes)).inputs:
            return found
    found = _set_aside_by_words([signal for signal in signals if not signal.energy], excerpt, notes)
    return found if found.inputs or not energies else _set_aside_by_words(energies, powers, notes)


def _admit(signals: list[Signal], excerpt: Excerpt, notes: Notes) -> Admission:
    if any(s.heading.stated and s.heading.quantity in ELECTRICAL for s in signals):
        stated = [s for s in signals if s.heading.quantity in ELECTRICAL]
        return _finish(Admission(bundle(stated, notes)), signals, excerpt, None)
    possible = [s for s in signals if s.heading.quantity in OUTPUTS and s.heading.part is None]
    daylight = find_daylight(excerpt, possible)
    if daylight is None and len(possible) == 1:
        daylight = find_daylight(excerpt.typical(), possible)
    outputs, question = by_numbers(possible, excerpt, daylight) if daylight else ([], "")
    if not outputs:
        outputs, question = by_headers(possible, excerpt)
        daylight = None
        for signal in possible:
            signal.idle = False
    admitted = set(outputs)
    others = [signal for signal in signals if signal not in admitted]
    mains = pair(outputs, others, excerpt, daylight)
    _name_the_rest(outputs)
    parts = [s for s in others if s.heading.quantity == "voltage" or s.heading.part is not None]
    inputs = bundle(sorted((*outputs, *parts), key=_precedence), notes)
    inputs = levels.strings_or_trackers(levels.without_parents(inputs), excerpt)
    families = levels.families_of(inputs, excerpt)
    # Phases can be equal to the last digit, and are no copies.
    families = levels.without_sums(
        with_trios(families, excerpt, loosely=False) if daylight else families, notes
    )
    if daylight:
        families, doubt = _weigh(with_trios(families, excerpt, loosely=True), mains, daylight.mixed)
        question = question or doubt or remaining_doubt(families, signals, daylight)
        families = [family for family in families if not family.inputs[0].lead.doubt] or families
    kept = {one for family in families for one in family.inputs}
    found = Admission([one for one in inputs if one in kept], question)
    return _finish(found, signals, excerpt, daylight)


def _precedence(signal: Signal) -> tuple[float, ...]:
    heading = signal.heading
    still = signal.idle or signal.level <= signal.floor
    return not len(signal.devices), still, heading.total, heading.rank, signal.grain


def _name_the_rest(outputs: list[Signal]) -> None:
    """An output that nothing showed to be a current is a power."""
    unnamed = [signal for signal in outputs if not signal.heading.quantity]
    keys = Counter((signal.heading.key, signal.heading.ac) for signal in unnamed)
    for signal in unnamed:
        heading = signal.heading
        key = heading.key if keys[heading.key, heading.ac] == 1 else (heading.text,)
        name = heading.name if key or heading.ac else ""
        signal.heading = replace(heading, quantity="power", key=key, name=name)
        signal.guessed = True


def _weigh(families: list[Family], mains: list[Floats], mixed: bool) -> tuple[list[Family], str]:
    """Among columns that all follow the sun, the strings, and the question if that is a guess."""
    bare = [f for f in families if f.watts is None and f.live and not levels.is_understood(f.inputs[0])]
    others = [family for family in families if family not in bare]
    if not any(family.live for family in others):
        bare, others = [], families
    reading = best_reading(others, mains, mixed)
    for family, why in reading.explained.items():
        family.leave_out(why)
    strings, question = reading.strings, "" if reading.sure else "Some may only be fed by the others"
    if not bare:
        return strings, question
    # Currents without a voltage are the finer level if there are more of them, and they are not the grid's.
    currents = Family([one for family in bare for one in family.inputs], bare[0].excerpt)
    finer = len(currents.live) > sum(len(family.live) for family in strings)
    if not finer or is_mains_current(currents, strings, mains):
        currents.leave_out("it is a current without a DC voltage")
        return strings, question
    if len(bare) == 1 and (relation := relate(currents, strings)) and relation.is_converted:
        levels.lend_voltages(currents, strings[0])
    elif len(bare) > 1 or len(currents.inputs) == 3 or len(strings) > 1:
        question = "Some currents have no voltage, and may be strings or the AC side"
    for family in strings:
        family.leave_out("the currents may be of its parts")
    return bare, question


def _set_aside_by_words(signals: list[Signal], excerpt: Excerpt, notes: Notes) -> Admission:
    """Where only a header speaks against a column, and there is no other, the user can overrule it."""
    aside = [signal for signal in signals if signal.heading.aside]
    daylight = find_daylight(excerpt, aside) if aside else None
    likely = [signal for signal in aside if daylight and not objection(signal, daylight, True)]
    for signal in likely:
        signal.heading = replace(
            signal.heading,
            quantity="power",
            key=(signal.heading.text,),
            name=without_unit(signal.heading.text),
        )
        signal.doubt = "it follows the sun, but its header names something other than the array"
    return Admission(bundle(likely, notes), "No header names the array" if likely else "")


def _finish(
    found: Admission, signals: list[Signal], excerpt: Excerpt, daylight: Daylight | None
) -> Admission:
    share_lone_voltage(found.inputs, signals)
    name_inputs(found.inputs)
    if found.inputs and not found.question:
        find_witnesses(found.inputs, signals, excerpt, daylight)
    if daylight:
        for one in found.inputs:
            one.other_devices = other_devices(one.lead, excerpt, daylight)
    return found
