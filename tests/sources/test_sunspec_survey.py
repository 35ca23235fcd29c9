import pytest

from stringwatch.schemas import BadInput
from support.modbus import (
    Server,
    ac_model,
    driver,
    inverter,
    model,
    polled,
    recorded,
    sunspec,
    surveyed,
    tracker,
    trackers,
)

LIT = (5.0, 400.0)


def test_a_survey_finds_the_unit_and_gives_a_source_that_works():
    with Server(units={1: {}, 126: recorded("sma-sunnyboy-3.6-2025-05-18")}) as server:
        survey = surveyed(server.url(unit=None))
        group = f"127.0.0.1-{server.port}"
        assert survey.sources == [{"url": server.url(unit=126), "group": group}]
        assert survey.groups == {group: {"mppt1": True, "mppt2": True}}
        assert survey.lines[0] == "Unit 126: SMA SB3.6-1AV-41, serial TEST000002"
        assert "  mppt1: 2210 W, 301 V, 7.3 A" in survey.lines
        for readings in (polled(**survey.sources[0]).rows[0], polled(server.url(unit=None)).rows[0]):
            assert (readings.group, readings.strings) == (group, ("mppt1", "mppt2"))


def test_a_survey_at_night_says_so_and_still_gives_a_source():
    with Server(recorded("sma-sunnyboy-3.6-night"), unit=126) as server:
        survey = surveyed(server.url(unit=None), group="roof")
    assert "night" in survey.lines[-1] and not any("mppt" in line for line in survey.lines)
    assert (survey.groups, survey.sources) == ({"roof": {}}, [{"url": server.url(), "group": "roof"}])


def test_missing_values_by_day_are_not_put_down_to_the_night():
    with Server(sunspec(ac_model(watts=2500), trackers(tracker(None)))) as server:
        assert "delivers 2500 W, but no input has values" in surveyed(server.url()).lines[-1]


@pytest.mark.parametrize(("first", "carries"), [(LIT, False), ((0.02, 90.0), True)])
def test_an_idle_input_is_marked_only_while_others_carry(first, carries):
    with Server(inverter([first, (0.0, 0.0)])) as server:
        assert surveyed(server.url(), group="g").groups == {"g": {"mppt1": True, "mppt2": carries}}


def test_units_behind_a_gateway_get_a_group_each_or_a_prefix_in_one():
    with Server(units={n: inverter([LIT], serial=f"S{n}") for n in (1, 2)}) as server:
        apart, together = surveyed(server.url(unit=None)), surveyed(server.url(unit=None), group="roof")
        assert [list(inputs) for inputs in apart.groups.values()] == [["mppt1"], ["mppt1"]]
        assert together.groups == {"roof": {"unit1-mppt1": True, "unit2-mppt1": True}}
        assert polled(**together.sources[1]).rows[0].strings == ("unit2-mppt1",)
        assert len(surveyed(server.url(unit=1)).sources) == 1


def test_a_device_that_answers_to_every_unit_is_listed_once():
    with Server(units=dict.fromkeys(range(256), inverter([LIT]))) as server:
        assert len(surveyed(server.url(unit=None)).sources) == 1


def test_a_devices_text_cannot_steer_the_terminal():
    with Server(sunspec(trackers(tracker(LIT, "\x1b[2J\nroof")), serial="\x07\r1")) as server:
        assert all(line.isprintable() for line in surveyed(server.url()).lines)


@pytest.mark.parametrize(
    ("units", "said"),
    [
        ({1: dict.fromkeys(range(10), 7)}, r"not SunSpec.*huawei://.*tried units 1, 126, 2, 3"),
        ({1: sunspec(model(203, 107, {}), model(160, 4, {}))}, "no inverter.*1, 203, 160"),
        ({9: inverter([LIT])}, r"no reply to the gateway.*\?unit=N"),
    ],
)
def test_a_survey_that_finds_nothing_says_what_to_try(units, said):
    with Server(units=units) as server, pytest.raises(BadInput, match=said):
        surveyed(server.url(unit=None))


def test_a_host_from_the_environment_is_never_shown(monkeypatch):
    monkeypatch.setenv("INVERTER", "127.0.0.1")
    with Server(inverter([LIT])) as server:
        url = f"sunspec://${{INVERTER}}:{server.port}"
        assert surveyed(url).sources == [{"url": f"{url}?unit=1", "group": f"INVERTER-{server.port}"}]
    with pytest.raises(BadInput, match=r"connection refused.*only by day") as raised:
        surveyed(url)
    assert "127.0.0.1" not in str(raised.value)


@pytest.mark.parametrize(
    ("url", "settings", "said"),
    [
        ("sunspec://127.0.0.1?unit=256", {}, "0 to 255"),
        ("sunspec://127.0.0.1?unit=one", {}, "0 to 255"),
        ("sunspec://127.0.0.1?slave=1", {}, r"only \?unit=N"),
        ("sunspec://me:hunter2@127.0.0.1", {}, "no login"),
        ("sunspec://127.0.0.1", {"exclude": "mppt2"}, "must be a list"),
        ("sunspec://127.0.0.1", {"prefix": "a\n"}, "printable"),
        ("sunspec://127.0.0.1", {"group": "g" * 201}, "at most 200"),
        ("sunspec://127.0.0.1", {"map": "a.toml"}, "unknown key"),
    ],
)
def test_bad_settings_are_refused(url, settings, said):
    with pytest.raises(BadInput, match=said) as raised:
        driver(url, **settings)
    assert "hunter2" not in str(raised.value)
