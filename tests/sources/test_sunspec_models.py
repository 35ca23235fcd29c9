import math
import random
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from support.modbus import (
    NO_INT,
    NONE,
    Server,
    ac_model,
    bits,
    inverter,
    model,
    polled,
    recorded,
    sunspec,
    surveyed,
    tracker,
    trackers,
    words,
)

CURTAILED = re.compile("curtail|limit|derat|throttl|dispatch|instructed")
TRIPPED = re.compile("fault|error|fail|unexpected|trip")
LIT = (5.0, 400.0)


def read(image, **settings):
    with Server(image) as server:
        return polled(server.url(), **settings)


def row(*models, **settings):
    return read(sunspec(*models), **settings).rows[0]


def read_by_both(image):
    with Server(image) as server:
        heard = polled(server.url())
        assert {function for _, function, _, _ in server.requests} == {3}
        device = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", server.port, timeout=10)
        device.scan()
        device.close()
    return heard, device.models


def decoded(blocks, *points):
    """(points, blocks), by pysunspec2."""
    return np.array([[getattr(block, point).cvalue for block in blocks] for point in points], float)


def ours(readings):
    return np.vstack([readings.power_w, readings.voltage_v, readings.current_a])


@pytest.mark.parametrize(
    ("name", "strings", "first_w"),
    [
        ("sma-sunnyboy-3.6-2023-08-10", 2, 670),
        ("sma-sunnyboy-3.6-2025-05-18", 2, 2210),
        ("sma-sunnyboy-3.6-night", 0, None),
        ("fimer-pvs", 12, 12260),
        ("kaco-blueplanet-8.6", 2, 2020),
        ("emulated-der-701-714", 2, 5500),
    ],
)
def test_a_recorded_image_gives_what_pysunspec2_decodes(name, strings, first_w):
    heard, models = read_by_both(recorded(name))
    stem, blocks = ("mppt", models[160][0].module) if 160 in models else ("port", models[714][0].Prt)
    expected = decoded(blocks, "DCW", "DCV", "DCA")
    assert np.isnan(expected[:, strings:]).all()
    if not strings:
        assert (heard.rows, heard.reports[0][0]) == ([], "asleep")
        return
    readings = heard.rows[0]
    assert readings.strings == tuple(f"{stem}{n + 1}" for n in range(strings))
    assert_allclose(ours(readings), expected[:, :strings])
    assert (readings.power_w[0, 0], readings.status) == (first_w, ("tracking",))
    assert not any((values == 1).any() for values in readings.alarms.values())
    assert heard.reports[0] == ("reading", "")


def noise(number, size, values, seed=0):
    """Any register that is misread shows."""
    dice = random.Random(number + seed)
    return words(size, {0: [dice.randrange(1, 9000) for _ in range(size)]} | values)


@pytest.mark.parametrize("number", [101, 102, 103, 111, 112, 113])
def test_an_inverter_without_trackers_is_one_string(number):
    if number < 110:
        values = noise(number, 52, dict.fromkeys((6, 13, 15, 17, 19, 21, 23, 26, 37), 0) | {28: -2, 30: -1})
        values[32], values[38], values[40:42] = 1, 5, bits(0)
    else:
        values = noise(number, 62, {34: 7.5, 36: 410.25, 38: 3076.875, 48: 5, 50: bits(0)})
    heard, models = read_by_both(sunspec([number, len(values) - 2, *values[2:]]))
    readings, theirs = heard.rows[0], models[number][0]
    assert_allclose(ours(readings), decoded([theirs], "DCW", "DCV", "DCA"))
    assert (readings.strings, readings.status, theirs.St.value) == (("total",), ("throttled",), 5)
    assert {alarm: at.item() for alarm, at in readings.alarms.items()} == {"ground_fault": 1, "blown_fuse": 0}


def test_ac_power_serves_only_a_device_with_neither_inputs_nor_dc_values():
    assert row(ac_model(watts=2500)).power_w.tolist() == [[2500]]
    assert row(model(701, 155, {4: 3, 10: 250, 116: 1})).power_w.tolist() == [[2500]]
    heard = read(sunspec(ac_model(watts=2500), trackers(tracker(None))))
    assert not heard.rows
    assert heard.reports[0] == ("failing", "it is producing, but gives no values for its inputs")


def test_a_combiner_of_currents_shares_its_voltage_and_outranks_trackers():
    blocks = [words(8, {5: 812}), words(8, {1: bits(8), 5: -3}), words(8, {5: NO_INT})]
    combiner = model(403, 18, {4: -1, 6: 3, 7: bits(8), 14: 6505, 16: -2}, blocks)
    heard, models = read_by_both(sunspec(trackers(tracker(LIT)), combiner))
    readings, theirs = heard.rows[0], models[403][0]
    assert (readings.strings, readings.power_w, readings.status) == (("string1", "string2"), None, None)
    assert_allclose(readings.current_a, decoded(theirs.string[:2], "InDCA"))
    assert readings.current_a.tolist() == [[8.12, -0.03]]
    assert readings.voltage_v.tolist() == [[theirs.DCV.cvalue] * 2]
    assert readings.alarms["blown_fuse"].tolist() == [[0, 1]]


