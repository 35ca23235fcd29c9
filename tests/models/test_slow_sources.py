"""One value a day, or one every few hours, through the whole pipeline."""

from dataclasses import replace

import numpy as np
import pytest

from stringwatch.schemas import Readings
from stringwatch.schemas.times import DAY, HOUR, to_ns
from support.fleets import at, cut, during, fleet, run, span, told

DECEMBER = 190  # days after the first of June


def days(count=30, sizes=(800, 800, 500), first=0, sensor=False, group="g"):
    """Each day's mean power at its noon, under skies from dull to clear."""
    rng = np.random.default_rng(0)
    sky = rng.uniform(0.3, 1, count)
    power = np.outer(sky, sizes) * np.random.default_rng(sizes[0]).normal(1, 0.01, (count, len(sizes)))
    time_ns = at(first, 12) + DAY * np.arange(count)
    names = tuple(f"s{number}" for number in range(len(sizes)))
    return Readings(group, names, time_ns, power, irradiance_wm2=300 * sky if sensor else None)


def means(block, hours):
    rows = 4 * hours
    power = block.power_w.reshape(-1, rows, len(block.strings)).mean(axis=1)
    return Readings(block.group, block.strings, block.time_ns[::rows], power)


def faults(*blocks):
    return [each for each in run(*blocks).incidents() if each.category == "fault"]


@pytest.mark.parametrize("rows", [1, 30])
def test_a_day_at_zero_beside_peers_is_an_outage_at_once_that_costs_the_day(rows):
    block = days()
    lost_wh = 24 * block.power_w[8, 2]
    block.power_w[8, 2] = 0
    (outage,) = run(*cut(block, rows)).incidents()
    assert (outage.kind, outage.strings, span(outage)) == ("outage", ["s2"], (at(8, 0), at(9, 0)))
    assert to_ns(outage.detected_at) == at(8, 12)
    assert outage.energy_lost_wh == pytest.approx(lost_wh, rel=0.05)


def test_the_day_on_which_an_outage_ends_is_no_loss_of_its_own():
    block = days()
    block.power_w[12:15, 2] *= (0, 0, 0.5)
    assert [(each.kind, span(each)) for each in faults(block)] == [("outage", (at(12, 0), at(14, 0)))]


def test_a_missing_day_is_not_charged_to_the_next():
    block = days()
    lost_wh = 24 * block.power_w[8, 0]
    block.power_w[8, 0] = 0
    (outage,) = faults(block.rows(~during(block, at(6, 0), at(8, 0))))
    assert outage.energy_lost_wh == pytest.approx(lost_wh, rel=0.05)


@pytest.mark.parametrize(
    ("sizes", "sensor", "loss", "within"),
    [((800, 800, 500), False, 0.1, 4), ((800, 500), False, 0.2, 3), ((800,), True, 0.25, 5)],
)
def test_a_lasting_loss_is_found_within_days(sizes, sensor, loss, within):
    block = days(sizes=sizes, sensor=sensor)
    lost_wh = 24 * loss * block.power_w[20:, 0].sum()
    block.power_w[20:, 0] *= 1 - loss
    (incident,) = run(block).incidents()
    assert (incident.kind, incident.strings, span(incident)) == ("power_loss", ["s0"], (at(20, 0), None))
    assert to_ns(incident.detected_at) < at(20 + within, 0)
    assert incident.energy_lost_wh == pytest.approx(lost_wh, rel=0.2)


def test_an_inverter_with_one_value_has_the_sites_others_for_peers():
    blocks = [days(sizes=(size,), group=f"g{size}") for size in (500, 600, 700)]
    blocks[1].power_w[20:] *= 0.8
    assert [(each.kind, each.group) for each in run(*blocks).incidents()] == [("power_loss", "g600")]


def test_a_lone_series_is_judged_only_for_days_at_zero():
    block = days(sizes=(800,))
    block.power_w[10:15] *= 0.1
    block.power_w[25:27] = 0
    (outage,) = run(block).incidents()
    assert (outage.kind, span(outage)) == ("outage", (at(25, 0), at(27, 0)))
    assert "guess" in outage.evidence[0].detail


@pytest.mark.parametrize(("zeros", "kinds"), [(5, {"snow"}), (18, {"snow", "outage"})])
def test_days_at_zero_in_a_dark_winter_are_snow_unless_they_last(zeros, kinds):
    block = days(sizes=(800,), first=DECEMBER)
    block.power_w[8] *= 0.1
    block.power_w[10 : 10 + zeros] = 0
    assert {kind for kind, _ in told(block)} == kinds


def test_daily_history_is_no_normal_for_the_readings_that_follow_it():
    live = fleet(sizes=(3000, 3000, 1900), sensor=False)
    live.power_w[during(live, at(4, 10), at(4, 14))] = 0
    (outage,) = run(days(first=-30), live).incidents()
    assert (outage.kind, span(outage)) == ("outage", (at(4, 10), at(4, 14)))


def test_a_logger_that_is_heard_once_a_day_for_a_while_keeps_its_normal():
    block = fleet(days=14, sensor=False)
    block.power_w[during(block, at(11, 0)), 1] *= 0.8
    heard = ~during(block, at(6, 0), at(11, 0)) | (block.time_ns % DAY == 12 * HOUR)
    assert [(each.kind, each.strings) for each in faults(block.rows(heard))] == [("power_loss", ["s1"])]


@pytest.mark.parametrize("hours", [2, 6, 12])
def test_rows_hours_apart_stand_for_those_hours(hours):
    block = means(fleet(days=16, sensor=False), hours)
    out, low = during(block, at(6, 0), at(8, 0)), during(block, at(11, 0))
    lost_wh = [hours * block.power_w[out, 0].sum(), hours * 0.2 * block.power_w[low, 1].sum()]
    block.power_w[out, 0] = 0
    block.power_w[low, 1] *= 0.8
    incidents = run(block).incidents()
    assert [(each.kind, *each.strings) for each in incidents] == [("outage", "s0"), ("power_loss", "s1")]
    assert [each.energy_lost_wh for each in incidents] == pytest.approx(lost_wh, rel=0.15)


@pytest.mark.parametrize("day", [1, 5])
def test_a_lone_string_in_hourly_means_shows_an_outage_of_a_few_hours(day):
    block = means(fleet(days=7, sizes=(3000,), sensor=False), 1)
    out = during(block, at(day + 1, 10), at(day + 1, 13))
    lost_wh = block.power_w[out].sum()
    (outage,) = run(replace(block, power_w=np.where(out[:, None], 0, block.power_w.round(-2)))).incidents()
    assert (outage.kind, span(outage)) == ("outage", (at(day + 1, 10), at(day + 1, 13)))
    assert outage.energy_lost_wh == pytest.approx(lost_wh, rel=0.2)
    assert "guess" in outage.evidence[0].detail
