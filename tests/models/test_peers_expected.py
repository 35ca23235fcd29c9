from dataclasses import replace

import numpy as np
import pytest

from stringwatch.models.expected import Expected
from stringwatch.models.peers import Peers
from stringwatch.models.store import ModelStore
from stringwatch.schemas import BadInput
from stringwatch.schemas.packing import pack, unpack
from stringwatch.schemas.plant import Plant
from stringwatch.schemas.times import HOUR, to_ns
from stringwatch.stages.quality import Quality
from support.fleets import START, at, cut, declared, during, fleet, run, span, told, with_meters


def columns(block, which):
    return replace(block, strings=tuple(block.strings[n] for n in which), power_w=block.power_w[:, which])


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_an_outage_through_the_night_is_one_incident_with_its_energy(minutes, count):
    block = fleet(sizes=(3000,) * count, minutes=minutes)
    rows = during(block, at(2, 11), at(4, 13))
    lost_wh = block.power_w[rows, 0].sum() * minutes / 60
    block.power_w[rows, 0] = 0
    (incident,) = run(block).incidents()
    assert (incident.kind, incident.strings, span(incident)) == ("outage", ["s0"], (at(2, 11), at(4, 13)))
    assert to_ns(incident.detected_at) <= at(2, 11 + 2 * minutes / 60)
    assert incident.energy_lost_wh == pytest.approx(lost_wh, rel=0.03)
    assert incident.measured_w == 0 < incident.expected_w


@pytest.mark.parametrize("noon", [1, 7, 12, 20])
@pytest.mark.parametrize(("count", "loss"), [(1, 0.2), (2, 0.1), (6, 0.1)])
def test_a_loss_is_found_within_a_day_at_any_longitude_and_never_learnt(noon, count, loss):
    block = fleet(days=20, sizes=(3000,) * count, noon=noon)
    rows = during(block, at(3, noon), at(16, noon))
    lost_wh = loss * block.power_w[rows, 0].sum() / 4
    block.power_w[rows, 0] *= 1 - loss
    (incident,) = run(block).incidents()
    assert (incident.kind, incident.strings) == ("power_loss", ["s0"])
    assert to_ns(incident.detected_at) < at(4, noon)
    assert span(incident) == pytest.approx((at(3, noon), at(16, noon)), abs=HOUR, rel=0)
    assert incident.energy_lost_wh == pytest.approx(lost_wh, rel=0.15)


def test_an_outage_is_found_on_the_first_morning_and_on_current_alone():
    block = with_meters(fleet(days=1, sensor=False))
    block.current_a[during(block, at(0, 9)), 2] = 0
    (incident,) = run(replace(block, power_w=None, voltage_v=None)).incidents()
    assert (incident.kind, incident.strings, incident.energy_lost_wh) == ("outage", ["s2"], None)


def test_the_one_live_string_among_dead_ones_is_the_reference():
    block = fleet()
    block.power_w[during(block, at(3, 10)), 1:] = 0
    assert sorted(told(block)) == [("outage", "s1"), ("outage", "s2"), ("outage", "s3")]


def test_a_loss_on_every_string_is_one_incident():
    block = fleet(days=8)
    block.power_w[during(block, at(4, 0))] *= 0.75
    assert told(block) == [("power_loss", "s0", "s1", "s2", "s3")]


def test_shade_at_the_same_hours_each_day_is_no_fault():
    block = fleet(days=14)
    hour = (block.time_ns - START) / HOUR % 24
    block.power_w[(hour < 9) | (hour > 16), 0] *= 0.4
    assert told(block) == []
    block.power_w[during(block, at(10, 12)), 0] *= 0.8
    assert told(block) == [("power_loss", "s0")]


@pytest.mark.parametrize("plant", [None, declared(*[3000] * 4)])
def test_a_weak_string_is_named_and_can_have_an_outage_too(plant):
    block = fleet(days=8, sizes=(3000, 3000, 3000, 2730))
    lost_wh = block.power_w[during(block, START, at(7, 0)), 3].sum() / 4 * 270 / 2730
    block.power_w[during(block, at(6, 10), at(6, 11)), 3] = 0
    weak, outage = run(block, plant=plant).incidents()
    assert (weak.kind, weak.strings, outage.kind, outage.strings) == ("weak_string", ["s3"], "outage", ["s3"])
    assert weak.energy_lost_wh == pytest.approx(lost_wh, rel=0.1)


