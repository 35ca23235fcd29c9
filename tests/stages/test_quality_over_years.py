"""What the quality stage meets only in long recordings: garbage, dead months, moved strings, long gaps."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as changed

from stringwatch.schemas.plant import Design, Plant
from stringwatch.schemas.readings import Flag
from stringwatch.stages.pipeline import Pipeline
from stringwatch.stages.quality import Quality, history
from stringwatch.web.listing import listed
from support.fleets import at, cut, declared, during, fleet, span, told


def checked(*blocks, plant=None, state=None):
    """The flags and the power of every row, and the verdicts."""
    quality, state = Quality(plant or Plant()), {} if state is None else state
    steps = [quality.step(block, state) for block in blocks]
    clean = [each for each, _ in steps if each]
    flags, power_w = (
        np.concatenate([getattr(each, name) for each in clean]) for name in ("flags", "power_w")
    )
    return flags, power_w, [verdict for _, verdicts in steps for verdict in verdicts]


def incidents(*blocks, plant=None):
    """The quality stage's alone."""
    pipeline = Pipeline(plant or Plant(), methods=[])
    for block in blocks:
        pipeline.feed(block)
    return pipeline.incidents()


def kinds(block, plant=None):
    return [(each.kind, *each.strings) for each in incidents(block, plant=plant)]


def moved(start, end=None, **options):
    """From s1 to s3."""
    block = fleet(sizes=(3000, 3000, 3000, 0), **options)
    rows = during(block, end or start)
    block.power_w[rows, 3] = block.power_w[rows, 1]
    block.power_w[during(block, start), 1] = 0
    return block


def test_an_input_that_carried_current_never_becomes_unused_by_waiting():
    block = fleet(days=400, minutes=60, sizes=(3000, 3000, 3000, 0), sensor=False)
    block.power_w[:, 3] = 5
    block.power_w[during(block, at(3, 0)), 1:3] = 0, 5
    flags, _, _ = checked(block)
    assert (flags[-1] & Flag.UNUSED != 0).tolist() == [False, False, False, True]


def test_a_group_that_was_dead_for_months_has_its_nights_and_its_first_dawn():
    block = fleet(days=300, minutes=60, sensor=False)
    wanted, _, _ = checked(block.rows(during(block, at(297, 0))))
    block.power_w[during(block, at(3, 0), at(299, 0))] = 0
    block.power_w[block.power_w == 0] = 3
    block.power_w[block.time_ns == at(299, 6)] = 100
    flags, _, verdicts = checked(block)
    assert (flags[during(block, at(3, 0), at(299, 6))] == Flag.NIGHT).all()
    assert (flags[block.time_ns == at(299, 6)] == Flag.LOW_LIGHT).all()
    assert np.array_equal(flags[-17:], wanted[-17:])
    assert not verdicts


@pytest.mark.parametrize(("days", "minutes"), [(5, 15), (100, 60)])
@pytest.mark.parametrize(("count", "wild"), [(3, [1]), (3, [0, 1, 2]), (1, [0])])
def test_garbage_is_blanked_and_leaves_no_trace(days, minutes, count, wild):
    block = fleet(days=days, minutes=minutes, sizes=(3000,) * count, sensor=False)
    rows = during(block, at(days - 3, 7), at(days - 3, 9))
    wanted, _, _ = checked(block)
    garbage = np.resize([27_000, 26_000, 6_000, 7_000], (len(wild), rows.sum())).T
    block.power_w[np.ix_(rows, wild)] = garbage
    flags, power_w, (opening, closing) = checked(block)
    assert np.isnan(power_w[np.ix_(rows, wild)]).all()
    assert np.array_equal(flags[~rows], wanted[~rows])
    assert (opening.kind, closing.state) == ("implausible_value", "normal")


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("count", [1, 3])
def test_the_first_sunny_day_after_dull_weeks_is_believed(minutes, count):
    block = fleet(days=16, minutes=minutes, sizes=(3000,) * count, sensor=False)
    block.power_w[during(block, at(0, 0), at(14, 0))] /= 15
    assert checked(block)[2] == []


