"""The MQTT source on a real Mosquitto."""

import asyncio
import os
import resource
import socket
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from stringwatch.schemas import BadInput
from stringwatch.schemas.plant_file import load_plant
from stringwatch.schemas.times import SECOND
from stringwatch.sources.live.mqtt import connection, devices, survey
from stringwatch.sources.live.mqtt import source as mqtt_source
from stringwatch.sources.live.mqtt.source import Mqtt
from stringwatch.sources.readers import read_recordings
from support.mosquitto import (
    ENERPOS_INVERTERS,
    ENERPOS_NAMES,
    ENERPOS_SETTINGS,
    PASSWORD,
    USER,
    Mosquitto,
    collecting,
    opendtu_report,
    play_opendtu,
    source,
    until,
)
from support.needs import ROOT, dataset

NOON_S = 1_717_243_200
SERIAL = "114100000001"


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(connection, "TICK_S", 0.02)
    monkeypatch.setattr(devices, "QUIET_S", 0.3)
    monkeypatch.setattr(mqtt_source, "FIRST_RETRY_S", 0.05)
    monkeypatch.setattr(survey, "SETTLED_S", 0.3)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto"), secure=True) as started:
        yield started


def watts(heard):
    return {
        (each.group, string, each.end_ns // SECOND - NOON_S): power
        for each in list(heard.readings)
        for string, power in zip(each.strings, each.power_w[0], strict=True)
    }


@contextmanager
def client(broker, answer=lambda *_: None, will=None):
    """Hears everything."""
    device, subscribed = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False), []
    device.on_message = lambda _, __, message: answer(message.topic, message.payload)
    device.on_subscribe = lambda *_: subscribed.append(True)
    if will:
        device.will_set(*will, retain=True)
    device.connect("127.0.0.1", broker.port)
    device.subscribe("#")
    device.loop_start()
    try:
        until(lambda: subscribed)
        yield device
    finally:
        device.disconnect()
        device.loop_stop()


@contextmanager
def victron(broker, prefix=""):
    """A GX device with a charger of one tracker. Gives the topics that others published."""
    others = []
    values = {"Yield/Power": 412.5, "Pv/V": 88.0}

    def answer(topic, payload):
        if not topic.startswith(f"{prefix}N/"):
            others.append(topic)
        if (topic, payload) == (f"{prefix}R/c0ffee/keepalive", b""):
            broker.publish(
                {f"{prefix}N/c0ffee/solarcharger/279/{k}": {"value": v} for k, v in values.items()}
            )

    broker.publish({f"{prefix}N/c0ffee/system/0/Serial": {"value": "c0ffee"}}, retain=True)
    with client(broker, answer):
        yield others


def test_enerpos_comes_through_with_every_value_and_time(broker, monkeypatch):
    monkeypatch.setattr(devices, "QUIET_S", 1000)  # even the last report must come without it
    files = [dataset("enerpos/PV_ENERPOS_01-15-10-2022.txt")]
    blocks = list(read_recordings(files, load_plant(ROOT / "examples/enerpos.toml"), note=lambda _: None))

    def cells(readings, names):
        for each in readings:
            columns = {} if each.irradiance_wm2 is None else {"sun": each.irradiance_wm2}
            columns |= {names.get(name, name): each.power_w[:, n] for n, name in enumerate(each.strings)}
            for name, values in columns.items():
                rows = zip(each.time_ns.tolist(), values.tolist(), strict=True)
                yield from ((each.group, name, time, value) for time, value in rows if not np.isnan(value))

    sent = sorted(cells(blocks, ENERPOS_NAMES))
    reports = {(group, name.split("-")[0], time) for group, name, time, _ in sent}
    with collecting(source(broker.url, ENERPOS_SETTINGS)) as heard:
        heard.wait_for("asleep")
        play_opendtu(broker, blocks, ENERPOS_INVERTERS)
        until(lambda: len(heard.readings) >= len(reports), 200)
    assert len(sent) == 21_594
    assert sorted(cells(heard.readings, {})) == sent
    assert len(heard.readings) == len(reports)
    assert not heard.aside
    assert not any(each.status for each in heard.readings)


