"""From messages to Readings, on a clock that the test moves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.plant_file.table import Table
from stringwatch.schemas.times import SECOND
from stringwatch.sources.live.mqtt import router
from stringwatch.sources.live.mqtt.layouts import read_layouts, subscriptions
from stringwatch.sources.live.mqtt.naming import Naming
from stringwatch.sources.live.mqtt.payloads import Message, instant
from stringwatch.sources.live.mqtt.power_limit import PowerLimit
from stringwatch.sources.live.mqtt.source import Mqtt
from support.mosquitto import Heard, encoded, opendtu_report, source

NOON_S = 1_717_243_200
NOW_S = NOON_S + 86_400
URL = "mqtt://127.0.0.1"  # never connected to
BARE = 'topics = [{ topic = "plant/{group}/{string}", quantity = "power_w" }]'
CHARGER = "N/gx/solarcharger/1/"


class Rig(Heard):
    """It is also the router's clock."""

    def __init__(self, patch, settings=""):
        super().__init__()
        self.now_s, self.sent = NOW_S, []
        patch.setattr(router, "time", self)
        entry = source(URL, settings)
        table = Table(entry.options, "here")
        self.layouts = read_layouts(table, entry.group)
        self.router = router.Router(self.layouts, Naming(table, entry.group), entry.every_s, self)

    def monotonic(self):
        return self.now_s - NOW_S

    def time_ns(self):
        return self.now_s * SECOND

    def publish(self, readings):
        super().publish(Readings.decode(readings.encode()))

    def hear(self, messages, **flags):
        for topic, payload in messages.items() if isinstance(messages, dict) else messages:
            self.router.take(Message(topic, encoded(payload), **flags))

    def wait(self, seconds=2, each_second=()):
        for _ in range(seconds):
            self.now_s += 1
            self.hear(each_second)
            self.router.tick(lambda *message: self.sent.append(message))

    def rows(self, quantity="power_w"):
        return [
            (each.group, each.end_ns // SECOND, dict(zip(each.strings, values[0].tolist(), strict=True)))
            for each in self.readings
            if (values := getattr(each, quantity)) is not None
        ]


@pytest.fixture
def make(monkeypatch):
    return lambda settings="": Rig(monkeypatch, settings)


def test_a_complete_report_waits_for_nothing_and_an_incomplete_one_for_quiet(make):
    rig = make()
    for n in range(2):
        rig.hear(opendtu_report("A", NOON_S + n, [100, 101], [30, 31], [3, 4]))
    rig.hear({"solar/A/1/irradiation": 55, "solar/A/0/voltage": 230})
    assert rig.rows() == [("A", NOON_S + n, {"dc1": 100, "dc2": 101}) for n in range(2)]
    assert rig.rows("voltage_v")[1][2] == {"dc1": 30, "dc2": 31}
    assert rig.rows("current_a")[1][2] == {"dc1": 3, "dc2": 4}
    rig.hear(opendtu_report("A", NOON_S + 2, [102]))
    assert len(rig.readings) == 2
    rig.wait()
    assert rig.rows()[2:] == [("A", NOON_S + 2, {"dc1": 102})]
    assert all(each.irradiance_wm2 is None for each in rig.readings)


def test_an_input_that_has_gone_is_soon_not_waited_for(make):
    rig = make()
    for n, power in enumerate([[1, 2], [1], [1], [1], [1]]):
        rig.hear(opendtu_report("A", NOON_S + n, power))
    assert len(rig.readings) == 5


def test_every_s_thins_by_the_devices_time_and_spares_one_that_keeps_the_pace(make):
    rig = make("every_s = 30")
    for serial, times in {"A": range(1, 95, 5), "B": range(18, 95, 5), "C": [1, 29, 61, 89]}.items():
        for time_s in times:
            rig.hear(opendtu_report(serial, NOON_S + time_s, [100]))
    kept = {name: [time - NOON_S for group, time, _ in rig.rows() if group == name] for name in "ABC"}
    assert kept == {"A": [1, 31, 61, 91], "B": [18, 33, 63, 93], "C": [1, 29, 61, 89]}


def test_thinning_starves_no_string_that_reports_after_its_neighbour(make):
    rig = make(f"every_s = 30\n{BARE}")
    for _ in range(9):
        for string in "ab":
            rig.hear({f"plant/roof/{string}": 1})
            rig.wait(5)
    times = {name: [time - NOW_S for _, time, row in rig.rows() if name in row] for name in "ab"}
    assert times == {"a": [0, 30, 60], "b": [5, 35, 65]}


def test_zeros_count_only_from_an_inverter_that_answers(make):
    rig = make()
    for n, (power, reachable) in enumerate([(0, 1), (0, 0), (40, 0), (0, 0)]):
        rig.hear(opendtu_report("A", NOON_S + n, [power], reachable=reachable))
    assert rig.rows() == [("A", NOON_S, {"dc1": 0}), ("A", NOON_S + 2, {"dc1": 40})]
    assert (rig.aside, rig.router.state()) == ({"unreachable": 2}, ("asleep", ""))


def test_no_value_gets_a_time_that_is_not_its_own(make):
    rig = make()
    rig.hear({"solar/A/status/last_update": NOON_S}, retained=True)
    rig.hear({"solar/A/1/power": 1})
    rig.hear({"solar/B/1/power": 2}, queued=True)
    rig.hear([*opendtu_report("C", "noon", [3]), *opendtu_report("D", 86, [4])])
    rig.hear([*opendtu_report("E", NOON_S, [5]), *opendtu_report("E", NOON_S, [5])])
    rig.wait()
    assert sorted(rig.rows()) == [("D", NOW_S, {"dc1": 4}), ("E", NOON_S, {"dc1": 5})]
    assert rig.aside == {"no_time": 3, "bad_time": 1, "repeated": 1}


def test_ahoy_bare_and_json(make):
    rig = make()
    rig.hear({"inverter/bare/last_success": NOON_S, "inverter/bare/available": 2})
    rig.hear({f"inverter/bare/{k}": v for k, v in {"ch1/U_DC": 30, "ch1/P_DC": 90, "ch0/P_DC": 90}.items()})
    rig.hear({"inverter/total/P_DC": 90, "inverter/json/ch0": {"P_DC": 7, "active_PowerLimit": 10}})
    rig.hear({f"inverter/json/ch{n}": {"U_DC": 31, "P_DC": n, "ts": NOON_S + 9} for n in (1, 2)})
    rig.hear({"inverter/off/available": 0, "inverter/off/ch1/P_DC": 0})
    rig.wait()
    assert rig.rows() == [("bare", NOON_S, {"dc1": 90}), ("json", NOON_S + 9, {"dc1": 1, "dc2": 2})]
    assert [each.status for each in rig.readings] == [None, ("limited",)]
    assert rig.aside == {"unreachable": 1}
    rig.hear({"inverter/mqtt": "not connected"})
    assert rig.router.state()[0] == "failing"


@pytest.mark.parametrize(
    ("inputs_w", "percent", "binds"),
    [
        ([200, 200], 75, False),
        ([312, 314], 75, True),
        ([312, 90], 75, True),  # one input at its half, the other in shade
        ([390, 90], 75, False),  # so this inverter does not split its limit
        ([0, 0], 75, False),
        ([0, 0], 0, True),
        ([420, 420], 100, False),
    ],
)
def test_a_limit_counts_while_it_binds(inputs_w, percent, binds):
    assert PowerLimit().binds(inputs_w, percent, 8 * percent) == binds


def test_a_limit_without_a_rating_is_placed_by_the_peak():
    standing, moving = PowerLimit(), PowerLimit()
    assert [standing.binds([w], 75, None) for w in (600, 100, 400, 590)] == [True, False, False, True]
    steps = [(800, 100), (790, 25), (205, 25), (120, 25)]
    assert [moving.binds([w], percent, None) for w, percent in steps] == [False, True, True, False]


def charger(values):
    return {CHARGER + name: value if value == "" else {"value": value} for name, value in values.items()}


def test_victron_is_sampled_while_it_is_alive(make):
    rig, beat = make(), {"N/gx/heartbeat": {"value": 1}}
    rig.hear(charger({"Yield/Power": 30, "Pv/0/P": 10, "Pv/1/P": 20, "Pv/2/P": None}))
    rig.wait(20, beat)
    rig.hear(charger({"Pv/0/P": None, "Pv/1/P": 21, "MppOperationMode": 1}))
    rig.wait(10, beat)
    assert rig.rows() == [
        ("gx-1", NOW_S + 10, {"dc0": 10, "dc1": 20}),
        ("gx-1", NOW_S + 20, {"dc0": 10, "dc1": 20}),
        ("gx-1", NOW_S + 30, {"dc1": 21}),
    ]
    assert [each.status for each in rig.readings] == [None, None, ("limited",)]
    assert [(topic, "suppress" in payload) for topic, payload in rig.sent] == [
        ("R/gx/keepalive", False),
        ("R/gx/keepalive", True),
    ]
    rig.wait(100)
    assert rig.rows()[-1][1] == NOW_S + 60
    assert (rig.router.state()[0], rig.sent[-1][1]) == ("asleep", "")
    rig.wait(30, beat)
    assert rig.rows()[-1][1] == NOW_S + 60  # what it held before the silence is gone


@pytest.mark.parametrize("end", ["", None, "junk", "disconnect"])
def test_victron_holds_no_value_that_has_ended(make, end):
    rig = make()
    rig.hear(charger({"Yield/Power": 30}))
    rig.wait(10)
    rig.router.disconnect() if end == "disconnect" else rig.hear(charger({"Yield/Power": end}))
    rig.wait(20, {"N/gx/heartbeat": {"value": 1}})
    assert rig.rows() == [("gx-1", NOW_S + 10, {"dc": 30})]


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ("", "A/dc1 A/dc2 B/dc1 B/dc2"),
        ('group = "roof"\nexclude = ["B-dc2"]', "roof/A-dc1 roof/A-dc2 roof/B-dc1"),
        ('groups = { east = ["A", "B-dc1"], west = ["A-dc2"] }', "east/A-dc1 west/A-dc2 east/B-dc1 B/dc2"),
        ('exclude = ["A", "dc2"]', "B/dc1"),
    ],
)
def test_groups_and_names(make, settings, names):
    rig = make(settings)
    rig.hear([*opendtu_report("A", NOON_S, [1, 2]), *opendtu_report("B", NOON_S, [3, 4])])
    rig.wait()
    assert [f"{group}/{string}" for group, _, row in rig.rows() for string in row] == names.split()


