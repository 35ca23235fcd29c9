"""What an analysis judged and what it did not, in words."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from stringwatch.schemas import Image, Sweep, Windows
from stringwatch.schemas.times import DAY, HOUR, MINUTE, SECOND
from stringwatch.stages.judged.account import Count, Judged, Place
from stringwatch.stages.judged.readings import Fate, GroupReadings

_MOST_NAMES, _MOST_REASONS = 12, 6
_FEWEST_READINGS, _SHORTEST_NS = 5, HOUR
_ENOUGH = 0.5  # of the readings that a sound plant would not have had set aside
_LEAST = 0.1  # of all in daylight
_NO_BLEMISH = Fate.LOW_LIGHT, Fate.CLIPPED
_UNUSED = "never carried current, and left out of that share"
_BRIEF = "too few readings in daylight to learn a normal"
# What such readings are, and why a string that has mostly those was not judged.
_WORDS = {
    Fate.NO_BASIS: ("with no method to judge them", "no method in service has anything to judge by"),
    Fate.UNUSED: ("of an idle input", "idle most of the time"),
    Fate.MISSING: ("missing", "mostly missing"),
    Fate.STUCK: ("stuck", "mostly stuck at one value"),
    Fate.SENSOR: ("not believed", "mostly values that cannot be believed"),
    Fate.LOW_LIGHT: ("in low light", "nearly always in low light"),
    Fate.CLIPPED: ("clipped", "nearly always clipped"),
    Fate.CURTAILED: ("curtailed", "mostly curtailed"),
    Fate.DARK: ("dark by day", "dead or dark most of the time"),
    Fate.GAP: ("in gaps", "mostly missing"),
}


class Statement(NamedTuple):
    lines: list[str]
    all_clear: str  # what may be said if there is no incident


class _Part(NamedTuple):
    """Of one kind of input."""

    lines: list[str]
    anything: bool
    enough: bool


def statement(judged: Judged) -> Statement:
    parts = [_of_readings(judged.readings)] if judged.readings else []
    if judged.waveforms:
        parts.append(_of_waveforms(judged.waveforms, judged.answered[Windows] > 0))
    if judged.sweeps:
        unfit = "no method fits without `module` and `modules` in a plant file"
        parts.append(_of_looks(judged.sweeps, "sweep", unfit if judged.answered[Sweep] else ""))
    if judged.photos:
        parts.append(_of_looks(judged.photos, "photo", "no method fits" if judged.answered[Image] else ""))
    lines = [line for part in parts for line in part.lines] or ["No string has enough data to be judged."]
    if parts and all(part.enough for part in parts):
        return Statement(lines, "No incidents.")
    if any(part.anything for part in parts):
        return Statement(lines, "Too little was judged to say that all is well.")
    return Statement(lines, "Nothing was judged, so nothing is known of these strings' health.")


def _of_readings(groups: Mapping[str, GroupReadings]) -> _Part:
    heard = [group.gaps for group in groups.values() if group.gaps.first_ns >= 0]
    span_ns = min((each.first_ns for each in heard), default=0), max((g.last_ns for g in heard), default=0)
    counts = {
        (name, string): own
        for name, group in groups.items()
        for string, own in group.counts(*span_ns).items()
    }
    # A gap that all strings share lowers the share that was judged, and is held against none of them.
    recorded = max((1 - own[Fate.GAP] / own.total() for own in counts.values() if own), default=1)
    unjudged, partly, total = {}, {}, Counter[Fate]()
    for (name, string), own in counts.items():
        if why := _why_not(groups[name], own, recorded):
            unjudged[name, string] = why
        elif why := _why_only_outages(groups[name], string, own):
            partly[name, string] = why
        if why != _UNUSED:
            total.update(own)
    good, unused = len(counts) - len(unjudged), list(unjudged.values()).count(_UNUSED)
    span = _span(max(group.judged_ns() for group in groups.values()) or span_ns[1] - span_ns[0])
    share = _percent(_judged(total), total.total())
    strings = f"{good + list(unjudged.values()).count(_BRIEF):,} of {_some(len(counts), 'string')}"
    lines = [f"Judged {strings} over {span}: {share} of daylight readings."]
    rest = [
        f"{_percent(count, total.total())} {_WORDS[fate][0]}"
        for fate, count in total.most_common()
        if fate in _WORDS and count >= total.total() / 100
    ]
    if rest and _judged(total):
        lines.append(f"The rest: {', '.join(rest)}.")
    name_of = _namer(counts)
    lines += _by_reason(
        "Not judged", {p: why for p, why in unjudged.items() if not _judged(counts[p])}, name_of
    )
    lines += _by_reason(
        "Hardly judged", {p: why for p, why in unjudged.items() if _judged(counts[p])}, name_of
    )
    lines += _by_reason("Checked for outages only", partly, name_of)
    enough = (
        good > 0 and good >= _ENOUGH * (len(counts) - unused) and _judged(total) >= _ENOUGH * _fair(total)
    )
    return _Part(lines, _judged(total) > 0, enough)


def _judged(own: Counter[Fate]) -> int:
    return own[Fate.COMPARED] + own[Fate.WATCHED]


def _fair(own: Counter[Fate]) -> int:
    return own.total() - sum(own[fate] for fate in _NO_BLEMISH)


def _why_not(group: GroupReadings, own: Counter[Fate], recorded: float) -> str:
    """Nothing for a string that counts as judged."""
    judged, lost = _judged(own), Counter({fate: own[fate] for fate in _WORDS})
    if group.gaps.first_ns < 0:
        return "no row could be used"
    if not judged and not group.has_output:
        return "neither power nor current is measured"
    if not judged and own[Fate.UNUSED] > own[Fate.MISSING]:
        return _UNUSED
    if not own or (not judged and own[Fate.DARK] >= own.total() - own[Fate.GAP] > 0):
        return "dead or dark throughout"
    if judged < _ENOUGH * recorded * _fair(own):
        lost -= Counter({fate: own[fate] for fate in _NO_BLEMISH})
    elif judged >= _LEAST * recorded * own.total():
        brief = judged < _FEWEST_READINGS or judged * group.gaps.step_ns < _SHORTEST_NS
        return _BRIEF if brief else ""
    ((fate, _),) = lost.most_common(1)
    if fate == Fate.NO_BASIS and group.is_sparse():
        return f"rows are {_span(group.gaps.step_ns)} apart"
    return _WORDS[fate][1]


def _why_only_outages(group: GroupReadings, string: str, own: Counter[Fate]) -> str:
    if own[Fate.WATCHED] > own[Fate.COMPARED]:
        return "no peers or irradiance to compare with" if group.has_peers else "`peers` is not in service"
    return "" if group.has_a_normal(string) else "the recording is too short to learn a normal"


def _of_waveforms(counts: Mapping[Place, Count], answered: bool) -> _Part:
    why = (
        "too short, dark or unsteady to learn a normal"
        if answered
        else "no method in service reads waveforms"
    )
    unjudged = {place: why for place, count in counts.items() if count.judged < _ENOUGH * count.given}
    given, judged = sum(each.given for each in counts.values()), sum(each.judged for each in counts.values())
    head = (
        f"Judged {len(counts) - len(unjudged):,} of {_some(len(counts), 'string')} over "
        f"{_span(max(each.given for each in counts.values()))}: {_percent(judged, given)} of the waveforms."
    )
    lines = [head, *_by_reason("Hardly judged" if judged else "Not judged", unjudged, _namer(counts))]
    return _Part(lines, judged > 0, judged >= _ENOUGH * given and len(unjudged) <= _ENOUGH * len(counts))


def _of_looks(counts: Mapping[Place, Count], noun: str, unfit: str) -> _Part:
    """`unfit` is why of a string that no method objected to, and empty if none was there to."""
    unfit = unfit or f"no method in service reads {noun}s"
    short = {place: each.objection or unfit for place, each in counts.items() if each.judged < each.given}
    given, judged = sum(each.given for each in counts.values()), sum(each.judged for each in counts.values())
    good = sum(each.judged > 0 for each in counts.values())
    head = f"Judged {good:,} of {_some(len(counts), 'string')} by {judged:,} of {_some(given, noun)}."
    lines = [head, *_by_reason(f"{noun.capitalize()}s not judged", short, _namer(counts))]
    return _Part(lines, judged > 0, judged >= _ENOUGH * given and good >= _ENOUGH * len(counts))


def _namer(places: Mapping[Place, object]) -> Callable[[list[Place]], str]:
    groups = {group for group, _ in places}

    def name_of(some: list[Place]) -> str:
        if len(some) == len(places) > _MOST_NAMES:
            return f"all {len(some):,} strings"
        parts = []
        for group, own in groupby(some[:_MOST_NAMES], lambda place: place[0]):
            names = ", ".join(string for _, string in own)
            parts.append(names if len(groups) == 1 or names == group else f"{names} of {group}")
        return "; ".join(parts) + (f" and {more:,} more" if (more := len(some) - _MOST_NAMES) > 0 else "")

    return name_of


def _by_reason(label: str, why: Mapping[Place, str], name_of: Callable[[list[Place]], str]) -> Iterator[str]:
    places = defaultdict(list)
    for place, reason in why.items():
        places[reason].append(place)
    ranked = sorted(places.items(), key=lambda pair: -len(pair[1]))
    for reason, some in ranked[:_MOST_REASONS]:
        yield f"{label}: {name_of(some)} ({reason.rstrip('.')})."
    if rest := [place for _, some in ranked[_MOST_REASONS:] for place in some]:
        yield f"{label}: {name_of(rest)} (for other reasons)."


def _percent(part: int, whole: int) -> str:
    """Neither "100%" nor "0%" is said by rounding."""
    if 0 < part < whole / 200:
        return "under 1%"
    return f"{min(round(100 * part / max(whole, 1)), 100 if part == whole else 99)}%"


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _span(span_ns: int) -> str:
    for size_ns, least, unit in ((DAY, 1, "day"), (HOUR, 2, "hour"), (MINUTE, 2, "minute")):
        if span_ns >= least * size_ns:
            return _some(round(span_ns / size_ns), unit)
    return _some(round(span_ns / SECOND), "second") if span_ns >= SECOND else "under a second"
