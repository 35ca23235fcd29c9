"""The Faust table of what is learnt: a row for each agent and group, with `state` as its changelog."""

import logging
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, Protocol

import faust
import msgspec
from faust.types import TP, Message

from stringwatch.agents import metrics
from stringwatch.schemas import BadInput
from stringwatch.schemas.packing import pack, unpack
from stringwatch.sources.transport.claim import Claim

VERSION = 1
# A row too long for one message starts with a byte that MessagePack never uses, its parts and its checksum.
_SPLIT, _SPLIT_HEADER = b"\xc1", struct.Struct("<cII")

Key = tuple[str, str]  # agent, group
Place = tuple[int, bytes]  # in the changelog: a partition, and AGENT/INPUT PARTITION/GROUP[\0PART]


class Row(msgspec.Struct):
    """A group's state, with the place in the input that it reflects. Input before that is skipped."""

    group: str
    state: Any
    partition: int = 0  # of the latest input; the row goes to whoever is given it
    next_offsets: dict[int, int] = {}
    saves: int = 0
    strings: set[str] = set()
    streams: dict[str, int] = {}  # the size of each set of strings seen
    version: int = VERSION


class Keeper(Protocol):
    source: str  # the topic that it reads

    def freeze(self, row: Row) -> Any: ...


class Changelog(faust.Schema[Place, bytes]):
    """Workers of other roles write to the same partitions, and their rows are not kept."""

    def __init__(self, keepers: dict[str, Keeper]) -> None:
        super().__init__(key_serializer="raw", value_serializer="raw", allow_empty=True)
        self._keepers = keepers

    def loads_key(self, app: Any, message: Message, **_: Any) -> Place:
        return message.partition, message.key or b""

    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        agent = (message.key or b"").partition(b"/")[0].decode(errors="replace")
        return message.value if agent in self._keepers else None


class StateTable(faust.Table[Any, Any]):
    """Rows change in place and are set before each commit, since every setting is a changelog message."""

    app: Any
    logger = logging.getLogger("faust.table")

    def __init__(self, app: faust.App, topic: str, room: int, **settings: Any) -> None:
        self.keepers: dict[str, Keeper] = {}
        self.changed: set[Key] = set()
        self._room = room
        self._places: dict[Key, set[Place]] = {}
        changelog = app.topic(topic, schema=Changelog(self.keepers), acks=False)
        super().__init__(app, name="state", changelog_topic=changelog, recovery_buffer_size=50, **settings)

    def save(self, key: Key) -> None:
        self.changed.discard(key)
        self[key] = self[key]

    def remove(self, key: Key) -> None:
        self.changed.discard(key)
        del self.data[key]
        for index, name in self._places.pop(key, ()):
            self.send_changelog(index, name, None, key_serializer="raw", value_serializer="raw")

    def on_key_set(self, key: Key, value: Row) -> None:
        """Faust's own takes the partition from the current event, and a commit has none."""
        value.saves += 1
        try:
            raw = pack(msgspec.structs.replace(value, state=self.keepers[key[0]].freeze(value)))
        except Exception as error:  # stopping over it would stop every group
            text = f"{key[0]} cannot store its state of {key[1]!r}: {error!r}"
            metrics.count_loss(self.changelog_topic_name, "not_stored", text)
            return
        partition = value.partition % self.app.consumer.topic_partitions(self.changelog_topic_name)
        name = f"{key[0]}/{value.partition}/{key[1]}".encode()
        parts = {(partition, _part_name(name, k)): part for k, part in enumerate(_split(raw, self._room))}
        gone = dict.fromkeys(self._places.get(key, set()) - parts.keys())
        for (index, part_name), part in (parts | gone).items():
            self.send_changelog(index, part_name, part, key_serializer="raw", value_serializer="raw")
        self._places[key] = set(parts)

    def recovered(self, claim: Claim) -> Iterator[tuple[str, Row]]:
        """Turn the changelog's last messages into the rows of this worker's partitions."""
        stored = {place: raw for place, raw in self.data.items() if raw}
        self.data.clear()
        self.changed, self._places = set(), defaultdict(set)
        for place in [place for place in stored if b"\0" not in place[1]]:
            try:
                agent, index, group = place[1].decode().split("/", 2)
                source = self.keepers[agent].source
                if TP(source, home := self.home(source, group, int(index))) not in claim.starts:
                    continue
                row = _decode(_join(place, stored, self._places[agent, group]))
            except BadInput:
                raise
            except (ValueError, TypeError, KeyError, struct.error) as error:
                text = f"The stored state {place[1]!r} is damaged, and is learnt again: {error}"
                metrics.count_loss(self.changelog_topic_name, "damaged", text)
                continue
            row.partition = home
            for at, offset in list(row.next_offsets.items()):
                if offset > claim.ends.get(TP(source, at), offset):  # the topic was made anew
                    del row.next_offsets[at]
            if (agent, group) not in self or self[agent, group].saves < row.saves:
                self.data[agent, group] = row
        if claim.grown:
            self.changed = set(self)
        return ((agent, row) for (agent, _), row in self.items())

    def home(self, source: str, group: str, seen_in: int) -> int:
        """The input partition that a group's row goes with."""
        consumer = self.app.consumer
        return (
            int(consumer.key_partition(source, group.encode())) if source in consumer.claim.grown else seen_in
        )


def _decode(raw: bytes) -> Row:
    fields = unpack(raw)
    if isinstance(fields, dict) and fields.get("version", VERSION) != VERSION:
        raise BadInput(f"The state topic holds format version {fields['version']}, from a later release.")
    return msgspec.convert(fields, Row)


def _part_name(name: bytes, number: int) -> bytes:
    return b"%s\0%d" % (name, number) if number else name


def _split(raw: bytes, room: int) -> list[bytes]:
    if len(raw) <= room:
        return [raw]
    parts = [raw[at : at + room] for at in range(0, len(raw), room)]
    return [_SPLIT_HEADER.pack(_SPLIT, len(parts), zlib.crc32(raw)), *parts]


def _join(place: Place, stored: dict[Place, bytes], used: set[Place]) -> bytes:
    used.add(place)
    if not (raw := stored.pop(place)).startswith(_SPLIT):
        return raw
    _, count, checksum = _SPLIT_HEADER.unpack(raw)
    parts = []
    for number in range(1, count + 1):
        used.add(part := (place[0], _part_name(place[1], number)))
        parts.append(stored.pop(part))
    if zlib.crc32(raw := b"".join(parts)) != checksum:
        raise ValueError("its parts do not belong together")
    return raw
