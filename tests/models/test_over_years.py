"""`peers` and `expected` on what seasons, meters and neighbours do. All is simulated."""

from dataclasses import replace

import numpy as np
import pytest

from stringwatch.models.comparison import residuals
from stringwatch.models.peers import Peers
from stringwatch.models.store import ModelStore
from stringwatch.schemas.packing import pack
from stringwatch.schemas.plant import Design, Plant
from stringwatch.schemas.times import DAY, HOUR, to_ns
from support.fleets import START, at, declared, during, fleet, run, span, told, with_meters


def days_of(block):
    return (block.time_ns - START) / DAY


def hours_of(block):
    return (block.time_ns - START) / HOUR % 24


def winter(block):
    """Eight hours of light."""
    block.power_w[:] *= np.clip((4.2 - np.abs(hours_of(block) - 12)) / 3, 0, 1)[:, None]
    return block


def site(*sizes, days=12):
    """Groups under one sky, with these numbers of strings and no irradiance sensor."""
    whole, first = fleet(days, (3000,) * sum(sizes), minutes=30, sensor=False), np.cumsum((0, *sizes))
    return [
        replace(
            whole, group=f"g{n}", strings=whole.strings[:size], power_w=whole.power_w[:, start : start + size]
        )
        for n, (start, size) in enumerate(zip(first, sizes, strict=False))
    ]


def test_tilts_part_shares_through_the_year_and_only_the_real_drift_is_named():
    block = fleet(days=500, sizes=(3000,) * 5, minutes=60, sensor=False)
    # Tilt and morning shade show in direct sun alone, and age in every hour.
    sun = np.clip(block.power_w[:, 0] / 1500 - 0.6, 0, 1)
    season = np.cos(2 * np.pi * days_of(block) / 365)
    block.power_w[:, 0] *= 1 + 0.2 * season * sun
    block.power_w[:, 1] *= 1 - 0.5 * (hours_of(block) == 9) * sun * (season < 0)
    block.power_w[:, 4] *= np.exp(-0.08 * days_of(block) / 365)
    (drift,) = [each for each in run(block).incidents() if each.severity != "info"]
    assert (drift.kind, drift.strings) == ("drift", ["s4"])
    words = drift.evidence[0].detail.split()
    assert (float(words[1]), words[2], *words[4:6]) == (pytest.approx(8, abs=1), "±", "a", "year,")


