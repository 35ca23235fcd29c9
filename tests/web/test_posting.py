"""POST /api/readings."""

import http.client
import json
import socket
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from stringwatch.web import posting
from stringwatch.web.server import Reply, serving

TOKEN = "s3cret-horse"
HEAD = f"POST /api/readings HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\n"


def message(group="roof", **changes):
    fields = {
        "group": group,
        "strings": ["a", "b"],
        "times": ["2025-06-01T12:00:00Z"],
        "power_w": [[5, None]],
    }
    return fields | changes


class Served:
    def __init__(self, stack):
        self.taken, self.failure = [], None
        routes = posting.posting_routes(self._publish) | {"/page": lambda _: Reply(b"page")}
        self.port = int(stack.enter_context(serving(("127.0.0.1", 0), routes)).rpartition(":")[2])

    def _publish(self, readings):
        if self.failure:
            raise self.failure
        self.taken += readings

    def ask(self, body, method="POST", path="/api/readings", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)
        body = json.dumps(body) if isinstance(body, dict | list) else body
        connection.request(method, path, body, {"Authorization": f"Bearer {TOKEN}"} | headers)
        with connection.getresponse() as reply:
            return SimpleNamespace(status=reply.status, text=reply.read().decode(), headers=reply.headers)

    def begin(self, text):
        client = socket.create_connection(("127.0.0.1", self.port), timeout=30)
        client.sendall(text.encode())
        return client


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setenv(posting.TOKEN_VARIABLE, f"{TOKEN}\n")
    with ExitStack() as stack:
        yield lambda: Served(stack)


def test_one_message_an_array_and_lines_are_taken(serve):
    served, two = serve(), [message("a"), message("b")]
    lines = "".join(f"{json.dumps(each)}\r\n\n" for each in two)
    for body in (json.dumps(message("one"), indent=2), two, lines, lines.encode("utf-8-sig")):
        reply = served.ask(body)
        assert reply.status == 202, reply.text
    assert json.loads(reply.text) == {"messages": 2, "rows": 2}
    assert [each.group for each in served.taken] == ["one", *"ababab"]
    assert served.taken[0].power_w[0, 0] == 5


def test_one_bad_message_refuses_all_and_is_named(serve):
    served, ahead = serve(), datetime.now(UTC) + timedelta(hours=25)
    for body, cause in [
        ([message(), message(power_w=[[1]])], "Message 2 of 2: power_w is shaped"),
        (
            [message(watts=1), message()],
            "Message 1 of 2: not a valid ReadingsMessage message: Object contains",
        ),
        (message(times=[ahead.isoformat(), "2025-06-01T12:00:00"], power_w=[[1, 2]] * 2), "in the future"),
        (message(version=2), "version 2"),
        (json.dumps(message()) + '\n{"group": ', "JSON"),
        (b'{"group": "\xff"}', "Message 1"),
        ("[" * 100_000, "JSON"),
        ("{}" * 10_001, "1 to 10000 messages"),
        ("", "not 0"),
    ]:
        reply = served.ask(body)
        assert (reply.status, cause in reply.text) == (400, True), reply.text
    assert served.taken == []
    served.failure = OSError("the disk is full")
    reply = served.ask(message())
    assert (reply.status, reply.headers["Retry-After"]) == (503, "5")
    assert "the disk is full" in reply.text


def test_it_needs_the_token_and_is_off_without_one(serve, monkeypatch):
    served = serve()
    for header in ("", "Bearer", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}", "Bearer é"):
        reply = served.ask(message(), Authorization=header)
        assert (reply.status, reply.headers["WWW-Authenticate"]) == (401, "Bearer")
        assert TOKEN[:-1] not in reply.text
    assert served.ask(message(), Host="other.example").status == 403
    assert served.ask(None, "GET").status == 405
    assert served.ask(message(), path="/page").status == 501
    monkeypatch.setenv(posting.TOKEN_VARIABLE, "")
    off = serve()
    reply = off.ask(message(), Authorization="Bearer ")
    assert (reply.status, posting.TOKEN_VARIABLE in reply.text) == (403, True)
    assert served.taken == off.taken == []


def test_a_body_that_is_too_large_unsized_slow_or_cut_short_is_refused(serve, monkeypatch):
    monkeypatch.setattr(posting, "_BODY_WITHIN_S", 0.2)
    served = serve()
    for rest, status in [
        ("Content-Length: 5000000\r\nExpect: 100-continue\r\n\r\n", b"413"),
        ("Content-Length: -1\r\n\r\n", b"411"),
        ("Transfer-Encoding: chunked\r\n\r\n", b"411"),
        ("Content-Length: 50\r\n\r\n{", b"408"),
        ("Content-Length: 50\r\nExpect: 100-continue\r\n\r\n", b"100"),
    ]:
        with served.begin(HEAD + rest) as client:
            assert client.recv(100).split()[1] == status
    monkeypatch.setattr(posting, "_BODY_WITHIN_S", 30)
    with served.begin(f"{HEAD}Content-Length: 500\r\n\r\n{json.dumps(message())}\n") as client:
        client.shutdown(socket.SHUT_WR)
        assert b"ended after" in client.makefile("rb").read()
    assert served.ask(b" " * 8 * 2**20).status == 413  # a client that sends it all first still hears why
    assert served.taken == []


def test_too_much_at_once_is_told_when_to_come_back(serve, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0, time_ns=lambda: 2 * 10**18)
    monkeypatch.setattr(posting, "time", clock)
    served, large = serve(), json.dumps(message()).ljust(4 * 2**20)
    assert served.ask(large, Authorization="Bearer wrong").status == 401  # which costs the others nothing
    replies = [served.ask(large) for _ in range(3)]
    assert [reply.status for reply in replies] == [202, 202, 429]
    clock.monotonic = lambda: int(replies[2].headers["Retry-After"])
    assert served.ask(large).status == 202
    clock.monotonic = lambda: 5
    assert [served.ask(message()).status for _ in range(51)] == [202] * 50 + [429]