def test_two_devices_never_share_a_string(make):
    rig = make('presets = { ahoy = ["inverter", "barn/"], opendtu = "solar" }')
    rig.hear({"inverter/HM/ch1/P_DC": 1, "barn/HM/ch1/P_DC": 2, "solar/HM/1/power": 3})
    rig.wait()
    assert rig.rows() == [("HM", NOW_S, {"dc1": 1}), ("barn-HM", NOW_S, {"dc1": 2})]
    assert rig.aside == {"name_clash": 1}


def test_telegraf_batches_and_weather(make):
    rig = make("""
        group = "roof"
        [[sources.topics]]
        topic = "telegraf/+/modbus"
        string = "{tags.input}"
        quantity = "power_w"
        path = "fields.kw"
        scale = 1000
        time_path = "timestamp"
        [[sources.topics]]
        topic = "mast/temps"
        group = "mast"
        quantity = "temp_air_c"
        path = "probes.1"
    """)
    metrics = [
        {"tags": {"input": name}, "fields": {"kw": kw}, "timestamp": NOON_S + n}
        for n in range(2)
        for name, kw in (("s10", 1.5), ("s2", "2"))
    ]
    rig.hear({"telegraf/pi/modbus": {"metrics": [*metrics, {"fields": {"other": 1}}]}})
    rig.hear({"mast/temps": {"probes": [40, 21.5]}})
    rig.wait()
    assert rig.rows() == [("roof", NOON_S + n, {"s2": 2000, "s10": 1500}) for n in range(2)]
    weather = rig.readings[-1]
    assert (weather.group, weather.strings, weather.end_ns) == ("mast", (), NOW_S * SECOND)
    assert (weather.temp_air_c.tolist(), rig.aside) == ([21.5], {})


