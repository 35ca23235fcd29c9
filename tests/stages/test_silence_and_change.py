"""Sources that fall silent, strings that come and go, and a plant file that changes. The clock is made up."""

from dataclasses import replace

import numpy as np
import pytest

from stringwatch.models.registry import build_method
from stringwatch.models.store import ModelStore
from stringwatch.schemas.packing import pack
from stringwatch.schemas.plant import Design, Group, Maintenance, Plant, Site
from stringwatch.schemas.times import DAY, HOUR, MINUTE
from stringwatch.stages.incidents import GroupState, IncidentStage, silence
from stringwatch.stages.intake import IntakeStage
from stringwatch.stages.pipeline import Pipeline
from stringwatch.stages.sun import sun_is_high
from support.fleets import at, cut, declared, during, fleet, run, span, told
from support.senders import between, enerpos, only

METHODS = ["peers", "expected"]
EQUATOR = Site("here", latitude=0, longitude=0)  # where the made-up days are true


class Service(Pipeline):
    """The stages as the agents drive them, with each row arriving on time."""

    def __init__(self, plant=None):
        super().__init__(plant or Plant(), methods=METHODS)
        self.heard_ns = {}

    def play(self, *blocks, until_ns=0, rows=1, minutes=15):
        parts = sorted((part for block in blocks for part in cut(block, rows)), key=lambda part: part.end_ns)
        ticks = range(parts[0].end_ns, max(until_ns, parts[-1].end_ns) + 1, minutes * MINUTE)
        for now_ns in ticks:
            while parts and parts[0].end_ns <= now_ns:
                self.feed(part := parts.pop(0))
                self._pass_on(self._hold.everything())  # a worker waits for no neighbour
                self._pass_on(self._intake.release(self._quality_states[part.group], final_ns=now_ns))
                self.heard_ns[part.group], state = now_ns, self._groups[part.group]
                self._declare(
                    state, silence.heard(state, now_ns), *silence.lapses(state, self._at(state, now_ns))
                )
            for group, state in self._groups.items():
                quiet_ns = now_ns - self.heard_ns[group]
                state.stale |= silence.out_of_date(state, quiet_ns, now_ns)
                if silence.overdue(state, quiet_ns):
                    self._declare(state, silence.unheard(state, self._at(state, now_ns)))
        return self

    def change(self, plant):
        self._plant, self._intake = plant, IntakeStage(plant, self._sites, self._sites.hear)
        self._methods = [build_method(name, plant, ModelStore()) for name in METHODS]
        self._stage = IncidentStage(plant, dict.fromkeys(METHODS, "clean"))
        for group, state in self._quality_states.items():
            self._pass_on(self._intake.review(state))
            self._record(self._stage.adopt(self._groups[group], self._groups[group].seen_ns()))

    def found(self):
        return sorted(self._incidents.values(), key=lambda each: (each.started_at, each.id))

    def status(self, group="g"):
        return self._stage.status(self._groups[group])

    def mentions(self, name):
        return name.encode() in pack([self._quality_states, self._method_states, self._groups])

    def _at(self, state, now_ns):
        return silence.Outlook.of(self._plant, self._sites, state.group, now_ns)

    def _declare(self, state, *verdicts):
        for verdict in filter(None, verdicts):
            self._record(self._stage.declare(silence.METHOD, verdict, state))


def detected_h(incident):
    return incident.detected_at.hour + incident.detected_at.minute / 60


def renamed(block, old, new):
    return replace(block, strings=tuple(new if name == old else name for name in block.strings))


@pytest.mark.parametrize("by", ["its own days", "its neighbours", "the sun"])
def test_a_logger_that_falls_silent_at_dusk_has_no_data_by_mid_morning(by):
    block = fleet(days=4, sensor=False)
    own = between(block, at(0, 0) if by == "its own days" else at(2, 17.9), at(2, 18.5))
    others = [replace(between(block, at(2, 0)), group="h")] * (by == "its neighbours")
    service = Service(Plant(other_site=EQUATOR) if by == "the sun" else None)
    (incident,) = service.play(own, *others, until_ns=at(3, 23)).found()
    assert (incident.group, incident.kind, incident.state) == ("g", "no_data", "open")
    assert incident.detected_at.day == 4 and 6.5 <= detected_h(incident) <= 9
    status = service.status()
    assert (status.state, status.power_w, status.expected_w) == (["no_data"] * 4, [None] * 4, [None] * 4)
    (incident,) = service.play(between(block, at(3, 23.1))).found()
    assert incident.state == "closed"