def test_retained_values_are_counted_and_a_retained_limit_applies(broker):
    old = opendtu_report(SERIAL, NOON_S - 3600, [111, 112], limit_relative=50, limit_absolute=400)
    broker.publish(old, retain=True)
    with collecting(source(broker.url)) as heard:
        until(lambda: heard.aside["retained"] == 2)
        assert heard.wait_for("asleep") == ""
        broker.publish(m for m in opendtu_report(SERIAL, NOON_S, [208, 210]) if "limit" not in m[0])
        heard.wait_for("reading")
    assert watts(heard) == {(SERIAL, "dc1", 0): 208, (SERIAL, "dc2", 0): 210}
    assert heard.readings[0].status == ("limited",)


def test_the_will_shows_until_the_dtu_is_back(broker):
    with collecting(source(broker.url)) as heard:
        heard.wait_for("asleep")
        broker.publish(opendtu_report(SERIAL, NOON_S, [100]))
        heard.wait_for("reading")
        with client(broker, will=("solar/dtu/status", "offline")) as dtu:
            dtu.socket().shutdown(socket.SHUT_RDWR)
            assert "OpenDTU under 'solar' is offline" in heard.wait_for("failing")
        broker.publish({"solar/dtu/status": "online"})
        assert heard.wait_for("reading") == ""


def test_a_restart_loses_nothing_timed_and_misdates_nothing_else(broker):
    entry = source(broker.url, 'topics = [{ topic = "plant/{group}/{string}", quantity = "power_w" }]')
    with collecting(entry) as before:
        before.wait_for("asleep")
    for n in range(30):
        broker.publish([("plant/shed/a", n), *opendtu_report(SERIAL, NOON_S + n, [n])])
    with collecting(entry) as after:
        until(lambda: len(after.readings) >= 30)
    assert watts(after) == {(SERIAL, "dc1", n): n for n in range(30)}


def test_it_waits_for_a_broker_that_is_away_and_returns_with_it(tmp_path):
    broker = Mosquitto(tmp_path)
    with collecting(source(broker.url)) as heard:
        for n in range(2):
            assert "cannot reach the broker" in heard.wait_for("failing")
            with broker:
                until(lambda: heard.reports[-1][0] in ("asleep", "reading"))
                broker.publish(opendtu_report(SERIAL, NOON_S + n, [100]))
                until(lambda n=n: len(heard.readings) > n)
    assert ("connecting", "the connection to the broker was lost") in heard.reports


def test_it_connects_in_a_process_with_many_open_files(broker):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 2048:
        pytest.skip("too few files may be open")
    with ExitStack() as stack:
        for _ in range(1024):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        with collecting(source(broker.url)) as heard:
            heard.wait_for("asleep")


def test_victron_is_woken_and_sampled_and_nothing_else_is_published(broker):
    with victron(broker) as published, collecting(source(broker.url, "every_s = 1")) as heard:
        heard.wait_for("reading")
    first = heard.readings[0]
    assert (first.group, first.strings, first.end_ns % SECOND) == ("c0ffee-279", ("dc",), 0)
    assert (first.power_w.item(), first.voltage_v.item()) == (412.5, 88)
    assert set(published) == {"R/c0ffee/keepalive"}


LOGIN = f"mqtts://{USER}:${{SECRET}}@127.0.0.1:TLS"
CA = 'ca_file = "ca.crt"\n'


def secured(broker, url, settings):
    url = url.replace("TLS", str(broker.tls_port)).replace("MUTUAL", str(broker.mutual_port))
    return source(url.replace("OPEN", str(broker.port)), settings, folder=broker.folder)


@pytest.mark.parametrize(
    ("url", "settings"),
    [
        (LOGIN, CA),
        (LOGIN + "?ca_file=ca.crt", ""),
        (LOGIN, ""),
        ("mqtts://127.0.0.1:MUTUAL", CA + 'cert_file = "client.crt"\nkey_file = "client.key"'),
    ],
)
def test_tls_with_a_login_or_a_client_certificate(secure, monkeypatch, url, settings):
    monkeypatch.setenv("SECRET", PASSWORD)
    if "ca_file" not in url + settings:
        monkeypatch.setenv("SSL_CERT_FILE", str(secure.folder / "ca.crt"))  # the system's authorities
    with collecting(secured(secure, url, settings)) as heard:
        heard.wait_for("asleep")
        secure.publish(m for n in range(3) for m in opendtu_report(SERIAL, NOON_S + n, [100 + n]))
        until(lambda: len(heard.readings) == 3)
    assert watts(heard) == {(SERIAL, "dc1", n): 100 + n for n in range(3)}