@pytest.mark.parametrize("stamp", [*(NOON_S * 1000**n for n in range(4)), "2024-06-01T14:00:00+02:00"])
def test_times_in_any_unit(stamp):
    assert instant(stamp) == instant(str(stamp)) == NOON_S * SECOND


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        *((bad, "unparsable") for bad in ("n/a", "1,5", "1_0", "true", b"\xff", "[" * 9999, '{"a": 1}')),
        *((bad, "not_finite") for bad in ("nan", "NaN", "-inf", "1e999", "9" * 400, "9" * 5000)),
        (" " * 300_000 + "1", "oversized"),
    ],
    ids=lambda each: repr(each)[:12],
)
def test_a_bad_value_is_counted_and_is_never_zero(make, payload, reason):
    rig = make()
    for n, second in enumerate([2, payload]):
        rig.hear([*opendtu_report("A", NOON_S + n, [1]), ("solar/A/2/power", second)])
    rig.wait()
    assert (rig.rows()[1][2], rig.aside) == ({"dc1": 1}, {reason: 1})
    state, error = rig.router.state()
    assert state == "reading"
    assert "'solar/A/2/power'" in error


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        ({"w": 1, "t": NOON_S}, "no_value"),
        ({"p": 1}, "bad_time"),
        ({"p": 1, "t": "2024-06-01T12:00:00"}, "bad_time"),
        ({"p": 1, "t": 10**10}, "bad_time"),
    ],
)
def test_a_pattern_that_does_not_fit_is_failing(make, payload, reason):
    rig = make(BARE.replace(" }]", ', path = "p", time_path = "t" }]'))
    rig.hear({"plant/roof/a": payload})
    rig.wait()
    assert (rig.readings, rig.aside, rig.router.state()[0]) == ([], {reason: 1}, "failing")