def test_daily_values_may_miss_a_day_and_have_no_data_once_they_stop():
    block = fleet(days=9, sensor=False)
    block = block.rows(block.time_ns % DAY == 12 * HOUR)
    service = Service().play(between(block, 0, at(4, 0)), rows=4, minutes=360)
    assert service.play(between(block, at(4, 0), at(6, 0)), until_ns=at(7, 11), minutes=360).found() == []
    (incident,) = service.play(block.rows([6]), until_ns=at(11, 0), minutes=360).found()
    assert (incident.kind, span(incident)) == ("no_data", (at(6, 12), None))


def test_a_logger_that_falls_silent_after_one_reading_of_nothing_has_no_data_at_once():
    block = between(fleet(days=1, minutes=5, sensor=False), 0, at(0, 11.1))
    block.power_w[-1] = 0
    (incident,) = Service().play(block, until_ns=at(0, 12), minutes=5).found()
    assert (incident.kind, detected_h(incident)) == ("no_data", 11.5)


@pytest.mark.parametrize("plant", [None, Plant(other_site=EQUATOR)])
def test_nulls_from_night_to_noon_are_no_data_by_mid_morning_in_a_file_and_sooner_live(plant):
    block = fleet(days=3 if plant is None else 1, sensor=False)
    day = 2 if plant is None else 0
    block.power_w[during(block, at(day, -3), at(day, 12))] = np.nan
    (recorded,), (live,) = run(block, plant=plant).incidents(), Service(plant).play(block).found()
    assert (recorded.kind, recorded.state, live.kind, live.state) == ("no_data", "closed") * 2
    assert detected_h(live) < detected_h(recorded) <= 10


@pytest.mark.parametrize("night", ["silent", "null"])
@pytest.mark.parametrize("site", [Site(), Site("ENERPOS", latitude=-21.34, longitude=55.49)])
def test_an_inverter_that_sleeps_every_night_is_nothing_and_shows_no_stale_watts(night, site):
    """Real: the roofs face opposite ways, so each is still dim while the other is bright."""
    blocks = [between(each, 0, each.time_ns[0] + 4 * DAY) for each in enerpos()]
    for block in blocks:
        block.power_w[block.power_w < 20] = np.nan
    blocks = [replace(block, irradiance_wm2=None) for block in blocks]
    if night == "silent":
        blocks = [block.rows(~np.isnan(block.power_w).all(axis=1)) for block in blocks]
    service = Service(Plant(other_site=site)).play(*blocks, until_ns=blocks[0].end_ns + 4 * HOUR, minutes=10)
    assert [each for each in service.found() if each.category == "no_data"] == []
    status = service.status("POA_SW")
    assert (status.state, status.power_w) == (["unknown"] * 4, [None] * 4)


def test_a_logger_that_uploads_every_two_hours_is_not_silent_in_between():
    service = Service().play(between(fleet(days=2), at(0, 0)), rows=8)
    assert (service.found(), service.status().state) == ([], ["ok"] * 4)


def test_a_string_that_reports_less_often_than_its_group_is_neither_silent_nor_without_watts():
    block = between(fleet(days=1, minutes=1), at(0, 10), at(0, 11.4))
    block.power_w[np.arange(len(block.time_ns)) % 10 > 0, 3] = np.nan
    service = Service().play(block, minutes=1)
    assert (service.found(), service.status().state) == ([], ["ok"] * 4)
    assert service.status().power_w[3] == block.power_w[80, 3]
    block.power_w[40:, 3] *= 0
    assert told(block) == [("outage", "s3")]


def test_groups_on_no_named_site_do_not_wake_each_other_across_the_world():
    here, there = fleet(days=4), replace(fleet(days=4, noon=2), group="h")
    here = here.rows((here.irradiance_wm2 > 0) | (here.time_ns < at(1, 1)))
    assert Service().play(here, there).found() == []