@pytest.mark.parametrize("count", [1, 4])
def test_a_slow_fall_is_drift_and_ends_with_cleaning(count):
    block = fleet(days=70, sizes=(3000,) * count, minutes=30, air_c=20)
    days = (block.time_ns - START) / (24 * HOUR)
    block.power_w[:, 0] *= np.where(days < 60, 1 - 0.003 * np.maximum(days - 10, 0), 1)
    (incident,) = run(block).incidents()
    assert (incident.kind, incident.strings, incident.state) == ("drift", ["s0"], "closed")
    assert (incident.severity, "% a month" in incident.evidence[0].detail) == ("info", True)


@pytest.mark.parametrize("model", ["linear", "anfis"])
def test_expected_learns_what_the_prior_gets_wrong(model):
    block = fleet(days=40, sizes=(3000,), minutes=30)
    block.power_w[:, 0] *= (np.maximum(block.irradiance_wm2, 1) / 600) ** 0.1
    method = Expected(Plant(methods={"expected": {"model": model}}), ModelStore())
    (judgement,) = method.predict([block], [{}])
    miss = np.abs(judgement.expected_w / np.maximum(block.power_w, 1) - 1)[:, 0]
    sunny = block.irradiance_wm2 > 200
    early, late = (miss[sunny & during(block, at(a, 0), at(b, 0))].mean() for a, b in ((1, 3), (35, 40)))
    assert late < early / 2
    assert judgement.gauges["rmse_w"] > 0
    assert not judgement.verdicts


def test_an_unknown_model_is_refused_by_name():
    with pytest.raises(BadInput, match="Did you mean 'anfis'"):
        Expected(Plant(methods={"expected": {"model": "anfiss"}}), ModelStore())


def test_learning_and_open_faults_follow_a_string_when_its_group_changes():
    block = fleet(days=8, sizes=(3000, 6000, 3000, 1500, 3000))
    block.power_w[during(block, at(3, 9), at(6, 12)), 1] *= 0.8
    parts = [(0, 4, [0, 1, 2, 3]), (4, 5, [3, 1, 0]), (5, 8, [0, 1, 2, 3, 4])]
    blocks = [columns(block.rows(during(block, at(a, 0), at(b, 0))), which) for a, b, which in parts]
    incident, left_out = run(*blocks).incidents()
    assert (incident.strings, span(incident)) == (["s1"], (at(3, 9), at(6, 12)))
    assert (left_out.kind, left_out.strings, left_out.state) == ("no_data", ["s2"], "closed")


def test_one_group_may_arrive_as_several_blocks():
    block = fleet()
    block.power_w[during(block, at(3, 10), at(3, 12)), 3] = 0
    assert told(columns(block, [0, 1]), columns(block, [2, 3])) == [("outage", "s3")]


def troubled(sensor):
    block = fleet(days=9, sizes=(3000, 3000, 3000, 3000, 2750, 0), minutes=30, sensor=sensor, air_c=-2)
    power = block.power_w
    power[during(block, at(1, 9), at(1, 12)), 0] = 0
    power[during(block, at(2, 9), at(4, 12)), 1] *= 0.8
    power[during(block, at(2, 11), at(3, 15)), 2] = 1234
    power[during(block, at(3, 11), at(4, 9)), 3] /= 1000
    power[during(block, at(4, 8), at(4, 15)), 0] = 65535
    power[during(block, at(5, 11), at(5, 14))] = 0
    power[during(block, at(8, 0))] *= 0.4
    if sensor:
        block.irradiance_wm2[during(block, at(6, 9), at(6, 13))] = 0
    return block.rows(~during(block, at(6, 19), at(7, 5)))


def outcome(blocks):
    """All that the three stages give, with their state stored and read back after each block."""
    quality, methods = Quality(Plant()), [kind(Plant(), ModelStore()) for kind in (Peers, Expected)]
    states, arrays = [{}, {}, {}], []
    for block in blocks:
        clean, _ = quality.step(block, states[0])
        if clean:
            judged = [m.predict([clean], [s])[0] for m, s in zip(methods, states[1:], strict=True)]
            expected = [each.expected_w for each in judged if each.expected_w is not None]
            arrays.append(np.hstack([clean.flags, clean.power_w, *expected]))
        states = unpack(pack(states))
    return np.vstack(arrays), quality.summary(states[0])


@pytest.mark.parametrize("sensor", [True, False])
@pytest.mark.parametrize("rows", [1, 37])
def test_results_do_not_depend_on_cuts_or_checkpoints(sensor, rows):
    block = troubled(sensor)
    whole = run(block).incidents()
    assert len({incident.kind for incident in whole}) >= 6
    assert run(*cut(block, rows)).incidents() == whole
    (values, counts), (cut_values, cut_counts) = outcome([block]), outcome(cut(block, rows))
    np.testing.assert_array_equal(cut_values, values)
    assert cut_counts == counts
