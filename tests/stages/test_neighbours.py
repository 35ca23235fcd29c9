"""Clean rows carry the output of other groups of their site."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal

from stringwatch.agents.sites import SiteExchange
from stringwatch.schemas import Image, Readings
from stringwatch.schemas.plant import Group, Plant, Site
from stringwatch.schemas.readings import NEIGHBOUR
from stringwatch.schemas.sites import SiteNews
from stringwatch.schemas.times import HOUR, MINUTE, SECOND, to_datetime
from stringwatch.stages import hold, neighbours
from stringwatch.stages.intake import IntakeStage
from stringwatch.stages.pipeline import Pipeline
from support.fleets import at, cut, during, fleet
from support.senders import between, shifted

NOON = at(0, 12)


def group(name, days=1, minutes=60):
    return replace(fleet(days, (3000, 2000), minutes, seed=ord(name), sensor=False), group=name)


def watched(plant=None):
    seen = []
    return Pipeline(plant or Plant(), methods=[], observer=lambda block, _: seen.append(block)), seen


def beside(*blocks, plant=None):
    """By group and time, each neighbour's output."""
    pipeline, seen = watched(plant)
    for block in blocks:
        pipeline.feed(block)
    pipeline.incidents()
    found = defaultdict(dict)
    for block in seen:
        for row, time_ns in enumerate(block.time_ns.tolist()):
            found[block.group][time_ns] = {
                name.removeprefix(NEIGHBOUR): values[row] for name, values in block.extra.items()
            }
    return found


def in_time_order(blocks, rows):
    return sorted((part for each in blocks for part in cut(each, rows)), key=lambda part: part.time_ns[0])


def news(name, time_ns, site=""):
    return SiteNews(site=site, witness=name, output=(list(time_ns), [1.0] * len(time_ns)))


def attached(known, *time_ns, plant=None):
    (block,) = known.attach(plant or Plant(), Readings("z", ("s",), np.array(time_ns)))
    return {name.removeprefix(NEIGHBOUR): values.tolist() for name, values in block.extra.items()}


def test_each_group_has_the_highest_string_of_three_others_from_its_first_row():
    blocks = {name: group(name) for name in "fedcba"}
    found = beside(*blocks.values())
    chosen = {name: {"".join(row) for row in rows.values()} for name, rows in found.items()}
    assert chosen == {"a": {"bcd"}, "b": {"acd"}, "c": {"abd"}, "d": {"abc"}, "e": {"abc"}, "f": {"abc"}}
    assert [row["a"] for row in found["f"].values()] == blocks["a"].power_w[:, 0].tolist()


def test_a_dead_group_is_zero_and_a_curtailed_clipped_or_missing_one_is_unknown():
    a = replace(group("a"), status=tuple("derated" if hour == 9 else None for hour in range(24)))
    a.power_w[9:15] = [[900, 900], [-3, -2], [np.nan, 700], [6000, 4000], [np.nan, -9999], [800, 0]]
    found = beside(a, group("b"), plant=Plant({"a": Group(limit_w=10_000)}))["b"]
    assert_equal([found[at(0, hour)]["a"] for hour in range(9, 15)], [np.nan, 0, 700, np.nan, np.nan, 800])


def test_current_serves_where_there_is_no_power():
    a = group("a")
    found = beside(replace(a, power_w=None, current_a=a.power_w / 400), group("b"))
    assert found["b"][NOON] == {"a": a.power_w[12, 0] / 400}


@pytest.mark.parametrize(("step_min", "held_min"), [(1, 1.5), (5, 7.5), (15, 15), (30, 15), (60, 65)])
def test_a_value_is_held_for_about_a_step_and_a_night_is_no_step(step_min, held_min):
    known, end_ns = neighbours.Neighbours(), NOON + int(held_min * MINUTE)
    known.hear(news("a", [NOON - 12 * HOUR - step_min * MINUTE, NOON - 12 * HOUR, NOON]))
    time_ns, wanted = (NOON - 1, NOON, end_ns, end_ns + 1), [np.nan, 1, 1, np.nan]
    assert_equal(attached(known, *time_ns), {"a": wanted})
    assert_equal([attached(known, each)["a"][0] for each in time_ns], wanted)


