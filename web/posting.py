"""`POST /api/readings`: the way in for any script."""

import codecs
import hmac
import math
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence

import msgspec

from stringwatch.schemas import BadInput, Readings
from stringwatch.schemas.times import DAY, to_datetime
from stringwatch.web.server import PostRoute, Reply, Route, Upload

TOKEN_VARIABLE = "STRINGWATCH_API_TOKEN"
_MOST_BYTES = 4 * 2**20
_MOST_MESSAGES = 10_000
_BODY_WITHIN_S = 30
# One allowance limits bytes and requests: 1 MiB or 50 requests a second, and eight seconds' worth at once.
_BYTES_PER_S = 2**20
_LEAST_COST_BYTES = _BYTES_PER_S // 50
_BURST_BYTES = 8 * _BYTES_PER_S
_VALUES = msgspec.json.Decoder(msgspec.Raw)
_ARRAY = msgspec.json.Decoder(list[msgspec.Raw])

# Returns once all are safe. It raises BadInput for a fault of theirs, and OSError for one that may pass.
Publish = Callable[[Sequence[Readings]], None]


def api_token() -> bytes:
    """Empty while the route is off. A secret read from a file often ends in a newline."""
    return os.fsencode(os.environ.get(TOKEN_VARIABLE, "")).strip()


def posting_routes(publish: Publish) -> dict[str, Route]:
    return {"/api/readings": PostRoute(_Intake(publish, api_token()).take)}


class _Intake:
    def __init__(self, publish: Publish, token: bytes) -> None:
        self._publish, self._token = publish, token
        self._allowance, self._counted_at = float(_BURST_BYTES), time.monotonic()
        self._mutex = threading.Lock()

    def take(self, upload: Upload) -> Reply:
        if not self._token:
            return _refusal(
                403, f"Posting is off. To turn it on, start stringwatch with {TOKEN_VARIABLE} set."
            )
        if not self._is_authorised(upload.headers.get("Authorization", "")):
            text = f"Send the header `Authorization: Bearer TOKEN`, with the token in {TOKEN_VARIABLE}."
            return _refusal(401, text, {"WWW-Authenticate": "Bearer"})
        if upload.length is None:
            return _refusal(411, "Send the body in one piece, with its size in Content-Length.")
        if upload.length > _MOST_BYTES:
            return _refusal(
                413, f"{upload.length} bytes are over the limit of {_MOST_BYTES}: send less in each."
            )
        if wait_s := self._spend(max(upload.length, _LEAST_COST_BYTES)):
            return _refusal(
                429, f"Too much at once: send it again in {wait_s} s.", {"Retry-After": str(wait_s)}
            )
        try:
            readings = _decode(upload.read(_BODY_WITHIN_S))
        except TimeoutError:
            return _refusal(408, f"The body did not arrive within {_BODY_WITHIN_S} s: send less in each.")
        try:
            self._publish(readings)
        except OSError as error:
            return _refusal(
                503, f"Nothing was taken, as the spool cannot be written: {error}", {"Retry-After": "5"}
            )
        taken = {"messages": len(readings), "rows": sum(len(each.time_ns) for each in readings)}
        return Reply(msgspec.json.encode(taken) + b"\n", "application/json", 202)

    def _is_authorised(self, header: str) -> bool:
        scheme, _, token = header.partition(" ")
        # http.server reads headers as Latin-1.
        return (
            hmac.compare_digest(token.encode("latin-1").strip(), self._token) and scheme.lower() == "bearer"
        )

    def _spend(self, cost: int) -> int:
        """0 if the allowance covers it, else the seconds until it will."""
        with self._mutex:
            now = time.monotonic()
            self._allowance = min(_BURST_BYTES, self._allowance + (now - self._counted_at) * _BYTES_PER_S)
            self._counted_at = now
            if cost > self._allowance:
                return math.ceil((cost - self._allowance) / _BYTES_PER_S)
            self._allowance -= cost
            return 0


def _refusal(status: int, text: str, headers: Mapping[str, str] | None = None) -> Reply:
    return Reply(f"{text}\n".encode(errors="replace"), status=status, headers=headers or {})


def _decode(body: bytes) -> list[Readings]:
    body = body.removeprefix(codecs.BOM_UTF8).lstrip()
    try:
        values = _ARRAY.decode(body) if body.startswith(b"[") else _VALUES.decode_lines(body)
    except (msgspec.DecodeError, RecursionError) as error:
        raise BadInput(f"The body must be a message in JSON, or an array or lines of them: {error}") from None
    if not 0 < len(values) <= _MOST_MESSAGES:
        raise BadInput(f"A request holds 1 to {_MOST_MESSAGES} messages, not {len(values)}.")
    readings = []
    for number, value in enumerate(values, 1):
        try:
            readings.append(Readings.decode(bytes(value)))
            if (latest_ns := int(readings[-1].time_ns.max())) > time.time_ns() + DAY:
                raise BadInput(
                    f"its time {to_datetime(latest_ns):%Y-%m-%d %H:%M} UTC is in the future: "
                    "check the sender's clock"
                )
        except BadInput as error:
            raise BadInput(f"Nothing was taken. Message {number} of {len(values)}: {error}") from None
    return readings
