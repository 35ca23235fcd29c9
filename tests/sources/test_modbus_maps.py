import asyncio
import re
from types import SimpleNamespace

import numpy as np
import pytest

from stringwatch.schemas import BadInput
from stringwatch.sources.live.modbus import connection
from support.modbus import Server, driver, polled, surveyed, words


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The connection's clock moves only by its pauses, which are noted and not waited out."""
    asked = []

    async def sleep(seconds):
        if seconds > 1:
            await asyncio.sleep(seconds)
        asked.append(round(seconds, 3))

    monkeypatch.setattr(connection, "asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": sleep}))
    monkeypatch.setattr(connection, "time", SimpleNamespace(monotonic=lambda: sum(asked)))
    return asked


def image(*runs):
    return {at + n: word & 0xFFFF for at, run in runs for n, word in enumerate(run)}


def huawei(state=0x0200, strings=3):
    inputs = [6005, 812, 5990, -3, 0x7FFF, 0x7FFF] + [0] * 42
    name = words(15, {0: "SUN2000-10KTL-M1"})
    return image((30000, name), (30071, [strings]), (32016, inputs), (32080, [1, 0]), (32089, [state]))


def sungrow(state=0, currents=()):
    """By wire address, which is one under the manual's number. It hides trackers 4 to 12."""
    trackers = [6005, 81, 5990, 79, 0xFFFF, 0xFFFF]
    return image((5010, trackers), (5030, [0x86A0, 1]), (5037, [state]), (7012, currents))


def test_huawei(pauses):
    with Server(huawei(), unit=0) as server:
        readings = polled(server.url("huawei", unit=None)).rows[0]
        assert {function for _, function, _, _ in server.requests} == {3}
        assert pauses[:5] == [1, 0.05, 0.05, 0.05, 0.05]
        survey = surveyed(server.url("huawei", unit=None), group="roof")
    assert (readings.strings, readings.status, readings.power_w) == (("pv1", "pv2"), ("on grid",), None)
    assert (readings.voltage_v.tolist(), readings.current_a.tolist()) == ([[600.5, 599]], [[8.12, -0.03]])
    assert survey.lines[0] == "Unit 0: SUN2000-10KTL-M1"
    assert survey.groups == {"roof": {"pv1": True, "pv2": False}}
    assert survey.sources == [{"url": server.url("huawei"), "group": "roof"}]


def test_huawei_with_all_its_strings_and_with_none_stated():
    with Server(huawei(strings=24)) as server:
        assert polled(server.url("huawei")).rows[0].strings[-1] == "pv24"
        server.units[1] = huawei(strings=0xFFFF)
        heard = polled(server.url("huawei"))
    assert (heard.rows, heard.reports[0][0]) == ([], "asleep")


@pytest.mark.parametrize(("busy", "state"), [(2, "reading"), (1000, "asleep")])
def test_a_busy_device_is_asked_again(busy, state):
    async def excuse(*_):
        return 6 if len(server.requests) <= busy else None

    with Server(huawei()) as server:
        server.before_read = excuse
        assert polled(server.url("huawei")).reports[0][0] == state


def test_sungrow_asks_only_once_for_registers_that_are_hidden():
    with Server(sungrow(), function=4) as server:
        readings = polled(server.url("sungrow"), polls=3).rows[-1]
    assert (readings.strings, readings.status) == (("mppt1", "mppt2"), ("running",))
    assert (readings.voltage_v.tolist(), readings.current_a.tolist()) == ([[600.5, 599]], [[8.1, 7.9]])
    assert {function for _, function, _, _ in server.requests} == {4}
    assert server.requests.count((1, 4, 5114, 10)) == 1


def test_a_survey_of_a_sungrow_takes_string_currents_where_there_are_any():
    with Server(sungrow(currents=[405, 405, 395, 395, 0]), function=4) as server:
        (source,) = surveyed(server.url("sungrow")).sources
        readings = polled(**source).rows[0]
        assert (source["inputs"], readings.strings[0], readings.voltage_v) == ("string", "string1", None)
        assert readings.current_a.tolist() == [[4.05, 4.05, 3.95, 3.95, 0]]
        for currents in ([], [0] * 24):
            server.units[1] = sungrow(currents=currents)
            assert "inputs" not in surveyed(server.url("sungrow")).sources[0]


