"""A small HTTP server, on threads of its own so that a request never stalls the agents."""

import gzip
import ipaddress
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from stringwatch.schemas import BadInput

log = logging.getLogger(__name__)
_WORTH_COMPRESSING = 2**14
_LINGER_S = 2


@dataclass(frozen=True)
class Reply:
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)


Query = dict[str, str]
Route = Callable[[Query], Reply]


@dataclass(frozen=True)
class Upload:
    """A POST whose body has not been read, so that it can be refused by its headers."""

    headers: Message
    length: int | None  # None unless Content-Length gives it
    read: Callable[[float], bytes]  # the body within so many seconds, or TimeoutError


@dataclass(frozen=True)
class PostRoute:
    """A route that takes POST. Every other is read-only."""

    take: Callable[[Upload], Reply]

    def __call__(self, _: Query) -> Reply:
        return Reply(b"This takes POST only.\n", status=405, headers={"Allow": "POST"})


@contextmanager
def serving(address: tuple[str, int], routes: Mapping[str, Route]) -> Iterator[str]:
    """Serve while the block runs, and give the base URL. Port 0 takes a free one."""
    host = address[0]

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: Any) -> None:
            log.debug("A client went away", exc_info=True)

    try:
        server = Server(address, _handler(routes, private=_is_loopback(host)))
    except (OSError, OverflowError) as error:
        raise BadInput(
            f"Cannot serve on {host}:{address[1]} ({error}). Choose another with --http."
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


def _handler(routes: Mapping[str, Route], private: bool) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 30

        def do_GET(self) -> None:
            self._send(self._reply(lambda route, query: route(query)))

        do_HEAD = do_GET

        def do_POST(self) -> None:
            route = routes.get(urlsplit(self.path).path)
            if not isinstance(route, PostRoute):
                self.send_error(501, "Unsupported method ('POST')")
                return
            upload = Upload(self.headers, _length(self.headers), self._body)
            self._send(self._reply(lambda *_: route.take(upload)))
            # Closing on a body that is still coming would reset the connection, and lose the reply.
            with suppress(OSError):
                self.connection.shutdown(socket.SHUT_WR)
                deadline = time.monotonic() + _LINGER_S
                while self._some(2**16, deadline):
                    pass

        def _body(self, within_s: float) -> bytes:
            if self.headers.get("Expect", "").lower() == "100-continue":
                self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            body, length, deadline = bytearray(), _length(self.headers) or 0, time.monotonic() + within_s
            while len(body) < length:
                if not (more := self._some(length - len(body), deadline)):
                    raise BadInput(
                        f"The body ended after {len(body)} of the {length} bytes in Content-Length."
                    )
                body += more
            return bytes(body)

        def _some(self, most: int, deadline: float) -> bytes:
            """Empty once the client has closed."""
            if (left_s := deadline - time.monotonic()) <= 0:
                raise TimeoutError
            self.connection.settimeout(left_s)
            try:
                return self.rfile.read1(min(most, 2**16))
            except ConnectionError:
                return b""
            finally:
                self.connection.settimeout(self.timeout)

        def _send(self, reply: Reply) -> None:
            body, headers = reply.body, dict(reply.headers)
            if len(body) > _WORTH_COMPRESSING and "gzip" in self.headers.get("Accept-Encoding", ""):
                body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
            self.send_response(reply.status)
            headers |= {"Content-Type": reply.content_type, "Content-Length": str(len(body))}
            headers |= {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(body)

        def _reply(self, answer: Callable[[Route, Query], Reply]) -> Reply:
            url = urlsplit(self.path)
            # Else a web page could point its own name at loopback and read the fleet.
            if private and not _is_loopback(urlsplit("//" + self.headers.get("Host", "localhost")).hostname):
                return Reply(b"This server answers to localhost only. See --http.\n", status=403)
            if url.path not in routes:
                return Reply(f"No such page. There is: {' '.join(routes)}\n".encode(), status=404)
            try:
                return answer(routes[url.path], dict(parse_qsl(url.query)))
            except BadInput as error:
                return Reply(f"{error}\n".encode(), status=400)
            except Exception:
                log.exception("%s failed", url.path)
                return Reply(b"This failed. The worker's log says why.\n", status=500)

        def log_message(self, *_: Any) -> None:
            """Prometheus asks every few seconds."""

    return Handler


def _length(headers: Message) -> int | None:
    text = headers.get("Content-Length", "").strip()
    return int(text) if text.isdecimal() and len(text) < 20 and "Transfer-Encoding" not in headers else None


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False
