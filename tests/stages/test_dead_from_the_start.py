"""Inputs and groups that have carried nothing since their first reading."""

from dataclasses import replace

import numpy as np
import pytest

from support.fleets import at, cut, during, fleet, run, span, told, with_meters
from support.quality import counted, same_however_cut


def standing(until=None, sensor=False, offset_a=0.0):
    """Three strings at open circuit, and an input with nothing on it."""
    block = with_meters(fleet(days=3, sizes=(3000, 3000, 3000, 0), sensor=sensor))
    rows = during(block, at(0, 0), until)
    block.voltage_v[rows] *= 1.25
    block.current_a[rows] = offset_a * (block.voltage_v[rows] > 0)
    return replace(block, power_w=None)


def neighbour():
    return replace(fleet(days=3, sensor=False), group="h")


@pytest.mark.parametrize("offset_a", [0, 0.05])
def test_a_group_at_open_circuit_beside_a_working_one_is_out(offset_a):
    block = standing(offset_a=offset_a)
    (incident,) = run(block, neighbour()).incidents()
    assert (incident.kind, incident.strings, incident.state) == ("outage", ["s0", "s1", "s2"], "open")
    assert at(0, 6) < span(incident)[0] < at(0, 7)
    assert incident.energy_lost_wh == pytest.approx(neighbour().power_w[:, :3].sum() / 4, rel=0.1)
    assert same_however_cut(block)


@pytest.mark.parametrize("sensor", [True, False])
def test_that_outage_ends_when_the_group_starts(sensor):
    block = standing(until=at(1, 11.75), sensor=sensor)
    groups = [block] if sensor else [block, neighbour()]
    (incident,) = run(
        *(each for parts in zip(*(cut(one, 9) for one in groups), strict=True) for each in parts)
    ).incidents()
    assert (incident.kind, span(incident)[1]) == ("outage", at(1, 11.75))


def test_a_group_that_wakes_late_on_its_first_morning_is_not_out():
    assert told(standing(until=at(0, 8)), neighbour()) == []


def test_a_group_that_reads_nothing_on_days_as_dark_as_its_neighbours_is_not_out():
    dark = neighbour()
    dark.power_w[:] *= 0.1
    assert told(standing(), dark) == []


def test_alone_it_is_counted_by_day_as_having_no_output():
    block = standing()
    assert told(block) == []
    assert counted(block)["no_output"] == pytest.approx((block.voltage_v > 0).sum(), rel=0.05)


@pytest.mark.parametrize("count", [1, 3])
def test_a_group_that_shows_nothing_at_all_is_not_counted_as_night(count):
    block = fleet(days=3, sizes=(0,) * count, sensor=False)
    assert told(block, neighbour()) == []
    assert counted(block) == {"no_output": block.power_w.size}


@pytest.mark.parametrize(("volts", "out"), [(500, True), (400, False), (200, False), (0, False)])
def test_one_input_without_current_is_out_only_with_a_voltage_of_its_own(volts, out):
    block = with_meters(fleet(days=2, sensor=False))
    block.voltage_v[:, 3] *= volts / 400
    block.power_w[:, 3] = block.current_a[:, 3] = 0
    assert told(block) == [("outage", "s3")] * out
    assert counted(block)["unused_input"] == (not out)
    assert same_however_cut(block)


def test_an_open_terminal_that_picks_up_stray_current_is_unused():
    block = with_meters(fleet(days=3, sizes=(5000,) * 4, sensor=False))
    block.current_a[:, 3] = np.where(block.current_a[:, 0] > 7, 0.05 * block.current_a[:, 0], 0).round(1)
    block = replace(block, power_w=None)
    assert told(block) == []
    assert counted(block)["unused_input"] == 1
