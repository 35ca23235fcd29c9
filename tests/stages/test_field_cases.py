"""Kinds of trouble that operators report, each through the whole pipeline."""

from dataclasses import replace

import numpy as np
import pytest

from stringwatch.schemas import Readings
from stringwatch.schemas.plant import Design, Module
from stringwatch.schemas.readings import Flag
from stringwatch.schemas.times import DAY, HOUR, MINUTE
from support.fleets import START, at, cut, declared, during, fleet, run, span, told, with_meters

ALL = ("s0", "s1", "s2", "s3")
YEAR_2044 = 27_100 * DAY
both_ways = pytest.mark.parametrize("sensor", [True, False])


def cleaned(*blocks, plant=None):
    seen = []
    run(*blocks, plant=plant, observer=lambda block, _: seen.append(block)).incidents()
    return seen


def with_outage(**options):
    block = fleet(**options)
    block.power_w[during(block, at(3, 10), at(3, 13)), 1] = 0
    return block


def test_irradiance_markers_are_missing_and_counted():
    block = fleet()
    block.irradiance_wm2[[0, 1, 48, 49]] = 0, -99999, -99999, -9999
    pipeline = run(block)
    assert not pipeline.incidents()
    assert pipeline.quality()["g"][""] == {"missing_irradiance_wm2": 3}
    assert np.isnan(cleaned(block)[0].irradiance_wm2[[1, 48, 49]]).all()


@pytest.mark.parametrize("marker", [-32768, 65535, -2147483648, 4294967295, 429496729.5, np.inf])
def test_register_markers_are_missing(marker):
    block = fleet()
    block.power_w[during(block, at(2, 11), at(2, 12)), 2] = marker
    pipeline = run(block)
    assert not pipeline.incidents()
    assert pipeline.quality()["g"]["s2"]["sentinel"] == 4


@pytest.mark.parametrize(("plant", "value"), [(declared(*[3000] * 4), 20_000), (None, 3e6)])
def test_a_value_far_over_nameplate_or_history_is_a_sensor_fault(plant, value):
    block = fleet()
    block.power_w[during(block, at(2, 11), at(2, 13)), 2] = value
    assert told(block, plant=plant) == [("implausible_value", "s2")]


@pytest.mark.parametrize("wild_ns", [0, YEAR_2044, at(3, 23)])
@pytest.mark.parametrize("place", [0, 1, 200])
def test_a_wild_date_is_refused_and_moves_no_clock(wild_ns, place):
    if place == 0 and START < wild_ns < YEAR_2044:
        wild_ns = 10_957 * DAY  # 2000: a first row with a likely date has nothing to contradict it
    block = with_outage(days=4)
    wild = replace(block.rows([48]), time_ns=np.array([wild_ns]))
    before, after = block.rows(slice(place)), block.rows(slice(place, None))
    pipeline = run(before, wild, after)
    assert pipeline.incidents() == run(block).incidents() != []
    assert pipeline.quality()["g"][""] == {"bad_clock": 1}
    assert np.array_equal(np.concatenate([b.time_ns for b in cleaned(before, wild, after)]), block.time_ns)


def test_a_clock_that_stays_wrong_is_an_incident_until_it_is_set():
    block = fleet(days=2)
    wild = replace(block.rows(slice(20)), time_ns=YEAR_2044 + np.arange(20) * MINUTE)
    (incident,) = run(block.rows(slice(100)), *cut(wild, 1), block.rows(slice(100, None))).incidents()
    assert (incident.kind, incident.state) == ("bad_clock", "closed")


def test_a_real_gap_of_months_is_accepted_and_named():
    block = fleet(days=4)
    block.time_ns[192:] += 200 * DAY
    assert sum(len(each.time_ns) for each in cleaned(*cut(block, 193))) == len(block.time_ns)
    (incident,) = run(block).incidents()
    assert (incident.kind, span(incident)) == ("no_data", (at(1, 23.75), at(202, 0)))


