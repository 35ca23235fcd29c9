"""Notices that a source is not heard while it should be awake. It goes by the wall clock."""

from dataclasses import dataclass, field
from typing import Self

from stringwatch.schemas import Verdict
from stringwatch.schemas.plant import Plant, Site
from stringwatch.schemas.times import DAY, HOUR, MINUTE, SECOND
from stringwatch.schemas.verdicts import WHOLE_GROUP, Intake, Verdicts
from stringwatch.stages.incidents.state import GroupState, Stream
from stringwatch.stages.sites import Daylight, Sites
from stringwatch.stages.sun import SLOT_NS, slot_of, sun_is_high_in

METHOD = "silence"
LEAST_SILENCE_NS = 30 * SECOND
_MISSED_BLOCKS, _MISSED_SLOW_BLOCKS = 5, 2  # the second if the first takes over an hour
_ARRIVALS_KEPT = 8
_SLOW_STEP_NS = 15 * MINUTE
# Readings this new are of a live source, though they came late. It spans a night and a day.
_RECENT_NS = 36 * HOUR
# A day's value is stamped at its noon and may come a day after its end. And one day may be missing.
_DAILY_PATIENCE_NS = 4 * DAY
# Inverters switch off at dusk, from a small share of their peak, and not so soon after bright light.
_DUSK_SHARE, _DUSK_NS = 0.1, 30 * MINUTE
_DUSK_W = 50  # a string, on a first day, whose peak may be no more than dusk
_WAKING_NS = 30 * MINUTE  # after the neighbours are bright
# It must usually produce from an hour before, as a first day's dawn is taken for daylight, until just after.
_USUAL_AROUND_NS = range(-2 * SLOT_NS, 2 * SLOT_NS, SLOT_NS)
_RECORDED_NS = 3 * HOUR  # of daylight, for recordings: as the quality stage asks of missing values
_MOST_SPELLS = 30
_NEVER = "the plant file declares it, and nothing has ever come"


@dataclass(frozen=True)
class Outlook:
    """What can tell that a group should be awake, besides its own state."""

    now_ns: int | None = None  # None in a recording
    site: Site = field(default_factory=Site)
    daylight: Daylight = field(default_factory=Daylight)

    @classmethod
    def of(cls, plant: Plant, sites: Sites, group: str, now_ns: int | None) -> Self:
        site = plant.site(group)
        return cls(now_ns, site, sites.daylight.get(site.name) or Daylight())


def is_sign_of_life(message: Verdicts, state: GroupState) -> bool:
    """Repeated rows are none, nor is a photo of a group that should send readings."""
    if message.input in ("windows", "clean"):
        return bool(message.through_ns or (message.intake and message.intake.waiting))
    return _newest(state) is None


def heard(state: GroupState, now_ns: int) -> Verdict | None:
    """Note that data came. Returns the verdict that ends the group's silence, if there was one."""
    state.stale = False
    if (stream := _newest(state)) is None or not stream.seen_ns:
        return None
    recent = now_ns - stream.seen_ns < (_DAILY_PATIENCE_NS if _is_daily(state) else _RECENT_NS)
    state.live = recent if stream.input == "clean" else _is_now(state, now_ns)
    state.peak_w = max(state.peak_w, _power_w(stream))
    if stream.input == "clean" and stream.seen_ns > state.arrived[1]:
        if state.arrived[0] and now_ns - state.arrived[0] >= SECOND:
            state.pauses_ns = [*state.pauses_ns[1 - _ARRIVALS_KEPT :], now_ns - state.arrived[0]]
        state.arrived = now_ns, stream.seen_ns
    return resumed(state)


def resumed(state: GroupState) -> Verdict | None:
    opinion = state.opinions.get(_slot(WHOLE_GROUP), {}).get(METHOD)
    if opinion is None or (stream := _newest(state)) is None or not stream.seen_ns:
        return None
    if opinion.claim.detail == _NEVER or _valued_ns(state, stream) > opinion.since_ns:
        return _ending(WHOLE_GROUP, max(stream.seen_ns, opinion.since_ns))
    return None


def overdue(state: GroupState, quiet_ns: int) -> bool:
    """Whether messages have stayed away for longer than this source ever pauses."""
    if quiet_ns < LEAST_SILENCE_NS or (stream := _newest(state)) is None:
        return False
    if stream.input == "clean":
        return quiet_ns >= _patience_ns(_pause_ns(state))
    return state.live and bool(stream.step_ns) and quiet_ns >= _allowed_ns(state)