def test_no_neighbour_comes_from_another_site_a_backfill_or_a_source_s_claim():
    a, b, c = group("a"), group("b"), group("c")
    posing = replace(c, extra={NEIGHBOUR + "a": np.ones(24), "wind": np.full(24, 3.0)})
    hole = during(a, at(0, 9), at(0, 15))
    found = beside(a.rows(~hole), b, posing, a.rows(hole), plant=Plant({"c": Group(Site("far"))}))
    assert_equal([found[name][NOON] for name in "abc"], [{}, {"a": np.nan}, {"wind": 3}])


def test_a_silent_witness_is_replaced_however_blocks_are_cut():
    a, b, c, d, e = (group(name, days=5) for name in "abcde")
    b.power_w[::5, 1] = np.nan  # these rows wait in the intake
    c = shifted(c, 20 * SECOND)  # and these are moved back to the grid
    blocks = [between(a, 0, NOON + 1), b, c, d, shifted(e, 20 * MINUTE)]
    whole = beside(*blocks)
    assert ["".join(whole["d"][at(3, hour)]) for hour in (11, 12)] == ["abc", "bce"]
    assert whole["d"][at(3, 12)]["e"] == e.power_w[3 * 24 + 11, 0]
    for rows in (3, 50):
        assert_equal(beside(*in_time_order(blocks[::-1], rows)), whole)


def test_rows_are_held_until_a_later_block_or_until_there_is_no_room(monkeypatch):
    pipeline, seen = watched()
    morning, evening = cut(group("a"), 12)
    for block in (morning, group("b")):
        pipeline.feed(block)
    assert seen == []
    pipeline.feed(evening)
    assert [block.end_ns for block in seen] == [morning.end_ns]
    monkeypatch.setattr(hold, "_MOST_CELLS", 1_000)
    pipeline.feed(group("c"))
    assert [block.group for block in seen] == ["a", "b", "a"]


def test_another_input_of_a_group_is_judged_after_the_readings_that_came_before_it():
    pipeline, seen = watched()
    photo = Image(group="b", string="s0", time=to_datetime(NOON), data=b"")
    for block in (group("a"), group("b"), photo):
        pipeline.feed(block)
    assert [(type(block), block.group) for block in seen] == [(Readings, "b"), (Image, "b")]


def test_only_witnesses_publish_a_point_a_minute_and_other_workers_hear_it():
    sent = []
    one, other = SiteExchange(lambda _, key, each: sent.append((key, each.encode()))), SiteExchange(None)
    stage, states = IntakeStage(Plant(), one.sites, one.tell), defaultdict(dict)
    time_ns = NOON + 10 * SECOND * np.arange(18)
    blocks = [Readings(name, ("s",), time_ns, 500.0 + np.arange(18)[:, None]) for name in "abcde"]
    for block in in_time_order(blocks, 4):
        list(stage.step(block, states[block.group]))
    one.tick(1)
    one.tick(2)
    assert [key for key, _ in sent] == [f"witness/{name}" for name in "abcd"]
    for _, raw in sent * 2:
        other.sites.hear(SiteNews.decode(raw))
    assert attached(other.sites.neighbours, *time_ns[5::6]) == {name: [500, 506, 512] for name in "abc"}
    changed = Plant({"b": Group(Site("far"))}, retired_groups=frozenset("a"))
    assert list(attached(other.sites.neighbours, NOON, plant=changed)) == ["c", "d"]


def test_memory_is_bounded_for_a_large_site_and_for_many_small_ones(monkeypatch):
    monkeypatch.setattr(neighbours, "_MOST_POINTS", 1_000)
    known, time_ns = neighbours.Neighbours(), range(NOON - 99 * MINUTE, NOON + 1, MINUTE)
    for number in reversed(range(50)):
        known.hear(news(f"g{number:02}", time_ns))
        known.hear(news("only", time_ns, site=str(number)))
    assert len(known._sites[""]) == 12
    assert sum(len(each.time_ns) for site in known._sites.values() for each in site.values()) <= 1_000
    assert attached(known, NOON) == {"g00": [1], "g01": [1], "g02": [1]}