def test_rows_reversed_or_repeated_give_the_result_of_the_sorted_file():
    block = with_outage()
    wanted = run(block).incidents()
    assert run(block.rows(slice(None, None, -1))).incidents() == wanted
    pipeline = run(block.rows(slice(340)), block.rows(np.repeat(np.arange(330, 576), 2)))
    assert pipeline.incidents() == wanted
    assert pipeline.quality()["g"][""] == {"repeated_or_late": 246 + 10}


def test_energy_goes_by_time_when_steps_are_uneven():
    block = with_outage(minutes=5)
    uneven = block.rows(np.random.default_rng(1).random(len(block.time_ns)) < 0.4)
    (even,), (sparse,) = run(block).incidents(), run(uneven).incidents()
    assert sparse.energy_lost_wh == pytest.approx(even.energy_lost_wh, rel=0.15)


@both_ways
@pytest.mark.parametrize(("count", "flipped"), [(4, [1]), (4, [0, 1, 2, 3]), (1, [0])])
def test_a_unit_flip_is_a_sensor_fault(sensor, count, flipped):
    block = fleet(sizes=(1200,) * count, sensor=sensor)
    block.power_w[np.ix_(during(block, at(3, 11)), flipped)] /= 1000
    assert told(block) == [("scale_error", *(ALL[column] for column in flipped))]


def test_a_dead_string_with_a_noisy_meter_is_no_unit_flip():
    block = fleet()
    dead = during(block, at(3, 11))
    block.power_w[dead, 1] = np.random.default_rng(0).normal(0, 2, dead.sum())
    assert told(block) == [("outage", "s1")]


def test_power_that_falls_tenfold_without_voltage_and_current_is_a_sensor_fault():
    block = with_meters(fleet())
    block.power_w[during(block, at(3, 11), at(4, 12)), 0] /= 10
    (incident,) = run(block).incidents()
    assert (incident.kind, incident.strings, span(incident)) == (
        "scale_error",
        ["s0"],
        (at(3, 11), at(4, 12)),
    )


@both_ways
@pytest.mark.parametrize("hour", [7.5, 12, 16])
@pytest.mark.parametrize(("count", "frozen"), [(4, [1]), (4, [0, 1, 2, 3]), (2, [0]), (1, [0])])
def test_the_same_power_day_and_night_is_a_stuck_sensor(sensor, hour, count, frozen):
    block = fleet(sizes=(3000,) * count, sensor=sensor)
    rows = during(block, at(2, hour), at(5, 9))
    block.power_w[np.ix_(rows, frozen)] = block.power_w[rows.argmax(), frozen]
    (incident,) = run(block).incidents()
    assert (incident.kind, incident.strings) == ("stuck_sensor", [ALL[column] for column in frozen])
    assert span(incident) == (at(2, hour), at(5, 9))


@both_ways
@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize(("limit_w", "first_day"), [(1500, 0), (900, 4)], ids=["clipped", "curtailed"])
def test_flat_power_at_a_limit_is_no_fault(sensor, noise, limit_w, first_day):
    block = fleet(days=8, sensor=sensor)
    limit = limit_w * np.random.default_rng(0).normal(1, noise, block.power_w.shape)
    np.minimum(block.power_w, limit, out=block.power_w, where=during(block, at(first_day, 0))[:, None])
    pipeline = run(block)
    assert not pipeline.incidents()
    if sensor:
        assert pipeline.quality()["g"]["s0"]["curtailed" if first_day else "clipped"] > 50


def test_one_inverter_with_a_lower_limit_is_no_fault():
    block = fleet(days=8)
    np.minimum(block.power_w[:, 0], 1900, out=block.power_w[:, 0])
    assert "power_loss" not in [kind for kind, *_ in told(block)]


@both_ways
def test_a_stop_that_the_inverter_calls_curtailment_is_no_fault(sensor):
    block = fleet(sensor=sensor)
    rows = during(block, at(3, 10), at(3, 15))
    block.power_w[rows] = 0
    assert told(replace(block, status=tuple(np.where(rows, "Power limited", "Grid connected")))) == []


