"""Readings that come later than the grace are judged, and the live state is as if they had not come."""

import numpy as np
import pytest

from stringwatch.schemas.packing import pack
from stringwatch.schemas.times import DAY, HOUR
from support.fleets import at, cut, during, fleet, run, span
from support.senders import between, enerpos, india, only, rounds, shifted


def outages(pipeline):
    return [(*each.strings, *span(each)) for each in pipeline.incidents() if each.kind == "outage"]


def learnt(pipeline):
    return pack(
        {name: [each["method"] for each in own.values()] for name, own in pipeline._method_states.items()}
    )


def by_string(block):
    return rounds(
        block, lambda row: [only(row, [name]) for name in row.strings], np.random.default_rng(0), 20, 20
    )


@pytest.mark.parametrize(
    "sent",
    [lambda block: [block], lambda block: cut(block, 1), lambda block: cut(block, 1)[::-1], by_string],
    ids=["whole", "row by row", "newest first", "string by string"],
)
def test_six_hours_filled_in_after_live_data_has_resumed(sent):
    block = india()
    start_ns = block.end_ns // DAY * DAY + 9 * HOUR
    before, gap = between(block, 0, start_ns), between(block, start_ns, start_ns + 6 * HOUR)
    resumed, rest = between(block, gap.end_ns + 1, gap.end_ns + HOUR), between(block, gap.end_ns + HOUR)
    filled, undisturbed = run(before, resumed, *sent(gap), rest), run(before, resumed, rest)
    # A back-fill has learnt nothing of the days before, so an outage may end a reading later.
    began = [{string: start for string, start, _ in outages(each)[::-1]} for each in (filled, run(block))]
    assert began[0] == began[1] and len(began[0]) == 6
    assert outages(undisturbed) == []
    assert learnt(filled) == learnt(undisturbed)


def test_last_months_export_gives_the_incidents_that_it_gives_alone_and_only_once():
    export = enerpos()[0]
    live = shifted(between(export, 0, export.time_ns[0] + 2 * DAY), 45 * DAY)
    alone = run(export).incidents()
    assert [(each.kind, each.state) for each in alone] == [("weak_string", "open"), ("outage", "closed")]
    pipeline = run(live, *cut(export, 100))
    found = pipeline.incidents()
    assert found[1] == alone[1]
    # Nothing says that a fault of last month stands today.
    assert (found[0].id, found[0].state, span(found[0])[1]) == (alone[0].id, "closed", export.end_ns)
    pipeline.feed(export)
    assert pipeline.incidents() == found
    assert pipeline.quality()["POA_NE"][""]["repeated_or_late"] == len(export.time_ns)


def test_a_string_that_is_dead_throughout_a_backfill_is_not_taken_for_an_unused_input():
    block = fleet(days=4)
    block.power_w[during(block, at(3, 9), at(3, 15)), 2] = 0
    pipeline = run(
        between(block, 0, at(3, 9)), between(block, at(3, 15)), between(block, at(3, 9), at(3, 15))
    )
    assert outages(pipeline) == [("s2", at(3, 9), at(3, 14.75))]
    (state,) = pipeline._groups.values()
    status = pipeline._stage.status(state)
    assert status.state == ["ok"] * 4
    assert status.energy_lost_wh == pytest.approx([0, 0, pipeline.incidents()[0].energy_lost_wh, 0], rel=1e-5)


def test_an_export_that_overlaps_the_live_data_fills_each_hole_and_repeats_nothing():
    block = fleet(days=5)
    for day in (1, 2, 3):
        block.power_w[during(block, at(day, 11), at(day, 13)), day] = 0
    holes = during(block, at(1, 9), at(1, 15)) | during(block, at(3, 9), at(3, 15))
    pipeline = run(block.rows(~holes), block)
    assert outages(pipeline) == outages(run(block))
    assert len(pipeline.incidents()) == 3
    assert pipeline.quality()["g"][""] == {"repeated_or_late": int((~holes).sum())}


@pytest.mark.parametrize("away", [["s2", "s3"], ["s3"]])
def test_one_inverter_of_a_group_fills_in_what_it_missed(away):
    block = fleet(days=3)
    block.power_w[during(block, at(2, 11), at(2, 12)), 3] = 0
    missed = between(block, at(2, 10), at(2, 12.5))
    block.power_w[np.ix_(during(block, at(2, 10), at(2, 12.5)), [int(name[1]) for name in away])] = np.nan
    pipeline = run(block, *cut(only(missed, away), 1))
    assert outages(pipeline) == [("s3", at(2, 11), at(2, 12))]
    # The others' readings of that time are gone. Alone, it has only the irradiance to go by.
    assert pipeline.quality()["g"].get("") == ({"late_without_peers": 10} if len(away) == 1 else None)
