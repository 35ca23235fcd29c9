"""What AC output, a battery's charge and a power limit say of strings that give little or nothing."""

from dataclasses import replace

import numpy as np
import pytest

from stringwatch.schemas.readings import AC_POWER, BATTERY_SOC, POWER_LIMIT
from support.fleets import at, during, fleet, run, span, told
from support.quality import counted, same_however_cut

ALL = ("s0", "s1", "s2", "s3")
both_ways = pytest.mark.parametrize("sensor", [True, False])


def stopped(sensor, start=None, end=None, days=5):
    """The block, the rows in which every input reads 0, and the AC output had they not."""
    block = fleet(days=days, sensor=sensor)
    rows, ac_w = during(block, start or at(3, 11), end or at(3, 13.5)), 0.97 * block.power_w.sum(axis=1)
    block.power_w[rows] = 0
    return block, rows, ac_w


def beside(block, name, values):
    return replace(block, extra=block.extra | {name: np.asarray(values, float)})


def charge(block, top=100):
    """It is at its top from 10:45 to 16:00."""
    return np.interp(
        (block.time_ns - at(0, 0)) % (at(1, 0) - at(0, 0)) / 3.6e12, (6, 10.75, 16, 24), (30, top, top, 30)
    )


@both_ways
def test_zero_polls_beside_ac_output_are_counted_and_no_outage(sensor):
    block, rows, ac_w = stopped(sensor)
    block = beside(block, AC_POWER, ac_w)
    assert told(block) == []
    assert counted(block)["zero_poll"] == 4 * rows.sum()
    assert same_however_cut(block)


def test_a_whole_day_of_zero_polls_is_no_data():
    block, _, ac_w = stopped(False, at(3, 0), at(4, 0))
    assert told(beside(block, AC_POWER, ac_w)) == [("no_data", *ALL)]


@both_ways
@pytest.mark.parametrize("source", ["standby", "frozen", "battery", "other inputs"])
def test_ac_output_that_is_not_the_strings_hides_no_outage(sensor, source):
    block, rows, ac_w = stopped(sensor)
    wavering = np.random.default_rng(0).uniform(0.8, 1.2, len(ac_w))
    if source == "standby":
        ac_w[rows] = 30 * wavering[rows]
    elif source == "frozen":
        ac_w[rows] = ac_w[rows.argmax() - 1]
    elif source == "battery":
        ac_w = np.maximum(ac_w * ~rows, 900 * wavering)
    else:
        ac_w = ac_w * (2 - rows)
    block = beside(block, AC_POWER, ac_w)
    assert told(block) == [("outage", *ALL)]
    assert counted(block)["zero_poll"] == 0


def test_ac_output_while_the_charge_falls_hides_no_outage():
    block, rows, ac_w = stopped(False)
    block = beside(beside(block, AC_POWER, ac_w), BATTERY_SOC, 60 - rows.cumsum())
    assert told(block) == [("outage", *ALL)]


@pytest.mark.parametrize("witness", [AC_POWER, BATTERY_SOC, POWER_LIMIT])
def test_no_witness_hides_one_dead_string(witness):
    block = fleet(days=5, sensor=False)
    rows = during(block, at(3, 11), at(3, 14))
    block.power_w[rows, 1] = 0
    total_w = block.power_w.sum(axis=1)
    values = {AC_POWER: total_w, BATTERY_SOC: charge(block), POWER_LIMIT: np.where(rows, total_w, 2e4)}
    assert told(beside(block, witness, values[witness])) == [("outage", "s1")]


@both_ways
@pytest.mark.parametrize("top", [100, 85])
def test_a_stop_with_the_battery_full_is_curtailed(sensor, top):
    block, rows, _ = stopped(sensor)
    soc_pct = charge(block, top) - 0.3 * rows.cumsum() * rows
    soc_pct[rows.argmax() + np.arange(2, 5)] = np.nan
    block = beside(block, BATTERY_SOC, soc_pct)
    assert told(block) == []
    assert (
        counted(block.rows(during(block, at(0, 0), at(3, 14))))["night"]
        == counted(fleet(days=5, sensor=sensor).rows(during(block, at(0, 0), at(3, 14))))["night"]
    )
    assert same_however_cut(block)


def test_output_that_follows_the_load_with_the_battery_full_is_no_loss():
    block = fleet(days=8)
    full = during(block, at(5, 8), at(5, 18)) | during(block, at(6, 7), at(6, 18))
    block.power_w[full] *= 0.3
    assert told(block) == [("power_loss", *ALL)]
    assert told(beside(block, BATTERY_SOC, np.where(full, 100, 70))) == []


@pytest.mark.parametrize(("usual", "then"), [(100, 85), (60, 60)])
def test_a_battery_with_room_excuses_nothing(usual, then):
    block, _, _ = stopped(False)
    soc_pct = np.where(during(block, at(3, 0)), charge(block, then), charge(block, usual))
    assert told(beside(block, BATTERY_SOC, soc_pct)) == [("outage", *ALL)]


@both_ways
@pytest.mark.parametrize(("witness", "before", "stuck"), [(BATTERY_SOC, 100, 100), (POWER_LIMIT, 2e4, 0)])
def test_a_group_that_stays_dead_is_not_excused_for_ever(sensor, witness, before, stuck):
    block, rows, _ = stopped(sensor, end=at(7, 0), days=7)
    (incident,) = run(beside(block, witness, np.where(rows, stuck, before))).incidents()
    assert (incident.kind, incident.state) == ("outage", "open")
    assert at(4, 12) < span(incident)[0] < at(5, 12)


@both_ways
@pytest.mark.parametrize("limit_w", [0, 400, 4000])
def test_output_held_at_a_limit_is_curtailed(sensor, limit_w):
    block = fleet(days=7, sensor=sensor)
    rows = during(block, at(4, 9), at(4, 16)) | during(block, at(5, 8), at(5, 16))
    block.power_w[rows] = limit_w / 4
    block = beside(block, POWER_LIMIT, np.where(rows, limit_w, 2e4))
    assert told(block) == []
    counts = counted(block)
    assert counts["stuck"] == 0
    assert counts["curtailed"] == 4 * rows.sum() or (limit_w, sensor) == (400, False)  # which is low light
    assert same_however_cut(block)


@pytest.mark.parametrize("limit_w", [2e4, 0], ids=["far above", "never obeyed"])
def test_a_limit_that_does_not_bind_explains_nothing(limit_w):
    block, rows, _ = stopped(False)
    assert told(beside(block, POWER_LIMIT, np.full(len(rows), limit_w))) == [("outage", *ALL)]


def test_a_trackers_flat_day_beside_a_horizontal_sensor_is_no_limit():
    block = fleet(days=2, sizes=(9000,), minutes=10)
    sun = np.maximum(np.cos((block.time_ns - at(0, 12)) / 3.6e12 * np.pi / 12), 0).round(9)
    counts = counted(replace(block, irradiance_wm2=1000 * sun, power_w=9000 * sun[:, None] ** 0.25))
    assert counts["clipped"] + counts["curtailed"] == 0


def test_days_that_are_cut_short_by_a_full_battery_are_not_winter():
    block = fleet(days=8, sensor=False)
    soc_pct = charge(block)
    block.power_w[soc_pct == 100] = 0
    out = during(block, at(6, 0), at(8, 0))
    block.power_w[out], soc_pct[out] = 0, 30
    assert told(beside(block, BATTERY_SOC, soc_pct)) == [("outage", *ALL)]
