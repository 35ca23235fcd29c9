"""What the incident stage remembers of a group. It is stored: add fields with defaults, never rename."""

import msgspec

from stringwatch.schemas import Evidence, Incident, Verdict
from stringwatch.schemas.verdicts import Category, Intake

# Slow losses have a slot of their own, so that a weak string can also have an outage.
CHRONIC_KINDS = frozenset({"weak_string", "drift"})


def slot_of(verdict: Verdict) -> str:
    """A slot holds one incident at a time."""
    prefix = "chronic" if verdict.kind in CHRONIC_KINDS else verdict.category
    return f"{prefix}{verdict.layer or ''}:{verdict.string}"


def family_of(slot: str) -> str:
    """What its layers, and those of other strings, have in common."""
    return slot.partition(":")[0].rstrip("0123456789")


class Opinion(msgspec.Struct):
    """One method's standing view of one slot. It exists from "abnormal" until the method lets go."""

    model: str
    claim: Verdict  # the last abnormal verdict that said something new
    since_ns: int
    state: str = "abnormal"
    due_ns: int | None = None  # when the hold in progress ends
    confirmed: bool = False
    lost_wh: float | None = None
    ended_ns: int | None = None


class Case(msgspec.Struct):
    """An open incident."""

    id: str
    string: str
    category: Category
    strings: list[str]
    started_ns: int
    detected_ns: int
    evidence: dict[str, Evidence] = {}  # by method
    power_w: dict[str, tuple[float | None, float | None]] = {}  # by method: measured, expected
    earlier_wh: dict[str, float] = {}  # by method: lost under opinions that it has let go of
    ended_ns: int = 0
    muted: bool = False
    day_wh: float = 0.0  # what its strings usually make, if that is known
    recurs: str = ""  # the key of the pattern that it is an occurrence of


class Recurrence(msgspec.Struct):
    """A closed incident that may open again."""

    told: Incident
    ended_ns: int
    run: int  # days on which it has come, also as incidents of their own
    lost_wh: float | None
    worst_wh: float
    longest_ns: int
    deepest: float  # the share of the output


class Event(msgspec.Struct, array_like=True):
    """A verdict that waits for the other methods, or the end of a hold."""

    order: tuple[int, bool, bool, str, int]  # time, ends a hold, concerns one string, method, arrival
    verdict: Verdict
    model: str

    def __lt__(self, other: "Event") -> bool:
        return self.order < other.order


class Stream(msgspec.Struct):
    input: str
    strings: tuple[str, ...]
    through_ns: dict[str, int] = {}  # by method
    behind: list[str] = []  # methods not waited for
    adrift: list[str] = []  # of those, the ones that not even the others behind wait for
    clock_ns: int = 0  # every event up to here has been applied, but for those of methods behind
    events: list[Event] = []  # a heap
    arrivals: int = 0
    power_w: list[float | None] = []
    expected_w: dict[str, list[float | None]] = {}  # by method
    seen_ns: int = 0
    step_ns: int = 0  # between the last two blocks
    unjudged: bool = False  # every method that should judge it is behind


class GroupState(msgspec.Struct):
    group: str
    streams: dict[str, Stream] = {}
    latest: dict[str, str] = {}  # by input, the stream last heard of
    heard_ns: dict[str, int] = {}  # by method and slot, to skip what is repeated after a crash
    opinions: dict[str, dict[str, Opinion]] = {}  # by slot, then method
    cases: dict[str, Case] = {}  # by slot
    recurrences: dict[str, Recurrence] = {}
    lost_wh: dict[str, float] = {}  # by string, over closed incidents
    live: bool = False  # its last block was about as new as the wall clock
    stale: bool = False  # nothing has come for so long that the last levels say nothing
    peak_w: float = 0.0
    arrived: tuple[int, int] = (0, 0)  # the wall clock when readings last came, and their event time
    pauses_ns: list[int] = []  # between the latest arrivals
    intake: Intake | None = None
    backfills: dict[int, "GroupState"] = {}  # by number, until every method is done with them
    backfills_over: int = 0  # the highest number let go of
    # Strings and the time of their last row: until all methods are heard, then while a stream names them.
    retiring: dict[str, int] = {}
    gone: dict[str, int] = {}
    dropped_ns: int = 0  # the end of the latest stream that was let go
    declared_ns: int | None = None  # how far it had come when a plant file last listed it

    def strings(self) -> list[str]:
        named = ((name, stream.seen_ns) for stream in self.streams.values() for name in stream.strings)
        return list(dict.fromkeys(name for name, seen_ns in named if seen_ns > self.gone.get(name, -1)))

    def seen_ns(self) -> int:
        return max((stream.seen_ns for stream in self.streams.values()), default=0)