def test_a_group_whose_recording_stops_before_its_neighbours_has_no_data():
    block = fleet(days=4)
    (incident,) = run(between(block, 0, at(1, 19)), replace(block, group="h")).incidents()
    assert (incident.group, incident.kind, span(incident)) == ("g", "no_data", (at(1, 18.75), None))
    # Another recording altogether says nothing of it.
    assert told(between(block, 0, at(0, 19)), replace(between(block, at(3, 0)), group="h")) == []


def test_a_declared_group_that_never_connects_is_shown_and_has_no_data_once_it_is_light():
    stage, state = IncidentStage(declared(3000, 3000), {}), GroupState("g")
    assert (stage.status(state).strings, stage.status(state).state) == (["s0", "s1"], ["no_data"] * 2)
    night, noon = (silence.Outlook(at(0, hour), EQUATOR) for hour in (3, 12))
    assert silence.absent(state, ("s0", "s1"), HOUR, 0, night) is None
    assert silence.absent(state, ("s0", "s1"), HOUR, HOUR, silence.Outlook(at(0, 3)))  # by its neighbours
    verdict = silence.absent(state, ("s0", "s1"), HOUR, 0, noon)
    assert [(each.kind, each.strings) for each in stage.declare(silence.METHOD, verdict, state)] == [
        ("no_data", ["s0", "s1"])
    ]


def test_one_string_that_stops_reporting_has_no_data_and_no_watts():
    block = between(fleet(days=5), at(0, 9), at(4, 12))
    each = [between(only(block, [name]), 0, at(1, 11) if name == "s3" else 2**62) for name in block.strings]
    others = only(block, ["s0", "s1", "s2"])
    service = Service().play(between(block, 0, at(0, 11)), between(others, at(0, 11), at(0, 13)))
    assert [(one.kind, one.strings, detected_h(one)) for one in service.found()] == [
        ("no_data", ["s3"], 11.75)
    ]
    status = service.status()
    assert (status.state, status.power_w[3]) == (["ok", "ok", "ok", "no_data"], None)
    assert status.last_seen_s[3] == at(0, 10.75) / 1e9
    # Where each has its own message, its absence is nobody's word that it is gone.
    apart = sorted((part for one in each for part in cut(one, 12)), key=lambda part: part.time_ns[0])
    (incident,) = run(*apart).incidents()
    assert (incident.kind, incident.strings, incident.state) == ("no_data", ["s3"], "open")


@pytest.mark.parametrize("dead", [False, True])
def test_a_renamed_string_is_retired_and_its_outage_goes_on_under_the_new_name(dead):
    block = renamed(between(fleet(days=3), 0, at(2, 15)), "s1", "former")
    block.power_w[during(block, at(2, 9)) & dead, 1] = 0
    service = Service().play(between(block, 0, at(2, 12)), rows=4)
    service.play(renamed(between(block, at(2, 12)), "former", "new"))
    wanted = [("outage", ["former"], "closed"), ("outage", ["new"], "open")] * dead
    assert [(each.kind, each.strings, each.state) for each in service.found()] == wanted
    status = service.status()
    assert dict(zip(status.strings, status.state, strict=True)) == dict.fromkeys(["s0", "s2", "s3"], "ok") | {
        "new": "fault" if dead else "ok"
    }
    assert not service.mentions("former")


def test_a_dead_string_that_messages_leave_out_is_retired_after_two_days():
    block = renamed(fleet(days=5), "s1", "former")
    block.power_w[during(block, at(1, 9)), 1] = 0
    service = Service().play(between(block, 0, at(1, 12)), rows=4)
    service.play(only(between(block, at(1, 12)), ["s0", "s2", "s3"]), rows=4)
    assert [(each.kind, each.state) for each in service.found()] == [
        ("outage", "closed"),
        ("no_data", "closed"),
    ]
    assert all("retired" in each.action for each in service.found())
    assert service.status().strings == ["s0", "s2", "s3"]
    assert not service.mentions("former")


def test_an_added_string_is_judged_and_one_that_never_carries_anything_is_not_ok():
    block = between(fleet(days=4, sizes=(3000, 3000, 3000, 3000, 0)), 0, at(3, 12))
    block.power_w[during(block, at(3, 10)), 3] = 0
    service = Service().play(only(between(block, 0, at(1, 12)), ["s0", "s1", "s2"]), rows=4)
    service.play(between(block, at(1, 12)), rows=4)
    assert [(each.kind, each.strings) for each in service.found()] == [("outage", ["s3"])]
    assert service.status().state == ["ok", "ok", "ok", "fault", "unknown"]


