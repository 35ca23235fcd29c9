"""A real Mosquitto on loopback, devices that publish to it, and a source that reads from it."""

import asyncio
import getpass
import json
import math
import os
import shutil
import socket
import struct
import subprocess
import threading
import tomllib
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice

import numpy as np

from stringwatch.schemas.plant import Source
from stringwatch.schemas.times import SECOND
from stringwatch.sources.live.mqtt.source import Mqtt
from support.kafka import eventually
from support.needs import program

USER, PASSWORD = "solar", "p@ss/w:rd-7391"

# examples/enerpos.toml as OpenDTU would have it: the strings at each serial's inputs 1 and 2.
ENERPOS_INVERTERS = {
    "114100000001": ("Inv1_DC_MPPT1", "Inv1_DC_MPPT2"),
    "114100000002": ("Inv2_DC_MPPT1", "OInv2_DC_MPPT2"),
    "114100000003": ("Inv3_DC_MPPT1", "Inv3_DC_MPPT2"),
    "114100000004": ("Inv4_DC_MPPT1", "Inv4_DC_MPPT2"),
}
ENERPOS_NAMES = {
    string: f"{serial}-dc{n}"
    for serial, strings in ENERPOS_INVERTERS.items()
    for n, string in enumerate(strings, 1)
}
ENERPOS_SETTINGS = """
groups.POA_NE = ["114100000001", "114100000002"]
groups.POA_SW = ["114100000003", "114100000004"]

[[sources.topics]]
topic = "weather/{group}"
quantity = "irradiance_wm2"
path = "irradiance"
time_path = "time"
"""


def until(condition, timeout_s=60):
    """Often enough to see a state that lasts a moment."""
    return eventually(condition, timeout_s, every_s=0.01)


