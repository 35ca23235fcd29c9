"""One connection to a broker. It blocks, so each source runs it on a thread of its own."""

import asyncio
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self, TypeVar, cast

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from stringwatch.schemas import BadInput
from stringwatch.sources.live.address import Address
from stringwatch.sources.live.mqtt.payloads import Message
from stringwatch.sources.live.mqtt.tls import Tls

TICK_S = 0.1
_ANSWER_S = 10.0  # for the login and the subscriptions
_PING_S = 30
_STOP_S = 1.0  # a thread that takes longer is waiting to connect, and has nothing to hand over

T = TypeVar("T")


class Broken(Exception):
    """The cause and what to try. It holds no part of the login."""


class Connection:
    def __init__(
        self,
        address: Address,
        tls: Tls | None,
        filters: dict[str, int],
        take: Callable[[Message], None],
        session: str = "",  # the client id under which the broker keeps messages while we are away
    ) -> None:
        self.refused: list[str] = []  # filters
        self.subscribed = False
        self._address, self._tls, self._filters, self._take = address, tls, filters, take
        self._port = address.port or (8883 if tls else 1883)
        self._refusal = ""
        self._client = Client(
            CallbackAPIVersion.VERSION2, session, clean_session=not session, reconnect_on_failure=False
        )
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        if address.username is not None:
            self._client.username_pw_set(address.username, address.password)
        self._resumed = False

    def __enter__(self) -> Self:
        try:
            if self._tls:
                self._client.tls_set_context(self._tls.context())
            self._client.connect(self._address.host, self._port, _PING_S)
        except BadInput as error:
            raise Broken(str(error)) from None
        except (OSError, ValueError) as error:
            raise Broken(self._cause(error)) from None
        self._opened_s = time.monotonic()
        self._socket = cast(socket.socket, self._client.socket())
        if self._socket is None:
            raise Broken(self._closed())
        # paho's own loop uses select(), which fails once a collector has over 1,024 files open.
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._socket, selectors.EVENT_READ)
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._selector.close()
        self._socket.close()

    def listen(self) -> None:
        """Passes on the messages of one tick."""
        client, until_s = self._client, time.monotonic() + TICK_S
        while (left_s := until_s - time.monotonic()) > 0:
            decrypted = isinstance(self._socket, ssl.SSLSocket) and self._socket.pending()
            failed = (decrypted or self._selector.select(left_s)) and client.loop_read()
            if failed or (client.want_write() and client.loop_write()) or client.loop_misc() or self._refusal:
                raise Broken(self._refusal or self._closed())
        if not self.subscribed and until_s - self._opened_s > _ANSWER_S:
            raise Broken(f"port {self._port} does not answer as an MQTT broker. Check the port")

    def send(self, topic: str, payload: str) -> None:
        if self.subscribed:
            self._client.publish(topic, payload)

    def _on_connect(self, client: Client, _: Any, flags: Any, reason: ReasonCode, __: Any) -> None:
        if reason in ("Not authorized", "Bad user name or password"):
            remedy = "Check the user and password" if self._address.username else "Give a login"
            example = f"{self._address.scheme}://USER:${{MQTT_PASSWORD}}@HOST"
            self._refusal = f"the broker refused the login. {remedy}, as in {example}"
        elif reason.is_failure:
            self._refusal = f"the broker refused the connection: {reason}. See its log"
        else:
            self._resumed = flags.session_present
            client.subscribe(list(self._filters.items()))

    def _on_subscribe(self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any) -> None:
        self.refused = [name for name, why in zip(self._filters, reasons, strict=False) if why.is_failure]
        self.subscribed = len(self.refused) < len(self._filters)
        if not self.subscribed:
            self._refusal = "the broker refused every subscription. Let this user read the devices' topics"

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return  # no pattern can match it
        self._take(
            Message(
                topic,
                bytes(message.payload),
                bool(message.retain),
                queued=self._resumed and not self.subscribed,
            )
        )

    def _closed(self) -> str:
        if self.subscribed:
            return "the connection to the broker was lost"
        wanted = "a client certificate: add cert_file and key_file" if self._tls else "TLS: try mqtts://"
        return f"port {self._port} closed the connection. The broker may want {wanted}"

    def _cause(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return (
                f"the broker's certificate is not trusted: {error.verify_message.rstrip('.')}. "
                "Use the host name that is in it, and give its authority as ca_file"
            )
        if self._tls and isinstance(error, ssl.SSLError | ConnectionResetError):
            return (
                f"TLS failed on port {self._port}. Check that it is for mqtts://, and what cert_file it wants"
            )
        if isinstance(error, socket.gaierror) or not isinstance(error, OSError):
            return "the broker's host name was not found. Check the url"
        return (
            f"cannot reach the broker on port {self._port}: {error.strerror or 'no answer'}. "
            "Check the address, and that it runs"
        )


async def on_own_thread(work: Callable[[threading.Event], T]) -> T:
    """Cancelling sets the event. The loop's executor is shared and small, so it cannot hold such work."""
    stop = threading.Event()
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work(stop))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name="mqtt", daemon=True).start()
    done = asyncio.wrap_future(result)
    try:
        return await asyncio.shield(done)
    finally:
        stop.set()
        await asyncio.wait([done], timeout=_STOP_S)
        done.cancel()  # so that a late thread does not call on a closed loop
