"""One connection an address, on which its units take turns. Many devices allow no second client."""

import asyncio
import logging
import os
import socket
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

MAX_READ = 125  # registers, by the protocol
TIMEOUT_S = 5.0
_LINGER_S = 5.0  # an unused connection waits this long for a source that is being made again
_BUSY, _BUSY_TRIES, _BUSY_PAUSE_S = 6, 3, 0.3
# A unit that took a second to answer gives way to quick ones for this many seconds, so not for ever.
_GIVES_WAY = 100
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value"}
_EXCUSES = {4: "device failure", _BUSY: "busy", 10: "no path from the gateway", 11: "no reply to the gateway"}

# It logs every unanswered request. The source's state says that once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class NoAnswer(Exception):
    """Trouble that passes by itself, as a night does."""


class Unreachable(NoAnswer):
    """No unit at the address can be asked."""


class Unusable(Exception):
    """The device answers, but not as it must. That needs a person."""


class Refused(Unusable):
    """The device has no such registers."""


@dataclass(frozen=True)
class Dialect:
    input_registers: bool = False  # function 4, and not 3
    connect_pause_s: float = 0.0
    read_pause_s: float = 0.0


class Unit:
    """One device on a connection."""

    def __init__(self, connection: "Connection", number: int, dialect: Dialect) -> None:
        self.connection, self.number, self.dialect = connection, number, dialect
        self.slowest_s = 0.0  # of the requests of its last turn
        self.queued_s = self.rank = 0.0  # the lowest rank goes first
        self.is_next = asyncio.Event()

    async def read(self, address: int, count: int) -> list[int]:
        """Only within the unit's turn."""
        reply = await self.connection.ask(self, address, count)
        for _ in range(_BUSY_TRIES - 1):
            if reply.isError() and reply.exception_code == _BUSY:
                await asyncio.sleep(_BUSY_PAUSE_S)
                reply = await self.connection.ask(self, address, count)
        asked = f"unit {self.number}, reading {count} registers at {address}"
        if reply.isError():
            if (code := reply.exception_code) in _REFUSALS:
                raise Refused(f"{asked}: {_REFUSALS[code]}")
            raise NoAnswer(f"{asked}: {_EXCUSES.get(code, f'exception {code}')}")
        if len(reply.registers) != count:
            raise Unusable(f"{asked}: it sent {len(reply.registers)}")
        return list(reply.registers)