def test_an_advanced_combiner_too_long_for_one_read():
    blocks = [noise(404, 14, {1: bits(*{3: [12], 20: [18]}.get(n, []))}, seed=n) for n in range(24)]
    combiner = model(404, 27, {8: 24, 22: -3, 24: -1, 25: 1}, blocks)
    heard, models = read_by_both(sunspec(combiner))
    readings = heard.rows[0]
    assert_allclose(ours(readings), decoded(models[404][0].string, "InDCW", "InDCV", "InDCA"))
    raised = {alarm: np.flatnonzero(values).tolist() for alarm, values in readings.alarms.items()}
    assert raised == {"ground_fault": [3], "blown_fuse": [], "arc_fault": [20]}


def test_two_combiners_of_one_device_number_their_strings_on():
    combiner = model(403, 18, {6: 2}, [words(8, {5: 8})] * 2)
    assert row(combiner, combiner).strings == ("string1", "string2", "string3", "string4")


def test_a_weather_station_gives_weather_alone():
    irradiance = model(302, 2, {}, [[700, NONE, 0, 0, 0], [NONE, 850, 0, 0, 0]])
    modules = model(303, 2, {}, [words(1, {0: value}) for value in (410, NO_INT, 430, 900)])
    heard, models = read_by_both(sunspec(irradiance, modules, model(307, 13, {2: -55})))
    readings = heard.rows[0]
    assert (readings.strings, readings.power_w, readings.alarms) == ((), None, {})
    assert readings.irradiance_wm2.tolist() == [850] == [models[302][0].repeating[1].POAI.value]
    assert (readings.temp_module_c.tolist(), readings.temp_air_c.tolist()) == ([43], [-5.5])


def test_horizontal_irradiance_is_not_passed_off_as_plane_of_array():
    with Server(sunspec(model(308, 6, {2: 700, 3: 415, 4: 221}))) as server:
        readings = polled(server.url()).rows[0]
        assert "horizontal" in surveyed(server.url()).lines[-1]
    assert readings.irradiance_wm2 is None
    assert (readings.temp_module_c.tolist(), readings.temp_air_c.tolist()) == ([41.5], [22.1])
    state, error = read(sunspec(model(302, 2, {}, [[700, NONE, 0, 0, 0]]))).reports[0]
    assert state == "failing" and "horizontal" in error


def port(kind, state=1, events=()):
    return words(25, {0: kind, 10: 5, 11: 400, 12: 2000, 22: state, 23: bits(*events)})


def test_batteries_and_excluded_inputs_are_no_strings():
    fronius = trackers(*(tracker(LIT, label) for label in ("MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4")))
    assert row(fronius).strings == ("mppt1", "mppt2")
    assert row(fronius, exclude=["mppt1"]).strings == ("mppt2",)
    assert row(fronius, exclude=["a-mppt2"], prefix="a-").strings == ("a-mppt1",)
    assert row(model(714, 20, {4: 3}, [port(0), port(1), port(0)])).strings == ("port1", "port3")


def test_a_mistaken_exclude_is_told():
    assert read(inverter([LIT]), exclude=["pv1"]).reports[0] == (
        "reading",
        "exclude names 'pv1', but the inputs are mppt1",
    )
    assert read(inverter([LIT]), exclude=["mppt1"]).reports[0][0] == "failing"


def test_a_marker_or_a_wild_scale_factor_is_nan():
    block = words(20, {9: [NONE, 4000, 2000]})
    readings = row(model(160, 10, {2: -2, 3: NO_INT, 4: 0, 8: 1}, [block]))
    assert_array_equal(ours(readings), [[2000], [math.nan], [math.nan]])
    assert np.isnan(row(model(160, 10, {3: 4000, 8: 1}, [block])).voltage_v).all()


@pytest.mark.parametrize("state", range(1, 9))
def test_only_throttled_reads_as_curtailed_and_only_fault_as_tripped(state):
    for models in (
        [ac_model(state), trackers(tracker(LIT))],
        [ac_model(4), trackers(tracker(LIT, state=4), tracker(LIT, state=state))],
        [model(701, 155, {4: state - 1}), model(714, 20, {4: 1}, [port(0)])],
    ):
        (status,) = row(*models, prefix="limit-fault-").status
        assert (bool(CURTAILED.search(status)), bool(TRIPPED.search(status))) == (state == 5, state == 7)


@pytest.mark.parametrize(("percent", "status"), [(0, "tracking"), (40, "throttled"), (NONE, "tracking")])
def test_a_throttling_percentage_outranks_a_state_of_tracking(percent, status):
    assert row(ac_model(4), model(701, 155, {4: 3, 110: percent}), trackers(tracker(LIT))).status == (status,)


def test_event_bits_become_alarms():
    blocks = tracker(LIT, events=[15]), tracker(LIT, events=[3]), tracker(LIT, events=range(32))
    alarms = row(ac_model(events=[0]), model(160, 10, {6: [NONE, NONE], 8: 3}, blocks)).alarms
    assert alarms["ground_fault"].tolist() == [[1, 1, 1]]
    assert alarms["blown_fuse"].tolist() == [[0, 0, 0]]
    assert_array_equal(alarms["arc_fault"], [[1, 0, math.nan]])
    ports = model(714, 20, {4: 2}, [port(0), port(0, state=3, events=[12])])
    readings = row(ports)
    assert (readings.alarms["blown_fuse"].tolist(), readings.status) == ([[0, 1]], ("port2 fault",))


def test_an_inverter_at_fault_from_the_start_is_heard_without_phantom_strings():
    readings = read(inverter([None] * 6, state=7, events=[0])).rows[0]
    assert (readings.strings, readings.status) == (("mppt1",), ("fault",))
    assert np.isnan(ours(readings)).all() and readings.alarms["ground_fault"].tolist() == [[1]]