@both_ways
@pytest.mark.parametrize("watts", [1, 0, -15])
def test_night_is_night_and_nothing_else(sensor, watts):
    block = fleet(sensor=sensor)
    night = block.power_w[:, 0] == 0
    block.power_w[night] = watts
    if sensor:
        block.irradiance_wm2[night] = -3
    assert told(block) == []
    assert (cleaned(block)[0].flags[night] == Flag.NIGHT).all()


def test_a_trace_of_irradiance_raises_nothing():
    block = fleet(days=2, air_c=20)
    block.irradiance_wm2[block.irradiance_wm2 == 0] = 1e-9
    module = Module("m", 30, 10, 37, 10.5, 60, 0.005, -0.12, -0.0035)
    assert told(block, plant=declared(*[Design(module, 10, rated_w=3000)] * 4)) == []


@pytest.mark.parametrize("volts", [0, 400, np.nan])
def test_no_power_with_an_impossible_current_is_no_data(volts):
    block = with_meters(fleet())
    rows = during(block, at(3, 10), at(3, 14))
    block.power_w[rows, 3], block.current_a[rows, 3], block.voltage_v[rows, 3] = 0, 204, volts
    assert told(block) == [("no_data", "s3")]


def test_a_shorted_string_is_a_fault_though_it_has_current_and_no_power():
    block = with_meters(fleet())
    rows = during(block, at(3, 10), at(3, 14))
    block.power_w[rows, 3] = block.voltage_v[rows, 3] = 0
    assert told(block) == [("outage", "s3")]


@both_ways
def test_short_gaps_and_nights_without_data_are_only_counted(sensor):
    block = fleet(sensor=sensor)
    block.power_w[block.power_w == 0] = np.nan
    block.power_w[during(block, at(2, 11), at(2, 13))] = np.nan
    assert told(block) == []
    block.power_w[during(block, at(3, 9), at(5, 9)), 0] = np.nan
    assert told(block) == [("no_data", "s0")]


@both_ways
@pytest.mark.parametrize("offset", [0, 6])
def test_an_input_that_never_carried_current_is_unused_unless_declared(sensor, offset):
    block = fleet(sensor=sensor)
    block.power_w[:, 3] = offset
    pipeline = run(block)
    assert not pipeline.incidents()
    assert pipeline.quality()["g"]["s3"] == {"unused_input": 1}
    assert told(block, plant=declared(*[Design()] * 4)) == [("outage", "s3")]


@pytest.mark.parametrize("reads", [0.75, 0.4, 0, "frozen"])
def test_a_bad_irradiance_sensor_is_one_fault_of_that_sensor(reads):
    block = fleet(days=8)
    rows = during(block, at(3, 11), at(6, 0))
    block.irradiance_wm2[rows] = 700 if reads == "frozen" else block.irradiance_wm2[rows] * reads
    block.power_w[during(block, at(5, 10), at(5, 12)), 2] = 0
    sensor, outage = run(block).incidents()
    assert (sensor.kind, sensor.category, sensor.state) == ("irradiance_sensor", "sensor", "closed")
    assert (outage.kind, outage.strings) == ("outage", ["s2"])


@both_ways
@pytest.mark.parametrize("hour", [0, 11])
def test_an_inverter_that_stops_is_one_incident_naming_its_strings(sensor, hour):
    block = fleet(days=7, sizes=(3000, 3000, 3000, 3000, 0), sensor=sensor)
    rows = during(block, at(4, hour), at(5, 14))
    lost_wh = block.power_w[rows].sum() / 4
    block.power_w[rows] = 0
    (incident,) = run(block).incidents()
    assert (incident.kind, tuple(incident.strings), incident.state) == ("outage", ALL, "closed")
    assert incident.energy_lost_wh == pytest.approx(lost_wh, rel=0.15)