@pytest.mark.parametrize(
    ("url", "settings", "cause"),
    [
        (LOGIN.replace("}", "}x"), CA, "refused the login. Check the user and password"),
        ("mqtts://127.0.0.1:TLS", CA, "refused the login. Give a login"),
        (LOGIN, "", "certificate is not trusted"),
        (LOGIN.replace("127.0.0.1", "localhost"), CA, "Hostname mismatch"),
        ("mqtts://127.0.0.1:MUTUAL", CA, "cert_file"),
        (LOGIN.replace("mqtts", "mqtt"), "", "try mqtts://"),
        (LOGIN.replace("TLS", "OPEN"), CA, "TLS failed"),
    ],
)
def test_a_refusal_names_its_cause_and_no_secret(secure, monkeypatch, caplog, url, settings, cause):
    monkeypatch.setenv("SECRET", PASSWORD)
    entry = secured(secure, url, settings)
    with collecting(entry) as heard:
        assert cause in heard.wait_for("failing")
    with pytest.raises(BadInput, match=cause) as refusal:
        asyncio.run(Mqtt(entry).survey())
    assert "7391" not in f"{heard.reports} {refusal.value} {caplog.text}"


def test_survey_finds_each_preset_under_its_base_and_its_entry_collects_them(broker):
    broker.publish(opendtu_report(SERIAL, NOON_S, [300, 280, 0.9], base="pv/dtu"), retain=True)
    broker.publish({"garage/HM/ch1": {"P_DC": 50}, "shellies/em/emeter/1/power": 9}, retain=True)
    with victron(broker, "boat/"):
        found = asyncio.run(Mqtt(source(broker.url)).survey())
    assert found.groups == {
        SERIAL: {"dc1": True, "dc2": True, "dc3": False},
        "garage-HM": {"dc1": True},
        "c0ffee-279": {"dc": True},
    }
    assert f"  {SERIAL}: dc1 300 W, dc2 280 W, dc3 1 W (retained, so perhaps old)" in found.lines
    (entry,) = found.sources
    assert entry == {"url": broker.url, "presets": {"opendtu": "pv/dtu", "ahoy": "garage", "victron": "boat"}}
    drafted = source(entry.pop("url"))
    drafted.options.update(entry)
    with collecting(drafted) as heard:
        heard.wait_for("asleep")
        broker.publish([*opendtu_report(SERIAL, NOON_S, [1], base="pv/dtu"), ("garage/HM/ch1", {"P_DC": 2})])
        until(lambda: len(heard.readings) >= 2)
    assert {each.group for each in heard.readings} == {SERIAL, "garage-HM"}


def test_survey_writes_a_variable_for_a_password(secure):
    secure.publish(opendtu_report(SERIAL, NOON_S, [300], base="kept"), retain=True)
    url = f"mqtts://{USER}:p%40ss%2Fw%3Ard-7391@127.0.0.1:TLS?ca_file=ca.crt"
    found = asyncio.run(Mqtt(secured(secure, url, 'group = "roof"')).survey())
    assert found.groups == {"roof": {f"{SERIAL}-dc1": True}}
    assert found.sources[0]["url"] == f"mqtts://{USER}:${{MQTT_PASSWORD}}@127.0.0.1:{secure.tls_port}"
    assert found.sources[0]["ca_file"] == str(secure.folder / "ca.crt")
    assert "set MQTT_PASSWORD" in found.lines[-1]
    assert "7391" not in repr(found)


def test_survey_of_nothing_of_unknown_topics_and_of_a_sleeping_inverter(broker, monkeypatch):
    monkeypatch.setattr(survey, "LISTEN_S", 0.4)
    driver = Mqtt(source(broker.url))
    with pytest.raises(BadInput, match="nor any other topic"):
        asyncio.run(driver.survey())
    broker.publish({"plant/roof/a/watts": "not to be shown"}, retain=True)
    with pytest.raises(BadInput, match=r"(?s)plant/roof/a/watts.*\[\[sources.topics\]\]") as nothing:
        asyncio.run(driver.survey())
    assert "not to be shown" not in str(nothing.value)
    broker.publish({"inverter/HM/last_success": NOON_S}, retain=True)
    found = asyncio.run(driver.survey())
    assert (found.groups, found.sources[0]["presets"]) == ({}, {"ahoy": "inverter"})
    assert "HM: asleep" in found.lines[1]
