"""A fault that comes back, and faults that one string has at the same time."""

import msgspec
import pytest

from stringwatch.schemas import Verdict
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import HOUR
from stringwatch.schemas.verdicts import Verdicts
from stringwatch.stages.incidents import GroupState, IncidentStage, recurring
from support.fleets import at, span

DAY_WH = 20_000


class Desk:
    """The incident stage, with its state stored and read back after every verdict."""

    def __init__(self):
        self.stage, self.state = IncidentStage(Plant(), {"peers": "clean"}), GroupState("g")
        self.found, self.published = {}, []

    def say(self, time_ns, state, string="a", kind="outage", **more):
        verdict = Verdict(string=string, time_ns=time_ns, state=state, kind=kind, day_wh=DAY_WH, **more)
        shared = {"group": "g", "model": "", "input": "clean", "through_ns": time_ns, "strings": ("a", "b")}
        messages = [
            Verdicts(method="quality", **shared),
            Verdicts(method="peers", verdicts=[verdict], **shared),
        ]
        self.published += self.stage.step(messages, self.state)
        self.found = {each.id: each for each in self.published}
        self.state = msgspec.convert(unpack(pack(self.state)), GroupState)

    def fault(self, day, hours=1, lost_wh=100, **more):
        self.say(at(day, 8), "abnormal", **more)
        self.say(at(day, 8 + hours), "normal", lost_wh=lost_wh, **more)
        return self

    def counts(self):
        return [each.occurrence_count for each in self.found.values()]


def test_a_late_starter_is_one_minor_incident_with_its_count_and_energy():
    desk = Desk()
    for day in (0, 1, 2, 30, 100):
        desk.fault(day)
    (incident,) = desk.found.values()
    assert (incident.occurrence_count, incident.energy_lost_wh, incident.severity) == (5, 500, "minor")
    assert span(incident) == (at(0, 8), at(100, 9))
    assert [span(each) for each in incident.occurrences][3] == (at(30, 8), at(30, 9))
    assert [each.state for each in desk.published] == ["open", "closed"] * 5
    assert desk.stage.status(desk.state).energy_lost_wh == [500, 0]


@pytest.mark.parametrize(
    ("days", "counts"), [((0, 10), [1, 1]), ((0, 10, 20), [1, 2]), ((0, 1, 200), [2, 1]), ((0, 5), [2])]
)
def test_it_takes_a_quick_return_or_a_third_time(days, counts):
    desk = Desk()
    for day in days:
        desk.fault(day)
    assert desk.counts() == counts


@pytest.mark.parametrize(("hours", "lost_wh"), [(30, 1.5 * DAY_WH), (100, 300)])
def test_a_far_worse_time_is_news_and_leaves_the_pattern_as_it_was(hours, lost_wh):
    desk = Desk().fault(0).fault(1)
    (before,) = desk.found.values()
    desk.say(at(2, 8), "abnormal")
    assert [(each.state, each.severity) for each in desk.found.values()] == [("open", "minor")]
    desk.say(at(2, 8 + hours), "abnormal", lost_wh=lost_wh)
    pattern, news = desk.found.values()
    assert pattern == before
    assert (news.state, news.severity, news.occurrences, span(news)[0]) == ("open", "major", [], at(2, 8))
    desk.say(at(2, 9 + hours), "normal")
    assert desk.fault(8).counts() == [3, 1]


def test_other_strings_and_kinds_are_other_incidents_and_a_long_outage_stays_alone():
    assert Desk().fault(0).fault(1, string="b").fault(2, kind="power_loss").counts() == [1, 1, 1]
    assert Desk().fault(0, hours=240).fault(11).counts() == [1, 1]


def test_the_list_is_bounded_and_the_totals_exact(monkeypatch):
    monkeypatch.setattr(recurring, "MOST_OCCURRENCES", 3)
    desk = Desk()
    for day in range(7):
        desk.fault(day)
    (incident,) = desk.found.values()
    assert (len(incident.occurrences), incident.occurrence_count, incident.energy_lost_wh) == (3, 7, 700)
    assert (span(incident)[0], span(incident.occurrences[0])[0]) == (at(0, 8), at(4, 8))


@pytest.mark.parametrize(("kind", "incidents"), [("snow", 2), ("power_loss", 2), ("outage", 1)])
def test_only_an_outage_of_the_group_explains_a_string_that_is_under_its_peers(kind, incidents):
    desk = Desk()
    desk.say(at(0, 8), "abnormal", string="", kind=kind, strings=("a", "b"))
    desk.say(at(0, 8) + HOUR, "abnormal")
    assert len(desk.found) == incidents