@pytest.mark.parametrize("cover", [0, 0.3])
def test_snow_is_one_incident_though_it_slides_off_string_by_string(cover):
    block = fleet(days=9, air_c=-4)
    for column, hour in enumerate([10, 11, 12, 13]):
        block.power_w[during(block, at(4, 0), at(6, hour)), column] *= cover
    assert told(block) == [("snow", *ALL)]


def test_a_stop_in_frosty_sunshine_is_not_snow():
    block = fleet(air_c=-4)
    block.power_w[during(block, at(4, 11))] = 0
    assert told(block) == [("outage", *ALL)]


@pytest.mark.parametrize(
    "sizes", [(3000, 3000, 2700, 2700), (6000, 3000, 3000, 1500), (3000, 3000, 3000, 2100)]
)
def test_strings_of_different_length_are_compared_after_scaling(sizes):
    block = fleet(days=8, sizes=sizes)
    assert told(block) == told(block, plant=declared(*sizes)) == []
    block.power_w[during(block, at(5, 9)), 0] *= 0.8
    assert told(block) == [("power_loss", "s0")]


@pytest.mark.parametrize("known", [True, False])
def test_strings_facing_east_and_west_are_compared_with_their_own_kind(known):
    block = fleet(days=9, sensor=False)
    lean = np.sin(((block.time_ns - START) / HOUR - 12) * np.pi / 12)
    block.power_w[:] *= 1 + 0.6 * np.outer(lean, [-1, -1, 1, 1])
    plant = declared(*(Design(tilt=30, azimuth=way) for way in (90, 90, 270, 270))) if known else None
    assert told(block, plant=plant) == []
    block.power_w[during(block, at(6, 9)), 2] *= 0.88
    assert told(block, plant=plant) == [("power_loss", "s2")]


def test_odd_names_stay_as_they_are():
    names = ("=1+1", "<b>x</b>", 'a"b\n', "../x")
    assert told(replace(with_outage(), strings=names)) == [("outage", "<b>x</b>")]


def test_a_power_station_and_its_other_quantities_pass_unchanged():
    rng = np.random.default_rng(0)
    power, extra = rng.normal(450e6, 1e6, (200, 1)), {"vacuum": rng.normal(50, 5, 200)}
    panels = {"unit": rng.uniform(1, 2, (200, 3))}
    block = Readings("g", ("unit",), np.arange(200) * HOUR, power, extra=extra, panel_power_w=panels)
    (clean,) = cleaned(block)
    assert np.array_equal(clean.power_w, power)
    assert np.array_equal(clean.extra["vacuum"], extra["vacuum"])
    assert np.array_equal(clean.panel_power_w["unit"], panels["unit"])
    assert not clean.flags.any()
    assert told(block) == []


def test_a_meter_that_read_tenfold_for_an_afternoon_does_not_blind_its_group():
    block = with_outage(sensor=False)
    block.power_w[during(block, at(1, 12), at(1, 15)), 3] *= 10
    assert told(block) == [("implausible_value", "s3"), ("outage", "s1")]


def test_a_coarse_current_meter_in_dark_weeks_raises_nothing():
    block = with_meters(fleet(days=12, sensor=False))
    block.current_a[during(block, START, at(6, 0))] /= 12
    steps = np.floor(block.current_a / 0.2 + [0, 0.3, 0.6, 0.9]) * 0.2
    assert told(replace(block, power_w=None, current_a=steps)) == []


def test_an_inverter_that_trips_again_and_again_is_one_incident():
    block = fleet(minutes=5)
    for hour in range(9, 16):
        block.power_w[during(block, at(3, hour), at(3, hour + 0.3)), 0] = 0
    (incident,) = run(block).incidents()
    assert [span(each) for each in incident.occurrences] == [
        (at(3, h), at(3, h) + 20 * MINUTE) for h in range(9, 16)
    ]
    assert incident.energy_lost_wh == pytest.approx(
        sum(each.energy_lost_wh for each in incident.occurrences), rel=1e-4
    )