@pytest.mark.parametrize("how", ["taken out", "retired"])
def test_the_plant_file_retires_a_dead_string_that_is_still_reported(how):
    block = fleet(days=2)
    block.power_w[during(block, at(1, 9)), 3] = 0
    service = Service(declared(*[3000] * 4)).play(between(block, 0, at(1, 12)), rows=4)
    plant = declared(*[3000] * 3)
    service.change(replace(plant, retired={"g": {"s3"}}) if how == "retired" else plant)
    assert [(each.kind, each.state) for each in service.found()] == [("outage", "closed")]
    assert service.status().strings == ["s0", "s1", "s2"]
    assert len(service.play(between(block, at(1, 12), at(1, 15))).found()) == 1
    assert service.status().state == ["ok"] * 3 + ["unknown"] * (how == "taken out")


@pytest.mark.parametrize("before", [declared(*[3000] * 4), None], ids=["wrong", "none"])
def test_a_corrected_rating_takes_effect_on_what_was_learnt(before):
    block = fleet(days=9, sizes=(3000, 3000, 3000, 2700))
    block.power_w[during(block, at(7, 0)), 0] *= 0.8
    service = Service(before).play(between(block, 0, at(5, 12)), rows=24)
    assert [(each.kind, each.state) for each in service.found()] == [("weak_string", "open")]
    service.change(declared(3000, 3000, 3000, 2700))
    service.play(between(block, at(5, 12)), rows=24)
    found = [(each.kind, *each.strings, each.state) for each in service.found()]
    assert found == [("weak_string", "s3", "closed"), ("power_loss", "s0", "open")]


def test_a_rating_that_was_wrong_from_the_start_ends_its_false_loss_when_corrected():
    block = fleet(days=3, sizes=(3000,))
    service = Service(declared(6000)).play(between(block, 0, at(1, 9)), rows=4)
    assert [(each.kind, each.state) for each in service.found()] == [("power_loss", "open")]
    service.change(declared(3000))
    assert [each.state for each in service.play(between(block, at(1, 9)), rows=4).found()] == ["closed"]


def test_an_input_declared_later_is_an_outage():
    block = fleet(days=2, sizes=(3000, 3000, 3000, 0))
    service = Service().play(between(block, 0, at(1, 11)), rows=4)
    assert service.found() == []
    service.change(Plant({"g": Group(strings=dict.fromkeys(block.strings, Design()))}))
    (incident,) = service.play(between(block, at(1, 11), at(1, 12))).found()
    assert (incident.kind, incident.strings) == ("outage", ["s3"])


@pytest.mark.parametrize("starts_h", [11, 12.5])
def test_maintenance_added_mutes_an_open_incident_while_it_lasts(starts_h):
    block = fleet(days=2)
    block.power_w[during(block, at(1, 9), at(1, 15)), 1] = 0
    service = Service().play(between(block, 0, at(1, 12)), rows=4)
    service.change(Plant(maintenance=(Maintenance(at(1, starts_h), at(1, 14)),)))
    assert [each.muted for each in service.found()] == [starts_h < 12]
    assert [each.severity for each in service.play(between(block, at(1, 12), at(1, 13))).found()] == ["info"]
    assert [each.severity for each in service.play(between(block, at(1, 13), at(1, 15))).found()] == ["major"]


def test_the_suns_height_agrees_with_pvlibs_full_model():
    import pandas as pd
    from pvlib.solarposition import get_solarposition

    time_ns = at(0, 0) + np.random.default_rng(0).integers(0, 20 * 365 * DAY, 500)
    for latitude, longitude in ((56.5, 9.6), (-21.3, 55.5), (35, -106.5)):
        height = get_solarposition(pd.to_datetime(time_ns, utc=True), latitude, longitude)[
            "elevation"
        ].to_numpy()
        clear = abs(height - 10) > 1
        assert (sun_is_high(Site("", "UTC", latitude, longitude), time_ns) == (height > 10))[clear].all()
