"""The message formats as Faust codecs. Any Faust app finds them by name, such as `stringwatch.windows`."""

from typing import Any, ClassVar

from faust.serializers.codecs import Codec

from stringwatch.schemas.topics import TOPICS


class MessageCodec(Codec):
    message: ClassVar[Any]

    def _loads(self, s: bytes) -> Any:
        return self.message.decode(s)

    def _dumps(self, s: Any) -> bytes:
        return bytes(s.encode())


def _codec(topic: str) -> type[MessageCodec]:
    return type(topic, (MessageCodec,), {"message": TOPICS[topic].message})


frames, windows, readings = _codec("frames"), _codec("windows"), _codec("readings")
sweeps, images, verdicts = _codec("sweeps"), _codec("images"), _codec("verdicts")
faults, status, dead_letter = _codec("faults"), _codec("status"), _codec("dead-letter")