class Connection:
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._client: AsyncModbusTcpClient | None = None
        self._request = asyncio.Lock()
        self._polling: list[Unit] = []
        self._silent: set[int] = set()  # units that timed out since the last answer of any
        self._connected_s = self._answered_s = 0.0
        self._users = 0
        self._unused = asyncio.Event()
        # As a task, it also closes the socket when the event loop ends.
        self._keeper = asyncio.create_task(self._linger())
        self._keeper.add_done_callback(lambda _: self._disconnect())

    @classmethod
    @contextmanager
    def to(cls, host: str, port: int) -> Iterator["Connection"]:
        key = (asyncio.get_running_loop(), host, port)
        if key not in _open or _open[key]._keeper.done():
            made = _open[key] = cls(host, port)
            made._keeper.add_done_callback(lambda _: _open.get(key) is made and _open.pop(key))
        connection = _open[key]
        connection._users += 1
        connection._unused.clear()
        try:
            yield connection
        finally:
            connection._users -= 1
            if not connection._users:
                connection._unused.set()

    @asynccontextmanager
    async def turn(self, unit: Unit) -> AsyncIterator[None]:
        """Quick units go first, so a dead or slow one holds them up by at most the request under way."""
        if self._users > 1:
            await asyncio.sleep(unit.slowest_s / 10)  # lets those due at the same moment queue up
        unit.queued_s = time.monotonic()
        unit.rank, unit.slowest_s = unit.queued_s + _GIVES_WAY * unit.slowest_s, 0.0
        self._polling.append(unit)
        self._call_next()
        try:
            yield
        finally:
            self._polling.remove(unit)
            self._call_next()

    async def ask(self, unit: Unit, address: int, count: int) -> ModbusPDU:
        while True:
            await unit.is_next.wait()
            async with self._request:
                if unit.is_next.is_set():  # unless a quicker unit came while it waited
                    return await self._send(unit, address, count)

    async def _send(self, unit: Unit, address: int, count: int) -> ModbusPDU:
        client, dialect = await self._connected(), unit.dialect
        ready_s = max(self._connected_s + dialect.connect_pause_s, self._answered_s + dialect.read_pause_s)
        if (wait_s := ready_s - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)
        read = client.read_input_registers if dialect.input_registers else client.read_holding_registers
        began_s = time.monotonic()
        try:
            reply = await read(address, count=count, device_id=unit.number)
        except ModbusException:
            raise self._unanswered(client, unit.number) from None
        finally:
            unit.slowest_s = max(unit.slowest_s, time.monotonic() - began_s)
            unit.rank = max(unit.rank, unit.queued_s + _GIVES_WAY * unit.slowest_s)
            self._call_next()
            # Python 3.11's wait_for, inside pymodbus, swallows a cancellation that meets the reply.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError
        self._answered_s = time.monotonic()
        self._silent.clear()
        return reply

    def _call_next(self) -> None:
        first = min(self._polling, key=lambda unit: unit.rank, default=None)
        for unit in self._polling:
            (unit.is_next.set if unit is first else unit.is_next.clear)()

    async def _connected(self) -> AsyncModbusTcpClient:
        if self._client and self._client.connected:
            return self._client
        client = AsyncModbusTcpClient(
            self._host, port=self._port, timeout=TIMEOUT_S, retries=0, reconnect_delay=0
        )
        client.set_max_no_responses(2**16)  # dead units must not cost the live ones their connection
        _catch_broken_replies(client)
        try:
            async with asyncio.timeout(TIMEOUT_S):
                # client.connect() would hide the cause of a failure.
                await asyncio.get_running_loop().create_connection(lambda: client.ctx, self._host, self._port)
        except (OSError, UnicodeError) as error:
            raise Unreachable(f"cannot connect: {_cause(error)}") from None
        self._client, self._connected_s = client, time.monotonic()
        self._silent.clear()
        return client

    def _unanswered(self, client: AsyncModbusTcpClient, number: int) -> NoAnswer:
        if not client.connected:
            return Unreachable("the device closed the connection, as some do when they have another client")
        if number in self._silent:
            self._disconnect()  # a device that lost power never closed its end
        self._silent.add(number)
        return NoAnswer(f"unit {number} did not answer in {TIMEOUT_S:g} s")

    def _disconnect(self) -> None:
        if self._client:
            self._client.close()

    async def _linger(self) -> None:
        while True:
            await self._unused.wait()
            await asyncio.sleep(_LINGER_S)
            if not self._users:
                return


_open: dict[tuple[asyncio.AbstractEventLoop, str, int], Connection] = {}


def _catch_broken_replies(client: AsyncModbusTcpClient) -> None:
    """pymodbus lets their error reach asyncio, which would log a traceback at each poll."""
    decode = client.ctx.callback_data

    def guarded(data: bytes, addr: tuple[object, ...] | None = None) -> int:
        try:
            return decode(data, addr)
        except ModbusException:
            if not (reply := client.ctx.response_future).done():
                reply.set_exception(
                    Unusable("its reply is not Modbus TCP. Check the port and the gateway's mode")
                )
            return len(data)

    client.ctx.callback_data = guarded  # type: ignore[method-assign]


def _cause(error: OSError | UnicodeError) -> str:
    """Without the address, which may have come from the environment."""
    if isinstance(error, socket.gaierror | UnicodeError):
        return "the host's name is not known"
    if error.errno:
        return os.strerror(error.errno).lower()
    return (
        f"no answer in {TIMEOUT_S:g} s"
        if isinstance(error, TimeoutError)
        else "no address of the host accepts"
    )
