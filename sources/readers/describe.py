"""The notes that say what was made of the files."""

from stringwatch.sources.readers.examine import Examined
from stringwatch.sources.readers.notes import Notes, listed
from stringwatch.sources.readers.recording import Recording
from stringwatch.sources.readers.wiring.plan import Group, Series

# Enough of a fleet's strings to show every header in use.
_SHOWN = 50


def describe_columns(file: Examined, recording: Recording, notes: Notes) -> None:
    """The columns that could be mistaken for strings, and the bad cells of those that matter."""
    signals = file.signals
    used = set(signals if file.fast else file.used())
    outputs = (s for s in signals if s.heading.quantity in ("", "power", "current") and len(s.devices))
    taken = {signal.heading.text for signal in used}
    unused = [signal for signal in outputs if signal.heading.text not in taken]
    if file.inputs and unused:
        notes.say(f"Not taken as strings: {listed(signal.heading.text for signal in unused)}")
    if flipped := [signal.heading.text for signal in signals if signal in used and signal.sign < 0]:
        notes.say(f"Logged as negative, and read with the sign turned: {listed(flipped)}")
    columns = {signal.column for signal in signals if signal in used or not len(signal.devices)}
    for (column, what), blanked in recording.blanked.items():
        if column in columns:
            notes.count(what, blanked.count, blanked.first)


def describe_groups(groups: list[Group], weather: set[Recording], notes: Notes) -> None:
    """`weather` are the files that hold nothing else."""
    for group in groups:
        weather = weather - {
            one.recording for s in (*group.sensors.values(), *group.extra.values()) for one in s
        }
    if weather:
        names = listed(sorted(recording.source.name for recording in weather))
        notes.say(f"The weather in {names} is not used: it is another site's, or closer sensors are")
    sources: dict[str, dict[str, None]] = {}
    for group in groups:
        own = [(q, series) for string in group.strings[:_SHOWN] for (q, _), series in string.series.items()]
        for quantity, series in (*own, *group.sensors.items()):
            sources.setdefault(quantity, {}).update(dict.fromkeys(map(_header, series[:_SHOWN])))
        _check_overlap(group, notes)
    strings = _counted(sum(len(group.strings) for group in groups), "string")
    names = listed((group.name for group in groups), 3)
    found = "; ".join(f"{quantity} from {listed(headers, 2)}" for quantity, headers in sources.items())
    notes.say(f"{strings} in {_counted(len(groups), 'group')} ({names}): {found}")


def _check_overlap(group: Group, notes: Notes) -> None:
    spans = {(one.recording.start_ns, one.recording.end_ns) for one in group.strings[0].all_series()}
    for series in group.sensors.values():
        files = {one.recording for one in series}
        if not any(file.start_ns < end and start < file.end_ns for file in files for start, end in spans):
            names = listed(sorted(file.source.name for file in files))
            notes.say(f"The weather in {names} is of other times than the strings, and is not joined")


def _header(series: Series) -> str:
    recording = series.recording
    return recording.devices[series.device].get("quantity") or recording.headings[series.column][0].text


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