class Mosquitto:
    """`port` is open to all. With `secure`, `tls_port` wants a login and `mutual_port` a certificate."""

    def __init__(self, folder, secure=False):
        self.folder = folder
        self._program = shutil.which("mosquitto", path="/usr/sbin") or program("mosquitto")
        with ExitStack() as stack:
            held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
            self.port, self.tls_port, self.mutual_port = (each.getsockname()[1] for each in held)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"user {getpass.getuser()}",  # started by root it would change user, and not read its files
            "per_listener_settings true",
            "max_queued_messages 0",  # no limit
            "set_tcp_nodelay true",
        ]
        if secure:
            _make_secrets(folder)
            tls = ["cafile ca.crt", "certfile broker.crt", "keyfile broker.key"]
            lines += [f"listener {self.tls_port} 127.0.0.1", *tls, "password_file passwords"]
            lines += [f"listener {self.mutual_port} 127.0.0.1", *tls, "require_certificate true"]
            lines += ["use_identity_as_username true"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        with (self.folder / "mosquitto.log").open("a") as log:
            command = [self._program, "-c", "mosquitto.conf"]
            self._process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        until(self._listens)
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def _listens(self):
        assert self._process.poll() is None, (self.folder / "mosquitto.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def publish(self, messages, retain=False):
        """Sends (topic, payload) pairs in order at QoS 1, and returns once the broker has them all.

        It writes the packets itself, as paho would take most of a long test's time.
        """
        messages = iter(messages.items() if isinstance(messages, dict) else messages)
        with socket.create_connection(("127.0.0.1", self.port), 60) as link, link.makefile("rb") as answers:
            link.sendall(_packet(0x10, _text("MQTT") + b"\x04\x02\0\0" + _text("")))
            assert answers.read(4) == b"\x20\x02\0\0"
            while batch := list(islice(messages, 1000)):
                link.sendall(
                    b"".join(
                        _packet(0x32 | retain, _text(topic) + struct.pack("!H", n) + encoded(payload))
                        for n, (topic, payload) in enumerate(batch, 1)
                    )
                )
                assert answers.read(4 * len(batch))[::4] == b"\x40" * len(batch)
            link.sendall(_packet(0xE0, b""))


def encoded(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


def _text(text):
    return struct.pack("!H", len(text.encode())) + text.encode()


def _packet(kind, body):
    head, left = [kind], len(body)
    while left > 127:
        head.append(left & 127 | 128)
        left >>= 7
    return bytes([*head, left]) + body


def _make_secrets(folder):
    def run(*command):
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def certificate(name, *extensions):
        new = "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -config"
        signer = () if name == "ca" else ("-CA", "ca.crt", "-CAkey", "ca.key")
        added = (part for each in extensions for part in ("-addext", each))
        files = ("-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt")
        run(program("openssl"), *new.split(), os.devnull, *files, *signer, *added)

    certificate("ca", "basicConstraints=critical,CA:TRUE", "keyUsage=keyCertSign")
    certificate("broker", "subjectAltName=IP:127.0.0.1")
    certificate("client", "extendedKeyUsage=clientAuth")
    run(program("mosquitto_passwd"), "-c", "-b", "passwords", USER, PASSWORD)


def opendtu_report(serial, time_s, power_w, voltage_v=None, current_a=None, base="solar", **status):
    """One round of OpenDTU's topics for an inverter, in its order. A NaN is left out."""
    total_w = float(np.nansum(power_w))
    yield f"{base}/{serial}/name", f"Inverter {serial[-4:]}"
    status = {"limit_relative": 100, "reachable": 1, "producing": int(total_w > 0)} | status
    for name, value in (status | {"last_update": time_s}).items():
        yield f"{base}/{serial}/status/{name}", value
    yield f"{base}/{serial}/0/power", round(0.955 * total_w, 1)
    for n in range(len(power_w)):
        yield f"{base}/{serial}/{n + 1}/name", f"Panel {n + 1}"
        for name, values in (("voltage", voltage_v), ("current", current_a), ("power", power_w)):
            if values is not None and not math.isnan(values[n]):
                yield f"{base}/{serial}/{n + 1}/{name}", float(values[n])


def play_opendtu(broker, blocks, inverters, base="solar"):
    """Publishes Readings blocks value by value, in order of time, as fast as the broker takes them.

    `inverters` maps a serial to the strings at its inputs 1, 2 and so on. A group's irradiance goes to
    weather/GROUP as {"time": Unix s, "irradiance": W/m²}. Wait for the source to subscribe first.
    """

    def messages():
        rows = [(int(t), n, row) for n, block in enumerate(blocks) for row, t in enumerate(block.time_ns)]
        for time_ns, n, row in sorted(rows):
            block, time_s = blocks[n], time_ns // SECOND
            for serial, strings in inverters.items():
                if set(strings) <= set(block.strings):
                    columns = [block.strings.index(string) for string in strings]
                    quantities = (block.power_w, block.voltage_v, block.current_a)
                    values = (None if each is None else each[row, columns] for each in quantities)
                    yield from opendtu_report(serial, time_s, *values, base=base)
            if block.irradiance_wm2 is not None and not math.isnan(sun := block.irradiance_wm2[row]):
                yield f"weather/{block.group}", {"time": time_s, "irradiance": float(sun)}

    broker.publish(messages(), retain=True)


def source(url, settings="", **where):
    """As the plant file would give it. `settings` is the rest of the [[sources]] entry."""
    (options,) = tomllib.loads(f"[[sources]]\n{settings}")["sources"]
    return Source(url, options.pop("group", None), options.pop("every_s", None), options, **where)


class Heard:
    """An outlet that keeps everything."""

    def __init__(self):
        self.readings, self.reports, self.aside = [], [("connecting", "")], Counter()

    def publish(self, readings):
        self.readings.append(readings)

    def report(self, state, error=""):
        self.reports.append((state, error))

    def set_aside(self, reason, count=1):
        self.aside[reason] += count

    def wait_for(self, state):
        """Returns the error that came with it."""
        return until(lambda: (last := self.reports[-1])[0] == state and last)[1]


@contextmanager
def collecting(source):
    """Runs the driver on an event loop in the background, and cancels it at the end."""
    heard, driver = Heard(), Mqtt(source)
    loop = asyncio.new_event_loop()
    task = loop.create_task(driver.run(heard))
    thread = threading.Thread(target=loop.run_until_complete, args=(asyncio.wait([task]),))
    thread.start()
    try:
        yield heard
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()
        with suppress(asyncio.CancelledError):
            task.result()
