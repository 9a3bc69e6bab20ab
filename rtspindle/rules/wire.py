"""What passes between a rule's process and ours."""

from collections.abc import Iterator
from typing import IO, Any

import msgspec

from rtspindle.rules.calling import Answer, RuleFile

_LENGTH_BYTES = 4


class Load(msgspec.Struct, tag=True):
    """The first message to the rule's process. Each later one is a `Batch`."""

    file: RuleFile
    lead_s: float


class Ready(msgspec.Struct, tag=True):
    block_s: float
    sha256: str  # of the rule, and of the files in its folder that it imported or read as it loaded


class Answers(msgspec.Struct, tag=True):
    answers: list[Answer]


class Working(msgspec.Struct, tag=True):
    place: str | None  # the rule's line that is running, if one is


class Failed(msgspec.Struct, tag=True):
    message: str


Reply = Ready | Answers | Working | Failed


def write(pipe: IO[bytes], message: msgspec.Struct) -> None:
    payload = msgspec.msgpack.encode(message)
    pipe.write(len(payload).to_bytes(_LENGTH_BYTES, "little") + payload)
    pipe.flush()


def read(pipe: IO[bytes], shape: Any) -> Iterator[Any]:
    """Until the other end has gone."""
    decode = msgspec.msgpack.Decoder(shape).decode
    while length := int.from_bytes(pipe.read(_LENGTH_BYTES), "little"):
        if len(payload := pipe.read(length)) < length:
            return
        yield decode(payload)