def out_of_date(state: GroupState, quiet_ns: int, now_ns: int) -> bool:
    """Whether what was last judged no longer says how the strings are."""
    if (stream := _newest(state)) is None:
        return quiet_ns >= DAY  # inspections
    least_ns = LEAST_SILENCE_NS if state.live else MINUTE
    waited = quiet_ns >= max(least_ns, _patience_ns(_pause_ns(state)))
    return waited and now_ns - stream.seen_ns >= _allowed_ns(state)


def unheard(state: GroupState, outlook: Outlook | None = None) -> Verdict | None:
    """The verdict on a group that is overdue, unless it may only be asleep."""
    stream = _newest(state)
    if stream is None or not stream.seen_ns or _is_told(state, WHOLE_GROUP):
        return None
    outlook = outlook or Outlook(stream.seen_ns + _allowed_ns(state))
    return _verdict(state, WHOLE_GROUP, _valued_ns(state, stream), outlook)


def ended(state: GroupState, final_ns: int, outlook: Outlook) -> Verdict | None:
    """A recording is over, and nothing more is expected. It may have stopped long before its neighbours'."""
    if state.intake is None or final_ns < state.seen_ns() - max(state.intake.step_ns, MINUTE):
        return None  # it was a back-fill
    state.live = False
    return unheard(state, outlook)


def lapses(state: GroupState, outlook: Outlook) -> list[Verdict]:
    """Of a group whose rows go on: strings that have lost their values, and those that have them again."""
    if (stream := _newest(state)) is None or stream.input != "clean" or state.intake is None:
        return []
    silent, prefix = state.intake.silent, _slot(WHOLE_GROUP)
    verdicts = [
        _ending(string, stream.seen_ns)
        for slot, opinions in state.opinions.items()
        if slot.startswith(prefix) and (string := slot.removeprefix(prefix)) and METHOD in opinions
        if silent.get(string, stream.seen_ns) > opinions[METHOD].since_ns
    ]
    if not silent or outlook.now_ns is None or not _is_now(state, outlook.now_ns):
        return verdicts
    valued_ns = _valued_ns(state, stream)
    for string, since_ns in ({WHOLE_GROUP: valued_ns} if valued_ns < stream.seen_ns else silent).items():
        overdue = stream.seen_ns - since_ns >= _allowed_ns(state) and not _is_told(state, string)
        if (
            overdue
            and string not in state.intake.pausing
            and (verdict := _verdict(state, string, since_ns, outlook))
        ):
            verdicts.append(verdict)
    return verdicts


def absent(
    state: GroupState, strings: tuple[str, ...], quiet_ns: int, bright_ns: int, outlook: Outlook
) -> Verdict | None:
    """The verdict on a declared group that has never been heard, once it cannot just be asleep.

    `bright_ns` is how much daylight its neighbours have reported meanwhile.
    """
    now_ns, needed_ns = outlook.now_ns, max(MINUTE, _MISSED_SLOW_BLOCKS * outlook.daylight.step_ns)
    if now_ns is None or quiet_ns < MINUTE or _is_told(state, WHOLE_GROUP):
        return None
    by_sun = quiet_ns >= needed_ns and _by_sun(outlook.site, now_ns)
    if not (bright_ns >= needed_ns or by_sun or quiet_ns >= DAY):
        return None
    return _opening(WHOLE_GROUP, now_ns - quiet_ns, now_ns, _NEVER, strings)


def _verdict(state: GroupState, string: str, since_ns: int, outlook: Outlook) -> Verdict | None:
    intake, allowed_ns = state.intake or Intake(), _allowed_ns(state)
    now_ns = outlook.now_ns if state.live else None
    if now_ns is not None:
        if now_ns < since_ns + allowed_ns:
            return None
        if _is_daily(state):
            return _opening(string, since_ns, since_ns + allowed_ns, "its daily values have stopped coming")
        if _was_producing(state, since_ns) and not _is_dusk(intake, outlook.site, since_ns + allowed_ns):
            detail = "the source stopped sending while it was producing"
            return _opening(string, since_ns, since_ns + allowed_ns, detail)
        if _by_sun(outlook.site, now_ns):
            return _opening(string, since_ns, now_ns, "nothing comes, and the sun is high")
        if all(_is_usual(intake, now_ns + shift) for shift in _USUAL_AROUND_NS):
            return _opening(string, since_ns, now_ns, "nothing comes at an hour when it usually produces")
    needed_ns = allowed_ns if now_ns is not None else max(allowed_ns, _RECORDED_NS)
    if (time_ns := _by_neighbours(intake, outlook, since_ns, needed_ns)) is not None:
        return _opening(string, since_ns, time_ns, "nothing comes while the site is in daylight")
    return None


