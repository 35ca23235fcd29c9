"""However readings are cut, ordered and timed, the rows and the incidents are the same."""

from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Group, Plant, Site
from stringwatch.schemas.times import DAY, HOUR, MINUTE, SECOND
from stringwatch.stages.assemble import Assembly
from stringwatch.stages.assemble.grid import Grid, Instants
from stringwatch.stages.intake import IntakeStage
from stringwatch.stages.sites import Sites
from support.fleets import at, cut, declared, during, fleet, run, span, told, with_meters
from support.senders import between, enerpos, india, only, rounds, shifted, weather_of


class Intake:
    """The stage with a wall clock. Its state is stored and read back after every step."""

    def __init__(self, plant=None):
        sites = Sites()
        self.stage, self.states = IntakeStage(plant or Plant(), sites, sites.hear), {}

    def send(self, *blocks, now_s=0):
        passed = []
        for block in blocks:
            passed += self.stage.step(block, self.states.setdefault(block.group, {}), now_s)
            state = self.states[block.group] = unpack(pack(self.states[block.group]))
            state["assembly"] = msgspec.convert(state["assembly"], Assembly)
        return [each.clean for each in passed if each.clean]

    def wait(self, now_s):
        return [each.clean for each in self.stage.release(self.states["g"], now_s) if each.clean]


def rows_of(*blocks, plant=None):
    seen = []
    run(*blocks, plant=plant, observer=lambda block, _: seen.append(block)).incidents()
    return seen


def stacked(blocks, name):
    return np.concatenate([getattr(block, name) for block in blocks])


@cache
def india_incidents():
    found = run(india()).incidents()
    assert len({each.strings[0] for each in found if each.kind == "outage"}) == 6
    return found


@pytest.mark.parametrize(("pad", "jitter_s"), [(False, 20), (True, 0)])
def test_each_string_in_its_own_message_is_as_if_sent_together(pad, jitter_s):
    def parts(row):
        return [only(row, [name], pad) for name in row.strings]

    pipeline = run(*rounds(india(), parts, np.random.default_rng(0), jitter_s=jitter_s))
    assert pipeline.incidents() == india_incidents()
    assert "repeated_or_late" not in pipeline.quality()[india().group].get("", {})


def test_a_string_at_half_power_is_found_when_each_reports_alone():
    block = enerpos(6)[1]
    block.power_w[block.time_ns > block.time_ns[0] + 4 * DAY, 2] /= 2
    sent = rounds(
        block, lambda row: [only(row, [name]) for name in row.strings], np.random.default_rng(1), 20, 20
    )
    assert told(*sent) == [("power_loss", block.strings[2])]


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("under", ["the strings' names", "its own name", "no name", "another group"])
def test_weather_in_its_own_message_is_joined_by_time(first, under):
    block = between(india(), india().end_ns - DAY)
    group = "met" if under == "another group" else None
    names = {"the strings' names": block.strings, "no name": ()}.get(under, ("pyranometer",))
    pairs = [(only(row, row.strings, weather=False), weather_of(row, group, names)) for row in cut(block, 1)]
    seen = rows_of(*(message for pair in pairs for message in (pair[::-1] if first else pair)))
    assert {each.strings for each in seen} == {block.strings}
    for name in ("time_ns", "power_w", "irradiance_wm2", "temp_module_c"):
        np.testing.assert_array_equal(stacked(seen, name), stacked(rows_of(block), name))


def test_a_lone_strings_outage_is_found_by_a_stations_weather_that_is_read_days_later():
    block = fleet(sizes=(3000,))
    block.power_w[during(block, at(4, 0), at(4, 14))] = 0
    plant = Plant(other_site=Site(weather="met"))
    apart = [*cut(only(block, ["s0"], weather=False), 24), *cut(weather_of(block, "met"), 24)]
    assert run(*apart, plant=plant).incidents() == run(block).incidents() != []


def test_weather_is_lent_within_a_site_and_never_guessed_between_two_stations():
    block = fleet(days=1)
    strings, met = only(block, block.strings, weather=False), weather_of(block, "met")
    plant = Plant({"g": Group(Site("north")), "met": Group(Site("south"))})
    assert rows_of(met, strings, plant=plant)[0].irradiance_wm2 is None
    assert rows_of(met, replace(met, group="met2"), strings)[0].irradiance_wm2 is None
    assert run(met, replace(met, group="met2"), strings).quality()["g"][""] == {"ambiguous_weather": 96}
    # The first message of a group with strings makes it no station for good.
    assert rows_of(weather_of(block, "h"), replace(block, group="h"), strings)[-1].irradiance_wm2 is None