def test_a_repair_is_believed_beside_peers_and_a_return_in_another_season_without():
    block = fleet(sensor=False)
    block.power_w[during(block, at(0, 0), at(4, 12)), 1] /= 10
    assert checked(block)[2] == []
    lone = fleet(days=40, minutes=60, sizes=(3000,), sensor=False)
    lone.power_w[during(lone, at(0, 0), at(5, 0))] /= 10
    lone.power_w[during(lone, at(5, 0), at(38, 12))] = 0
    assert checked(lone)[2] == []


@pytest.mark.parametrize(("factor", "accepted"), [(8, True), (1000, False)])
def test_an_enlarged_array_is_accepted_after_three_days(factor, accepted):
    block = fleet(days=8, sensor=False)
    block.power_w[during(block, at(3, 0)), 1] *= factor
    _, power_w, verdicts = checked(block)
    assert np.isfinite(power_w[during(block, at(6, 0))]).all() == accepted
    assert [each.state for each in verdicts] == ["abnormal", "normal"][: 1 + accepted]


def test_one_wild_reading_as_an_inverter_wakes_is_only_counted():
    block = fleet(sensor=False)
    rows = np.isin(block.time_ns, [at(day, 6) for day in (2, 4)])
    block.power_w[rows, 2] = 4000, 40_000
    flags, power_w, verdicts = checked(block)
    assert np.isnan(power_w[rows, 2]).all()
    assert (flags[rows] & Flag.NIGHT).all()
    assert not verdicts


def test_a_string_moved_overnight_is_one_incident_and_no_outage():
    block = moved(at(3, 0))
    assert told(block) == [("strings_moved", "s1", "s3")]
    (incident,) = incidents(block)
    assert (incident.state, incident.evidence[0].detail) == ("closed", "moved from s1 to s3")
    assert (checked(block)[0][during(block, at(3, 6.25)), 1] & Flag.UNUSED).all()


def test_a_vacated_input_is_used_again_when_its_string_is_moved_back():
    block = moved(at(2, 10), at(2, 11))
    rows = during(block, at(4, 0))
    block.power_w[rows] = block.power_w[rows][:, [0, 3, 2, 1]]
    assert kinds(block) == [("strings_moved", "s1", "s3"), ("strings_moved", "s3", "s1")]
    assert (checked(block)[0][-1] & Flag.UNUSED != 0).tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("start", "end", "plant"),
    [
        (at(3, 0), None, declared(*[Design()] * 3)),
        (at(2, 0), at(7, 0), None),
        (at(4, 0), at(3, 0), None),
    ],
    ids=["declared", "long dead", "died after the other began"],
)
def test_a_new_string_does_not_excuse_a_dead_one(start, end, plant):
    flags, _, verdicts = checked(moved(start, end, days=9), plant=plant)
    assert not (flags[:, 1] & Flag.UNUSED).any()
    assert not verdicts


def test_a_move_is_told_while_the_irradiance_sensor_is_in_doubt():
    block = moved(at(4, 0))
    block.irradiance_wm2[during(block, at(3, 0))] = 0
    found = sorted((each.kind, each.state) for each in incidents(block))
    assert found == [("irradiance_sensor", "open"), ("strings_moved", "closed")]


def test_a_larger_string_that_joins_is_no_fault_of_the_irradiance_sensor():
    block = fleet(days=8, sizes=(1000, 1000, 3000))
    block.power_w[during(block, at(0, 0), at(4, 0)), 2] = np.nan
    rows = during(block, at(4, 0))
    block.power_w[rows] *= 0.7
    block.irradiance_wm2[rows] *= 0.7
    assert kinds(block) == []


