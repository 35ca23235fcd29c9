"""The report's day of each string."""

import json
import re
from dataclasses import replace

import numpy as np

from stringwatch.schemas.times import DAY, HOUR
from stringwatch.web import report as reporting
from stringwatch.web.report import Report
from support.fleets import at, cut, during, fleet, with_meters


def drawn(*blocks):
    with Report() as report:
        for block in blocks:
            report.observe(block, {})
        return json.loads(re.search(b'id="data">(.*?)</script>', report.render([], [], {}, []))[1])["days"]


def test_the_day_is_bright_whole_and_runs_from_the_plants_own_midnight():
    block = fleet(noon=22)
    block.power_w[during(block, at(1, 10), at(2, 10))] *= 1.6
    block.power_w[during(block, at(3, 10), at(4, 10))] *= [0, 2, 2, 2]
    (group,) = drawn(*cut(block, 50))
    assert (group["start"], group["step"]) == (at(1, 10) / 1e6, HOUR / 4e6)
    first = group["strings"][0]
    assert first["peak"] == f"{block.power_w[during(block, at(1, 10), at(2, 10)), 0].max() / 1e3:.3g} kW"
    assert (first["line"][0], first["line"][-1], max(first["line"]) > 95) == (0, 0, True)


def test_neither_idle_inputs_nor_a_dip_at_noon_move_midnight():
    block = fleet(sizes=(3000, 0, 0, 0))
    block.power_w[:, 1:] = np.where(block.irradiance_wm2 > 0, 0, 0.2)[:, None]
    block.power_w[np.abs(block.time_ns % DAY - 12 * HOUR) < 3 * HOUR, 0] *= 0.2
    assert drawn(block)[0]["start"] % (DAY / 1e6) == 0


def test_a_battery_goes_negative_and_a_counter_flattens_no_string():
    block = fleet(sizes=(3000, 1500, 3000, 3000))
    block.power_w[:, 2] -= 1000
    block.power_w[:, 3] = 1e6 + block.power_w[:, 3].cumsum()
    whole, half, battery, counter = drawn(block)[0]["strings"]
    assert (max(whole["line"]), round(max(half["line"]), -1), whole["apart"]) == (100, 50, False)
    assert min(battery["line"]) < -30
    assert counter["apart"] and min(counter["line"]) > 80


def test_current_stands_in_for_power():
    block = replace(with_meters(fleet(days=1)), power_w=None, voltage_v=None)
    assert drawn(block)[0]["strings"][0]["peak"] == f"{block.current_a[:, 0].max():.3g} A"


def test_daily_rows_are_drawn_as_weeks_across_a_change_of_the_clocks():
    block = fleet(days=200, minutes=60).rows(slice(12, None, 24))
    block.time_ns[150:] -= HOUR
    (group,) = drawn(block)
    line = group["strings"][0]["line"]
    assert (group["step"], len(line), None in line) == (DAY / 1e6, 112, False)


def test_a_large_fleet_is_drawn_in_part(monkeypatch):
    monkeypatch.setattr(reporting, "MOST_DAYS", 6)
    groups = drawn(*(replace(fleet(days=1), group=name) for name in "abc"))
    assert [(each["group"], len(each["strings"])) for each in groups] == [("a", 4), ("b", 2)]


def test_a_string_without_values_is_still_named():
    block = fleet(days=2)
    block.power_w[:, 1] = np.nan
    assert drawn(block)[0]["strings"][1]["peak"] == "no data"