def test_slow_weather_serves_until_the_next_is_due_and_fast_weather_gives_the_nearest():
    block = between(fleet(days=1, minutes=1), at(0, 10), at(0, 11))
    strings, weather = only(block, block.strings, weather=False), weather_of(block)
    slow = weather.rows(slice(0, 30, 10))
    joined = stacked(rows_of(slow, strings), "irradiance_wm2")
    np.testing.assert_array_equal(joined[[0, 5, 10, 28]], block.irradiance_wm2[[0, 0, 10, 20]])
    assert np.isnan(joined[30:]).all()
    joined = stacked(
        rows_of(shifted(weather, -20 * SECOND), strings.rows(slice(0, 60, 10))), "irradiance_wm2"
    )
    np.testing.assert_array_equal(joined, block.irradiance_wm2[::10])


@cache
def eventful(minutes):
    """Simulated, from a morning on: an outage, a string that is null for hours, and some missed readings."""
    block = with_meters(between(fleet(days=1, sizes=(3000,) * 3, minutes=minutes), at(0, 9)))
    block = block.rows(slice(60))
    block.power_w[20:30, 1] = block.current_a[20:30, 1] = 0
    for values in (block.power_w, block.voltage_v, block.current_a):
        values[34:54, 2] = values[[7, 8, 31], 0] = np.nan
    found = run(block).incidents()
    assert "outage" in [each.kind for each in found]
    return block, found


@settings(max_examples=25)
@given(
    st.sampled_from([(10, 20), (5, 50), (1, 20), (1 / 6, 0)]),
    st.integers(0, 2**32),
    st.booleans(),
    st.sampled_from(["with each", "apart", "station"]),
    st.booleans(),
)
def test_any_cutting_order_and_jitter_within_the_grace_gives_the_same_incidents(
    pace, seed, pad, weather, by_value
):
    minutes, jitter_s = pace
    block, wanted = eventful(1 if minutes < 1 else minutes)
    if minutes < 1:  # so fast that whole rows overtake each other
        block = replace(block, time_ns=block.time_ns[0] + np.arange(60) * 10 * SECOND)
        wanted = run(block).incidents()
    rng = np.random.default_rng(seed)

    def parts(row):
        senders = rng.integers(0, 3, len(row.strings))
        for sender in set(senders):
            part = only(row, np.array(row.strings)[senders == sender].tolist(), pad, weather == "with each")
            halves = [replace(part, power_w=None), replace(part, voltage_v=None, current_a=None)]
            yield from halves if by_value else [part]
        if weather != "with each":
            yield weather_of(row, "met" if weather == "station" else None)

    pipeline = run(*rounds(block, parts, rng, 55 - jitter_s if minutes < 5 else 55, jitter_s))
    assert pipeline.incidents() == wanted != []
    assert "repeated_or_late" not in pipeline.quality()["g"].get("", {})


def test_a_complete_row_waits_for_nothing_and_an_incomplete_one_for_the_grace():
    first, second, third, fourth = cut(between(fleet(days=1), at(0, 12), at(0, 13)), 1)
    intake = Intake()
    assert intake.send(first) == intake.wait(1) == []  # more strings may be coming
    assert len(intake.wait(2)) == len(intake.send(second, now_s=900)) == 1
    assert intake.send(only(third, ["s0", "s2"]), only(third, ["s3"]), now_s=1800) == []
    (row,) = intake.send(only(third, ["s1"]), now_s=1820)
    np.testing.assert_array_equal(row.power_w, third.power_w)

    assert intake.send(only(fourth, ["s0", "s1", "s2"]), now_s=2700) == intake.wait(2759) == []
    (row,) = intake.wait(2760)
    assert np.isnan(row.power_w).tolist() == [[False, False, False, True]]
    assert intake.send(shifted(only(fourth, ["s3"]), 10 * SECOND), now_s=2800) == intake.wait(2860) == []
    assert intake.states["g"]["assembly"].set_aside == {"repeated_or_late": 1}


def test_a_fast_source_that_never_pauses_is_judged_from_its_first_seconds():
    block = fleet(days=1).rows(slice(48, 52))
    rows, intake = cut(replace(block, time_ns=at(0, 12) + np.arange(4) * SECOND), 1), Intake()
    assert [
        len(stacked(seen, "time_ns")) for s, row in enumerate(rows) if (seen := intake.send(row, now_s=s))
    ] == [3, 1]


def test_a_first_poll_just_before_the_grid_is_not_taken_for_the_cadence():
    block = fleet(days=1).rows(slice(48, 52))
    first, *rest = cut(replace(block, time_ns=at(0, 12) + np.array([-2, 0, 30, 60]) * SECOND), 1)
    intake = Intake()
    assert intake.send(first) == [] != intake.wait(2)
    for row in rest:
        (passed,) = intake.stage.step(row, intake.states["g"], 3)
        assert passed.clean and passed.verdicts.intake.step_ns in (0, 30 * SECOND)