def test_strings_that_fall_silent_and_return_in_turn_are_one_incident():
    block = fleet()
    for column in range(3):
        block.power_w[during(block, at(2, 10 + column // 2 / 4), at(4, 10 + column / 4)), column] = np.nan
    (incident,) = incidents(block)
    assert (incident.strings, span(incident)) == (["s0", "s1", "s2"], (at(2, 9.75), at(4, 10.5)))


def test_a_string_that_stays_silent_or_falls_silent_later_is_shown_by_itself():
    block = fleet()
    block.power_w[during(block, at(1, 10), at(3, 10)), :2] = np.nan
    block.power_w[during(block, at(1, 10)), 2] = np.nan
    block.power_w[during(block, at(2, 10), at(4, 10)), 3] = np.nan
    assert {tuple(each.strings): span(each)[1] for each in incidents(block)} == {
        ("s0", "s1", "s2"): at(3, 10),
        ("s2",): None,
        ("s3",): at(4, 10),
    }


def test_a_gap_of_the_whole_group_leaves_only_the_silent_strings_named():
    block = fleet()
    block.power_w[during(block, at(1, 10)), :2] = np.nan
    found = incidents(block.rows(~during(block, at(2, 12), at(4, 12))))
    assert [(len(each.strings), each.state) for each in found] == [(2, "open"), (4, "closed")]


def test_it_does_not_matter_where_blocks_are_cut():
    block = moved(at(2, 0), days=7, minutes=60)
    block.power_w[during(block, at(1, 12), at(1, 14)), 0] *= 10
    block.power_w[during(block, at(3, 0)), 2] *= 8
    block.power_w[during(block, at(4, 9), at(5, 9)), 0] = block.power_w[during(block, at(4, 9)), 3] = np.nan
    flags, power_w, verdicts = checked(block)
    assert {each.kind for each in verdicts} == {"strings_moved", "implausible_value", "no_data"}
    for rows in (1, 29):
        cut_flags, cut_power_w, cut_verdicts = checked(*cut(block, rows))
        assert np.array_equal(cut_flags, flags)
        assert np.array_equal(cut_power_w, power_w, equal_nan=True)
        assert cut_verdicts == verdicts


def test_one_gap_of_several_groups_is_listed_once():
    def silent(group, start, end):
        block = fleet(days=5, minutes=60, sizes=(3000, 3000))
        return replace(block.rows(~during(block, start, end)), group=group)

    found = incidents(
        silent("a", at(1, 12), at(3, 12)),
        silent("b", at(1, 13), at(3, 14)),
        silent("c", at(1, 12), at(4, 12)),
    )
    joint, alone = sorted(listed(found), key=lambda each: each.group)
    assert (joint.group, joint.strings) == ("a, b", ["a/s0", "a/s1", "b/s0", "b/s1"])
    assert span(joint) == (at(1, 11), at(3, 14))
    assert alone in found
    still_open = [changed(each, state="open", ended_at=None) for each in found]
    assert listed(still_open) == still_open


def test_a_peak_that_the_first_release_stored_is_carried_on():
    block, state = fleet(sensor=False), {}
    checked(block.rows(~during(block, at(3, 0))), state=state)
    (lane,) = state["lanes"]["W"].values()
    for name in history.fresh(4):
        del lane[name]
    lane["peak"] = np.log(np.full(4, 2600.0))
    block.power_w[during(block, at(3, 0)), 1] = 0
    block.power_w[during(block, at(3, 7), at(3, 8)), 2] = 26_000
    flags, _, verdicts = checked(block.rows(during(block, at(3, 0))), state=state)
    assert not (flags & Flag.UNUSED).any()
    assert {(each.kind, each.string) for each in verdicts} == {("implausible_value", "s2")}


def test_a_string_that_never_comes_back_stays_without_data():
    block = fleet(days=260, minutes=60, sensor=False)
    block.power_w[during(block, at(3, 0)), 1] = np.nan
    assert [(each.kind, each.strings, each.state) for each in incidents(block)] == [
        ("no_data", ["s1"], "open")
    ]
