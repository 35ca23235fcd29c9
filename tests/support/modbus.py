"""Modbus devices on loopback: a pymodbus server for register images, and SunSpec images to give it.

with Server(inverter([(5.0, 400.0), (4.0, 390.0)])) as server:
    url = server.url()  # sunspec://127.0.0.1:PORT?unit=1
"""

import asyncio
import json
import struct
import threading
from contextlib import asynccontextmanager
from functools import cache, wraps

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from stringwatch.schemas import Readings
from stringwatch.schemas.plant import Source
from stringwatch.sources.live.drivers import driver_for
from support.needs import dataset

NONE, NO_INT = 0xFFFF, 0x8000  # SunSpec's markers, unsigned and signed


def recorded(name):
    """A real device's image. An image is a dict from wire address to register."""
    found = json.loads(dataset(f"sunspec/{name}.json").read_text())
    return dict(enumerate((int(word, 16) for word in found["registers"].split()), found["base"]))


def words(size, values, fill=0):
    """Registers by offset. A value is an int, a float32, text or a list of registers."""
    made = [fill] * size
    for at, value in values.items():
        if isinstance(value, str):
            value = struct.unpack_from(f">{(len(value) + 1) // 2}H", value.encode("ascii") + b"\0")
        elif isinstance(value, float):
            value = struct.unpack(">2H", struct.pack(">f", value))
        for n, word in enumerate([value] if isinstance(value, int) else value):
            made[at + n] = word & 0xFFFF
    return made


def model(number, size, values, blocks=(), fill=0):
    made = words(size, values, fill) + [word for block in blocks for word in block]
    return [number, len(made) - 2, *made[2:]]


def sunspec(*models, base=40000, serial="S1"):
    common = model(1, 68, {2: "Acme", 18: "Sun 5", 50: serial})
    chain = [0x5375, 0x6E53, *common, *(word for each in models for word in each), NONE, 0]
    return dict(enumerate(chain, base))


def bits(*numbers):
    return list(divmod(sum(1 << n for n in numbers), 0x10000))


def ac_model(state=4, events=(), watts=NO_INT):
    """Model 103, without DC values."""
    return model(103, 52, {14: watts, 27: NONE, 29: NONE, 31: NO_INT, 38: state, 40: bits(*events)})


def tracker(values, label="", state=NONE, events=()):
    """`values` are amps and volts, or None for markers."""
    amps, volts = values or (0, 0)
    dc = [round(amps * 100), round(volts * 10), round(amps * volts)] if values else [NONE] * 3
    return words(20, {1: label, 9: dc, 17: state, 18: bits(*events)})


def trackers(*blocks, events=()):
    return model(160, 10, {2: -2, 3: -1, 4: 0, 6: bits(*events), 8: len(blocks)}, blocks)


def inverter(inputs, state=4, events=(), **more):
    """A SunSpec inverter with a tracker for each (amps, volts) or None."""
    return sunspec(ac_model(state, events), trackers(*map(tracker, inputs)), **more)


@cache
def _loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


class Server:
    """Serves one image as `unit`, or with `units` a gateway's. All of it may be changed while it runs."""

    def __init__(self, image=None, unit=1, units=None, function=3):
        self.units = units or {unit: image}
        self.port = 0
        self.requests = []  # (unit, function, address, count)
        self.connections = 0  # ever accepted
        self.silent = set()  # units that never answer. For an absent one, the gateway says so
        self.before_read = None  # async (unit, address, count); may return an exception code
        self._function = function
        self._server = None

    @property
    def open_connections(self):
        return len(self._server.active_connections)

    def url(self, scheme="sunspec", unit=...):
        unit = next(iter(self.units)) if unit is ... else unit
        return f"{scheme}://127.0.0.1:{self.port}" + ("" if unit is None else f"?unit={unit}")

    def start(self):
        """After a stop, on the same port."""
        asyncio.run_coroutine_threadsafe(self._start(), _loop()).result()
        return self

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), _loop()).result()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()

    async def _start(self):
        self._server = ModbusTcpServer(
            SimDevice(0, SimData(0, datatype=DataType.REGISTERS)),
            address=("127.0.0.1", self.port),
            ignore_missing_devices=True,
            trace_pdu=self._note_request,
            trace_connect=self._note_connection,
        )
        self._server.context = self  # a SimDevice's registers cannot be moved
        await self._server.serve_forever(background=True)
        self.port = self._server.transport.sockets[0].getsockname()[1]

    def _note_request(self, sending, pdu):
        if not sending:
            self.requests.append((pdu.dev_id, pdu.function_code, pdu.address, pdu.count))
        return pdu

    def _note_connection(self, connected):
        self.connections += connected

    async def async_getValues(self, unit, function, address, count=1):
        if unit in self.silent:
            raise NoSuchIdException(str(unit))
        if self.before_read and (code := await self.before_read(unit, address, count)):
            return ExcCodes(code)
        if unit not in self.units:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if function != self._function:
            return ExcCodes.ILLEGAL_FUNCTION
        image = self.units[unit]
        try:
            return [image[at] for at in range(address, address + count)]
        except KeyError:
            return ExcCodes.ILLEGAL_ADDRESS


class Heard:
    """An outlet that keeps what it is given, after a trip through the wire format."""

    def __init__(self):
        self.rows, self.reports, self.aside = [], [], []

    def publish(self, readings):
        self.rows.append(Readings.decode(readings.encode()))

    def report(self, state, error=""):
        self.reports.append((state, error))

    def set_aside(self, reason, count=1):
        self.aside += [reason] * count

    async def polls(self, count=2):
        """The last report. The second poll from now has seen whatever was just changed."""
        wanted = len(self.reports) + count
        await until(lambda: len(self.reports) >= wanted)
        return self.reports[-1]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.002)


def driver(url, group=None, every_s=0.02, folder=Source.folder, **options):
    return driver_for(Source(url, group, every_s, options, folder=folder))


@asynccontextmanager
async def collecting(url, **settings):
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(driver(url, **settings).run(heard := Heard()))
        yield heard
        task.cancel()


def polled(url, polls=1, **settings):
    async def run():
        async with collecting(url, **settings) as heard:
            await heard.polls(polls)
        return heard

    return asyncio.run(run())


def surveyed(url, **settings):
    return asyncio.run(driver(url, every_s=None, **settings).survey())


def in_loop(test):
    """Lets pytest run an async test."""
    return wraps(test)(lambda *args, **named: asyncio.run(test(*args, **named)))