def test_a_lasting_loss_is_never_learnt_and_hides_nothing_that_follows():
    block = fleet(days=75, minutes=60, sensor=False)
    healthy = block.power_w[:, 0].copy()
    block.power_w[during(block, at(10, 0), at(70, 0)), 0] *= 0.85
    block.power_w[during(block, at(50, 10), at(51, 10)), 0] = 0
    block.power_w[during(block, at(55, 0), at(60, 0)), 0] *= 0.88
    found = run(block).incidents()
    assert [each.kind for each in found] == ["power_loss", "outage", "power_loss"]
    wanted = [(10, 70), (50, 51), (55, 60)]
    assert [tuple((time_ns - START) // DAY for time_ns in span(each)) for each in found] == wanted
    lost_wh = (healthy - block.power_w[:, 0]).sum()
    assert sum(each.energy_lost_wh for each in found) == pytest.approx(lost_wh, rel=0.08)


def test_a_slight_loss_is_told_only_if_it_lasts():
    for days, kinds in ((2, []), (6, [("power_loss", "s2")])):
        block = fleet(days=22, minutes=60, sensor=False)
        block.power_w[during(block, at(12, 0), at(12 + days, 0)), 2] *= 0.95
        assert told(block) == kinds


def test_a_loss_that_touches_zero_at_dusk_is_no_outage_and_nor_are_late_risers():
    block = fleet(days=8, minutes=5, sensor=False)
    block.power_w[during(block, at(4, 0)), 0] *= 0.5
    block.power_w[block.power_w < [90, 20, 120, 60]] = 0
    assert told(block) == [("power_loss", "s0")]


@pytest.mark.parametrize(
    ("volts_left", "amps_left", "plant", "kind", "place", "words"),
    [
        (1, 0.85, None, "power_loss", ("current", None), "the current fell"),
        (1 - 2 / 11.5, 1, None, "modules_out", ("voltage", 2), "about 2 modules out"),
        (0.75, 1, declared(*[Design(modules=8)] * 4), "modules_out", ("voltage", 2), "with 2 modules out"),
        (1 - 1 / 34, 1, None, "bypass_diode", ("voltage", None), "about 1 bypass diode"),
    ],
)
def test_it_says_whether_voltage_or_current_fell(volts_left, amps_left, plant, kind, place, words):
    block = replace(with_meters(fleet(days=16, minutes=30, sensor=False)), power_w=None)
    block.voltage_v[:] *= np.random.default_rng(0).normal(1, 0.003, block.voltage_v.shape)
    block.voltage_v[during(block, at(9, 0)), 1] *= volts_left
    block.current_a[during(block, at(9, 0)), 1] *= amps_left
    (incident,) = run(block, plant=plant).incidents()
    assert (incident.kind, incident.strings) == (kind, ["s1"])
    assert (incident.location.channel, incident.location.modules) == place
    assert words in incident.evidence[0].detail


def test_two_strings_on_one_tracker_do_not_vouch_for_each_other():
    block = replace(with_meters(fleet(days=14, minutes=30, sensor=False)), power_w=None)
    block.voltage_v[:] *= np.random.default_rng(0).normal(1, 0.003, (len(block.time_ns), 2)).repeat(2, axis=1)
    block.voltage_v[during(block, at(8, 0)), :2] *= 0.975
    assert sorted(told(block)) == [("bypass_diode", "s0"), ("bypass_diode", "s1")]


def test_a_logger_an_hour_off_is_one_bad_clock():
    block = fleet(days=16, minutes=10, sensor=False)
    rows = np.flatnonzero(during(block, at(8, 0), at(13, 0)))
    block.power_w[rows, 2] = block.power_w[rows - 6, 2]
    block.power_w[during(block, at(11, 16), at(11, 17.5)), 2] = 0
    found = run(block).incidents()
    outages = [span(one)[0] for each in found if each.kind == "outage" for one in each.occurrences or [each]]
    assert [time_ns for time_ns in outages if time_ns > at(9, 0)] == [at(11, 16)]
    (incident,) = [each for each in found if each.kind != "outage"]
    assert (incident.kind, incident.category, incident.strings) == ("bad_clock", "sensor", ["s2"])
    assert (incident.state, "1 h ahead" in incident.evidence[0].detail) == ("closed", True)


def test_snow_without_a_thermometer_is_one_info_and_a_trip_under_it_is_still_told():
    block = winter(fleet(days=16, minutes=30, sensor=False))
    block.power_w[during(block, at(6, 0), at(8, 0))] *= 0.1
    cover = np.random.default_rng(0).uniform(0.1, 0.7, (len(block.time_ns), 2))
    block.power_w[:, :2] *= np.where(during(block, at(7, 0), at(11, 0))[:, None], cover, 1)
    block.power_w[during(block, at(10, 12), at(10, 14)), 3] = 0
    snow, trip = run(block).incidents()
    assert (snow.kind, snow.severity, snow.state, len(snow.strings)) == ("snow", "info", "closed", 4)
    assert (trip.kind, trip.strings, trip.severity) == ("outage", ["s3"], "major")


def test_a_string_that_stays_dead_in_winter_sun_is_not_left_as_snow():
    block = winter(fleet(days=12, minutes=30, sensor=False))
    block.power_w[during(block, at(6, 0), at(7, 0))] *= 0.1
    block.power_w[during(block, at(7, 0)), 0] = 0
    snow, outage = sorted(run(block).incidents(), key=lambda each: each.detected_at)
    assert (snow.kind, snow.state, outage.kind, outage.state) == ("snow", "closed", "outage", "open")
    assert to_ns(outage.detected_at) < at(9, 0)
    assert not snow.energy_lost_wh


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2), (1, 4)])
@pytest.mark.parametrize("which", [0, -1])
def test_small_inverters_have_the_sites_others_for_peers(sizes, which):
    groups = site(*sizes)
    faulty = groups[which]
    faulty.power_w[during(faulty, at(8, 0))] *= 0.8
    (incident,) = run(*groups).incidents()
    assert (incident.kind, incident.group, tuple(incident.strings)) == (
        "power_loss",
        faulty.group,
        faulty.strings,
    )
    assert to_ns(incident.detected_at) < at(10, 0)
    assert told(faulty) == []


def test_an_inverter_at_open_circuit_beside_working_neighbours_is_out_not_asleep():
    groups = [with_meters(winter(each)) for each in site(2, 2)]
    dead, rows = groups[0], during(groups[0], at(8, 0))
    dead.voltage_v[rows] *= 1.2
    dead.power_w[rows] = dead.current_a[rows] = 0
    (incident,) = run(*groups).incidents()
    assert (incident.kind, incident.group, incident.severity) == ("outage", "g0", "critical")
    assert to_ns(incident.detected_at) <= at(8, 9)


def test_neighbours_in_another_time_zone_or_newly_enlarged_raise_nothing():
    far = replace(fleet(days=12, minutes=30, sensor=False, noon=20, seed=1), group="far")
    near, grown = site(2, 2)
    grown.power_w[during(grown, at(8, 18))] *= 3
    assert told(near, far) == []
    assert [
        each for each in run(near, grown).incidents() if each.state == "open" or each.energy_lost_wh
    ] == []


def test_many_groups_share_one_call(monkeypatch):
    calls, plain = [], residuals.residuals
    monkeypatch.setattr(residuals, "residuals", lambda cases: calls.append(1) or plain(cases))
    method, groups = Peers(Plant(), ModelStore()), site(3, 3, 3, days=4)
    method.predict(groups[:1], [{}])
    alone = len(calls)
    method.predict(groups, [{}, {}, {}])
    assert len(calls) == 2 * alone > 0


def test_state_stops_growing():
    method, state, sizes = Peers(Plant(), ModelStore()), {}, []
    block = fleet(days=7 * 200, sizes=(3000,) * 10, minutes=60, sensor=False)
    # One day of each week is enough to fill every store.
    block = block.rows(days_of(block) % 7 < 1)
    for first, last in ((0, 170), (170, 200)):
        method.predict([block.rows(during(block, at(7 * first, 0), at(7 * last, 0)))], [state])
        sizes.append(len(pack(state)) / 10)
    assert sizes[1] < 1.02 * sizes[0] < 5000