def test_a_string_that_missed_the_first_row_is_waited_for_from_then_on():
    rows, intake = cut(between(fleet(days=1), at(0, 12), at(0, 13)), 1), Intake()
    intake.send(only(rows[0], ["s0"]))
    assert intake.wait(2)[0].strings == ("s0",)
    seen = intake.send(*(only(row, [name]) for row in rows for name in row.strings), now_s=3)
    np.testing.assert_array_equal(stacked(seen, "power_w"), stacked(rows[1:], "power_w"))


def test_the_plant_file_sets_the_grace_and_names_the_strings_to_wait_for():
    row = fleet(days=1).rows([48])
    intake = Intake(replace(declared(*[3000] * 4), grace_ns=300 * SECOND))
    assert intake.send(only(row, ["s0", "s1"])) == intake.wait(299) == []
    assert intake.wait(300)[0].strings == row.strings


def test_devices_that_report_in_turn_come_to_share_their_rows():
    block = between(fleet(days=1, minutes=10), at(0, 8), at(0, 16))
    turns = [
        shifted(only(row, [name]), turn * 2 * MINUTE)
        for row in cut(block, 1)
        for turn, name in enumerate(block.strings)
    ]
    assert np.isfinite(stacked(rows_of(*turns)[-30:], "power_w")).all()


def test_a_cadence_may_drift_and_change():
    block = between(fleet(days=1, minutes=1), at(0, 8), at(0, 12))
    steps_s = np.repeat([61.5, 300, 7], 80)
    block = replace(block, time_ns=at(0, 8) + (np.cumsum(steps_s) * SECOND).astype(np.int64))
    sent = rounds(
        block, lambda row: [only(row, [name]) for name in row.strings], np.random.default_rng(0), 3, 3
    )
    seen = rows_of(*sent)
    np.testing.assert_array_equal(stacked(seen, "power_w"), block.power_w)
    assert abs(stacked(seen, "time_ns") - block.time_ns).max() < MINUTE


def test_the_words_of_several_inverters_are_all_kept():
    row = fleet(days=1).rows([48])
    parts = [replace(only(row, [name]), status=(words,)) for name, words in (("s0", "on"), ("s1", "limited"))]
    assert rows_of(*parts)[0].status == rows_of(*parts[::-1])[0].status == ("limited; on",)


def test_what_waits_is_bounded():
    block = fleet(days=40, sizes=(3000,) * 400)
    intake = Intake(Plant(other_site=Site(weather="never heard")))
    assert sum(len(each.time_ns) for each in intake.send(*cut(block, 960))) > len(block.time_ns) / 4
    with pytest.raises(BadInput, match="extra quantities"):
        intake.send(Readings("g", (), block.time_ns[-1:], extra={str(n): np.ones(1) for n in range(1001)}))


@pytest.mark.parametrize(("kind", "severity"), [("ground_fault", "critical"), ("blown_fuse", "major")])
def test_a_devices_own_alarm_is_an_incident_and_names_the_outage(kind, severity):
    block = fleet(days=3)
    raised = np.zeros(block.power_w.shape)
    raised[during(block, at(2, 10), at(2, 13)), 1] = 1
    block.power_w[raised == 1] = 0
    (incident,) = run(replace(block, alarms={kind: raised})).incidents()
    assert (incident.kind, incident.strings, incident.severity) == (kind, ["s1"], severity)
    assert span(incident) == (at(2, 10), at(2, 13)) and incident.energy_lost_wh > 0
    raised[during(block, at(1, 1), at(1, 1) + HOUR)] = 1
    assert told(replace(block, alarms={kind: raised}))[0] == (kind, *block.strings)


@pytest.mark.parametrize("seed", range(20))
def test_steady_stretches_make_the_rows_that_single_steps_do(seed, monkeypatch):
    random = np.random.default_rng(seed)
    step_ns = int(random.choice([60, 280, 300, 420])) * 10**9
    apart_ns = random.choice([step_ns, 3 * step_ns, step_ns + 10**9, 10**9], 400, p=[0.94, 0.02, 0.02, 0.02])
    masks = random.choice([3, 1, 2, 0], 400, p=[0.94, 0.02, 0.02, 0.02]).tolist()
    waiting = Instants(np.cumsum(apart_ns).tolist(), masks, random.random(400) < 0.9, np.arange(400) < 380)
    quick, plain = Grid(), Grid()
    rounds = quick.gather(waiting, [1, 2], 60 * 10**9)
    monkeypatch.setattr(Grid, "_steady", lambda *_: [])
    assert (rounds, quick) == (plain.gather(waiting, [1, 2], 60 * 10**9), plain)
