"""What a method thinks. The incident stage turns these opinions into what a person is told."""

from typing import Literal

import msgspec

from stringwatch.schemas.jsonwire import JsonMessage

Category = Literal["fault", "sensor", "no_data"]
# The `string` of a verdict about a group as a whole.
WHOLE_GROUP = ""
# Whose expected power and loss count first: these compare with real neighbours or a corrected model.
BEST_AT_POWER = ("peers", "expected", "baseline")
# The confidence in a drift with no earlier year to go by, which may be the season.
IN_DOUBT = 0.5


class Location(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Where in a string, as far as known. Zones and panels count from 1."""

    modules: int | None = None  # how many are out
    zones: tuple[int, ...] = ()
    panels: tuple[int, ...] = ()
    channel: str | None = None  # the signal that moved


class Verdict(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A method's opinion of one string, which stands until its next one.

    "abnormal" opens or joins an incident and "normal" lets go of it, each once it has stood for `hold_ns`.
    "unknown" (night, no data, out of range) keeps an open incident open and cancels a hold in progress.
    A method has one opinion for each string, category and layer.
    """

    string: str
    time_ns: int
    state: Literal["normal", "abnormal", "unknown"]
    category: Category = "fault"
    kind: str = ""
    since_ns: int | None = None  # when this state began, if before time_ns
    hold_ns: int = 0
    location: Location | None = None
    strings: tuple[str, ...] = ()  # of a verdict on the whole group: the strings it concerns
    measured_w: float | None = None
    expected_w: float | None = None
    lost_wh: float | None = None  # in total, from since_ns of the abnormal verdict up to time_ns
    day_wh: float | None = None  # what the strings concerned usually make in a day
    layer: int = 0  # tells apart faults that one string has at the same time
    confidence: float | None = None
    detail: str = ""


class Intake(msgspec.Struct, kw_only=True, omit_defaults=True):
    """How a group's readings are coming in, by the stages that assemble and check them."""

    step_ns: int = 0  # its cadence
    silent: dict[str, int] = {}  # strings in use with no value in the last row, and the time of their last
    pausing: tuple[str, ...] = ()  # those of them that are not overdue, by their own pace
    unjudged: tuple[str, ...] = ()  # strings with no recent reading to be judged by
    retired: tuple[str, ...] = ()  # since the last message
    bright_ns: tuple[int, int] | None = None  # its latest spell of daylight
    usual_hours: int = 0  # a bit for each half hour of the UTC day in which it lately produced
    knows_its_day: bool = False  # it has been heard for a whole one
    waiting: bool = False  # rows have come, and wait out their grace
    final_ns: int = 0  # a recording has ended, at this time
    rows_used: int = 0  # in all
    set_aside: dict[str, int] = {}  # what could not be used, in all, by reason


class Verdicts(JsonMessage, kw_only=True):
    """All that one method has to say of a group up to `through_ns`. With no verdicts it is a heartbeat."""

    group: str
    method: str
    model: str
    input: str
    through_ns: int
    verdicts: list[Verdict] = []
    # The latest levels, for metrics and the fleet page.
    strings: tuple[str, ...] = ()
    power_w: list[float | None] = []
    expected_w: list[float | None] = []
    backfill: int = 0  # as in the readings judged
    intake: Intake | None = None
