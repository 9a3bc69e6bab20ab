"""The process that a rule file runs in. It holds no settings, seed or trial, and can only answer."""

import contextlib
import hashlib
import os
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any, BinaryIO

from rtspindle.errors import InputError
from rtspindle.fingerprints import digest
from rtspindle.rules import wire
from rtspindle.rules.blocks import Batch
from rtspindle.rules.calling import Answer, Caller, RuleFile, load, place_in

_WORKING_EVERY_S = 0.5
_LONGEST_HOLD_S = 0.002  # of an answer, to send it with the next ones
_LIBRARIES = (Path(os.__file__).parent, Path(__file__).parents[1])


class _Replies:
    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe, self._lock = pipe, threading.Lock()

    def send(self, reply: wire.Reply) -> None:
        try:
            with self._lock:
                wire.write(self._pipe, reply)
        except OSError:  # The parent has gone, and a rule that hangs must not outlive it.
            os._exit(1)

    def tell_of_work(self, path: str) -> None:
        while True:
            time.sleep(_WORKING_EVERY_S)
            frame = sys._current_frames().get(threading.main_thread().ident or 0)
            self.send(wire.Working(frame and place_in(path, traceback.walk_stack(frame))))


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """What the rule prints goes to the standard error, and it has nothing to read."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, replies


def _load_and_fingerprint(file: RuleFile) -> tuple[Caller, str]:
    folder, opened, is_loading = Path(file.path).parent, set(), True

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if is_loading and event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            opened.add(arguments[0])

    sys.addaudithook(note)
    sys.path.insert(0, str(folder))  # as for a script
    sys.dont_write_bytecode = True  # which misses a change within the same second
    caller, is_loading = load(file), False
    imported = {getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())}
    paths = {
        Path(os.fsdecode(name)).absolute()
        for name in opened | imported
        if isinstance(name, str | bytes | Path)
    }
    found = hashlib.sha256(file.source.encode(errors="replace"))
    for path in sorted(paths - {Path(file.path)}):
        is_library = "site-packages" in path.parts or any(map(path.is_relative_to, _LIBRARIES))
        if path.is_relative_to(folder) and path.suffix != ".pyc" and not is_library and path.is_file():
            with contextlib.suppress(OSError):
                found.update(digest(path).encode())
    return caller, found.hexdigest()


def _answer(caller: Caller, batch: Batch, lead_s: float, replies: _Replies) -> None:
    held: list[Answer] = []
    sent_at = time.perf_counter()
    try:
        for answer in caller.answers(batch, lead_s):
            held.append(answer)
            if answer.moments_s or time.perf_counter() - sent_at > _LONGEST_HOLD_S:
                replies.send(wire.Answers(held))
                held, sent_at = [], time.perf_counter()
    finally:
        if held:
            replies.send(wire.Answers(held))


def _serve(requests: BinaryIO, replies: _Replies, asked: wire.Load) -> None:
    caller, sha256 = _load_and_fingerprint(asked.file)
    replies.send(wire.Ready(caller.block_s, sha256))
    for number, batch in enumerate(wire.read(requests, Batch)):
        if batch.is_first and number:  # its filters were made for another rate
            caller = load(asked.file)
        _answer(caller, batch, asked.lead_s, replies)


def main() -> None:
    requests, pipe = _take_pipes()
    replies, asked = _Replies(pipe), next(wire.read(requests, wire.Load), None)
    if asked is not None:
        threading.Thread(target=replies.tell_of_work, args=[asked.file.path], daemon=True).start()
        try:
            _serve(requests, replies, asked)
        except InputError as error:
            replies.send(wire.Failed(str(error).encode(errors="replace").decode()))


if __name__ == "__main__":
    main()