@pytest.mark.parametrize(
    ("scheme", "curtailed", "tripped", "neither"),
    [
        ("huawei", [0x0201, 0x0202], [0x0300], [0x0200, 0x0301, 0x0308, 0xA000, 0x0001]),
        ("sungrow", [0x8100, 0x8200], [0x5500], [0, 0x8000, 0x1400, 0x1600]),
    ],
)
def test_states_are_said_in_words_that_the_stages_know(scheme, curtailed, tripped, neither):
    make, function = {"huawei": (huawei, 3), "sungrow": (sungrow, 4)}[scheme]
    with Server(function=function) as server:
        for code in curtailed + tripped + neither:
            server.units[1] = make(code)
            (status,) = polled(server.url(scheme)).rows[0].status
            assert bool(re.search("curtail|limit|derat|throttl|dispatch", status)) == (code in curtailed)
            assert bool(re.search("fault|error|fail|unexpected|trip", status)) == (code in tripped)


def test_the_wrong_map_for_a_device_is_failing():
    with Server(huawei()) as server:
        state, error = polled(server.url("sungrow")).reports[0]
    assert state == "failing" and "map is for this model" in error


INPUTS = '[[inputs]]\nkind = "in"\ncount = 1\ncurrent_a = { at = 10 }\n'


def test_a_users_map(tmp_path):
    (tmp_path / "mine.toml").write_text(
        'numbered_from = 1\nword_order = "low_first"\nmax_read = 5\n'
        '[[inputs]]\nkind = "in"\ncount = 3\nstep = 4\n'
        'power_w = { at = 101, type = "i32", scale = 0.1 }\nvoltage_v = { at = 103, type = "f32" }\n'
    )
    volts = words(2, {0: 400.5})[::-1]
    with Server(image((100, [0x86A0, 1, *volts, -20, -1, *volts, 0xFFFF, 0x7FFF, *volts]))) as server:
        readings = polled(server.url("modbus"), folder=tmp_path, map="mine.toml").rows[0]
    np.testing.assert_array_equal(readings.power_w, [[10000, -2, np.nan]])
    assert (readings.strings, readings.voltage_v.tolist()) == (("in1", "in2", "in3"), [[400.5] * 3])
    assert max(count for *_, count in server.requests) == 4


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("name = ", "not valid TOML"),
        ('name = "x"', "add inputs"),
        ("inputs = []", r"add an \[\[inputs\]\]"),
        ('word_ordre = "low_first"\n' + INPUTS, "word_order"),
        ('registers = "coils"\n' + INPUTS, "one of holding, input"),
        ("units = [300]\n" + INPUTS, "0 to 255"),
        ("state = { at = 1 }\n" + INPUTS, r"both state.*\[states\]"),
        ('state = { at = 1 }\n[states]\non = "1"\n' + INPUTS, r"\[states\]: 'on' is no number"),
        ("numbered_from = 11\n" + INPUTS, r"number 1, \[current_a\]: at must be a whole number from 11"),
        (INPUTS.replace("10", '10, type = "u8"'), r"\[current_a\]: type must be one of u16"),
        (INPUTS.replace("10", "10, scale = 0"), "scale must not be 0"),
        (INPUTS.replace("10", '65535, type = "u32"'), "run past"),
        (INPUTS.replace("at = 10", ""), "add at"),
        (INPUTS.replace("= 1\n", "= 2\n"), "number 1: add step"),
        (INPUTS.replace("= 1\n", "= 2\nstep = 1\n").replace("10", '10, type = "f32"'), "step must be 2"),
        (INPUTS.replace("current_a", "voltage_v"), "add power_w or current_a"),
        (INPUTS.replace('"in"', '"a/b"'), "use letters"),
    ],
)
def test_a_bad_map_names_the_place_and_the_cause(tmp_path, text, said):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(BadInput, match=rf"mine\.toml.*{said}"):
        driver("modbus://127.0.0.1", folder=tmp_path, map="mine.toml")


@pytest.mark.parametrize(
    ("scheme", "options", "said"),
    [
        ("modbus", {}, "add map ="),
        ("modbus", {"map": "absent.toml"}, "there is no map"),
        ("huawei", {"map": "mine.toml"}, "use modbus://"),
        ("sungrow", {"inputs": "pv"}, "one of mppt, string"),
    ],
)
def test_a_bad_choice_of_map(tmp_path, scheme, options, said):
    with pytest.raises(BadInput, match=said):
        driver(f"{scheme}://127.0.0.1", folder=tmp_path, **options)