def _by_neighbours(intake: Intake, outlook: Outlook, since_ns: int, needed_ns: int) -> int | None:
    """When the site had been bright for long enough since."""
    later = []
    for start, end in reversed(outlook.daylight.bright):
        if end <= since_ns:
            break
        later.append((since_ns if start <= since_ns else start + _WAKING_NS, end))
    # Daylight that begins days later is that of another recording.
    if not later or later[-1][0] > since_ns + _RECENT_NS:
        return None
    for start, end in later[::-1][:_MOST_SPELLS]:
        for at in range(start, min(end, start + DAY), SLOT_NS):
            # A neighbour may be stuck at its noon value, or half the world away if no site is named.
            if not intake.knows_its_day or _is_usual(intake, at):
                if min(SLOT_NS, end - at) >= needed_ns:
                    return at + needed_ns
                needed_ns -= min(SLOT_NS, end - at)
    return None


def _was_producing(state: GroupState, since_ns: int) -> bool:
    stream = _newest(state)
    assert stream is not None
    bright = state.intake.bright_ns if state.intake and stream.input == "clean" else None
    if bright and bright[0] <= since_ns <= bright[1] + _DUSK_NS:
        return True
    if since_ns != stream.seen_ns or not stream.power_w:
        return since_ns == stream.seen_ns
    is_new = stream.input == "clean" and state.intake and not state.intake.knows_its_day
    return _power_w(stream) > max(_DUSK_SHARE * state.peak_w, _DUSK_W * len(stream.strings) if is_new else 0)


def _is_dusk(intake: Intake, site: Site, time_ns: int) -> bool:
    """A slow logger's last reading of the day can be a high one."""
    if not intake.step_ns:
        return False
    if site.latitude is not None:
        return not _by_sun(site, time_ns)
    return intake.knows_its_day and not _is_usual(intake, time_ns)


def _by_sun(site: Site, time_ns: int) -> bool:
    return site.latitude is not None and sun_is_high_in(site, time_ns // MINUTE)


def _is_usual(intake: Intake, time_ns: int) -> bool:
    return bool(intake.usual_hours >> slot_of(time_ns) & 1)


def _is_now(state: GroupState, now_ns: int) -> bool:
    stream = _newest(state)
    return stream is not None and abs(now_ns - stream.seen_ns) < 2 * (MINUTE + _step_ns(state))


def _is_told(state: GroupState, string: str) -> bool:
    return METHOD in state.opinions.get(_slot(string), {})


def _opening(string: str, since_ns: int, time_ns: int, detail: str, strings: tuple[str, ...] = ()) -> Verdict:
    return Verdict(
        string=string,
        time_ns=time_ns,
        since_ns=since_ns,
        state="abnormal",
        category="no_data",
        kind="no_data",
        strings=strings,
        detail=detail,
    )


def _ending(string: str, time_ns: int) -> Verdict:
    return Verdict(string=string, time_ns=time_ns, state="normal", category="no_data")


def _slot(string: str) -> str:
    return f"no_data:{string}"


def _is_daily(state: GroupState) -> bool:
    return state.intake is not None and state.intake.step_ns >= DAY


def _allowed_ns(state: GroupState) -> int:
    return max(_patience_ns(max(_step_ns(state), _pause_ns(state))), _DAILY_PATIENCE_NS * _is_daily(state))


def _patience_ns(pace_ns: int) -> int:
    return max(LEAST_SILENCE_NS, min(_MISSED_BLOCKS * pace_ns, max(HOUR, _MISSED_SLOW_BLOCKS * pace_ns)))


def _step_ns(state: GroupState) -> int:
    """Until a group's cadence is known, it is taken to be a slow one."""
    stream = _newest(state)
    assert stream is not None
    if stream.input == "clean":
        return (state.intake.step_ns if state.intake else stream.step_ns) or _SLOW_STEP_NS
    return stream.step_ns


def _pause_ns(state: GroupState) -> int:
    """Between arrivals: many steps, for a logger that uploads in batches. The longest may be a night."""
    pauses_ns = sorted(state.pauses_ns) or [0]
    if len(pauses_ns) > 1:
        return pauses_ns[-2]
    return pauses_ns[0] if pauses_ns[0] > _SLOW_STEP_NS else 0  # a short one may have been a row's grace


def _valued_ns(state: GroupState, stream: Stream) -> int:
    """When any string last had a value."""
    silent = state.intake.silent if state.intake and stream.input == "clean" else {}
    if stream.power_w:
        some = any(watts is not None and watts == watts for watts in stream.power_w)
    else:
        some = len(silent) < len(stream.strings)
    return stream.seen_ns if some or not silent else max(silent.values())


def _newest(state: GroupState) -> Stream | None:
    steady = (stream for stream in state.streams.values() if stream.input in ("windows", "clean"))
    return max(steady, key=lambda stream: stream.seen_ns, default=None)


def _power_w(stream: Stream) -> float:
    return sum(watts for watts in stream.power_w if watts is not None and watts == watts)