def test_a_flood_of_topics_is_bounded_and_known_devices_go_on(make):
    rig = make(BARE)
    rig.hear({"solar/A/1/power": 1, "solar/A\x1b/1/power": 1})
    rig.hear({f"plant/roof/{n}": 1 for n in range(2_100)})
    rig.hear({f"solar/{n}/1/power": 1 for n in range(2_098)})
    rig.hear({f"N/{n}/heartbeat": 1 for n in range(200)})
    rig.wait()
    assert (rig.aside, len(rig.sent)) == ({"too_many": 300, "bad_name": 1}, 100)
    rig.hear({"solar/A/1/power": 2})
    assert rig.rows()[-1] == ("A", NOW_S + 2, {"dc1": 2})


TOPICS = ["solar/A/1/power", "solar/A/status/last_update", "solar/A/status/limit_relative", "inverter/mqtt"]
TOPICS += ["solar/A/status/reachable", "inverter/B/ch1", "inverter/B/ch0", CHARGER + "Pv/0/P", "plant/a/b"]
VALUES = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4) | st.just([])
OBJECTS = st.dictionaries(st.sampled_from(["P_DC", "ts", "value", "active_PowerLimit", "metrics"]), VALUES)


@given(st.lists(st.tuples(st.sampled_from(TOPICS), VALUES | OBJECTS | st.binary(max_size=8)), min_size=20))
def test_no_payload_crashes_it(messages):
    with pytest.MonkeyPatch.context() as patch:
        rig = Rig(patch, BARE)
        for message in messages:
            rig.hear([message])
            rig.wait(1)
    assert all(np.isfinite(each.power_w).any() for each in rig.readings)


def test_no_topic_is_subscribed_to_twice(make):
    assert subscriptions(make('presets.ahoy = "a"').layouts).keys() == {
        *("a/+/+", "a/mqtt", "a/+/ch0/active_PowerLimit"),
        *(f"a/+/+/{name}_DC" for name in "PUI"),
    }


def pattern(keys):
    return f"topics = [{{ {keys} }}]"


@pytest.mark.parametrize(
    ("url", "settings", "remedy"),
    [
        (URL, 'presets.opendt = "solar"', "Did you mean 'opendtu'"),
        (URL, 'presets.opendtu = "solar/#"', "without wildcards"),
        (URL, "presets = {}", "nothing to read"),
        (URL, pattern('topic = "a/#", quantity = "power_w"'), "# is not allowed"),
        (URL, pattern('topic = "{group}/{group}", quantity = "power_w"'), "may come once"),
        (URL, pattern('topic = "a", quantity = "power"'), "Did you mean 'power_w'"),
        (URL, pattern('topic = "a/{string}", quantity = "power_w"'), "which group"),
        (URL, pattern('topic = "a/{group}", quantity = "power_w"'), "which string"),
        (URL, pattern('topic = "{group}/{string}", quantity = "temp_air_c"'), "whole group"),
        (URL, pattern('topic = "{group}", quantity = "temp_air_c", scale = 0'), "scale of 0"),
        (URL, pattern('topic = "{group}", quantity = "temp_air_c", time_path = "t"'), "add path"),
        (URL, "groups.east = [114100000001]", "names in quotes"),
        (URL, 'groups = { east = ["A"], west = ["A"] }', "in two groups"),
        (URL, 'group = ""', "rename the group"),
        (URL, 'ca_file = "ca.crt"', "mqtts://"),
        (URL + "?password=x", "", "may only be ca_file"),
        ("mqtts://127.0.0.1", 'ca_file = "absent.crt"', "No such file"),
        ("mqtts://127.0.0.1", f"cert_file = '{__file__}'", "PEM certificate"),
        ("mqtts://127.0.0.1", 'key_file = "a.key"', "add cert_file"),
    ],
)
def test_bad_settings_name_the_remedy(url, settings, remedy):
    with pytest.raises(BadInput, match=remedy):
        Mqtt(source(url, settings))
