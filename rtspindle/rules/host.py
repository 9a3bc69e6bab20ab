"""Our end of a rule: a file in a process of its own, or a function that a program has handed over."""

import contextlib
import os
import queue
import subprocess
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any, Self

import msgspec

from rtspindle.config import Settings
from rtspindle.config.loading import with_overrides
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.errors import InputError
from rtspindle.process.children import DETACHED, python_command
from rtspindle.rules import wire
from rtspindle.rules.blocks import Batch
from rtspindle.rules.calling import Answer, Caller, RuleFile

NEEDS_RULE = 'The protocol has target = "rule". Name the rule with --rule: settings never run code.'
HUNG_S = 30.0  # beyond the length of its block
_LONGEST_LOAD_S = 120.0  # a first import of a large library, from a slow disk
_POLL_S = 0.1
_EXIT_S = 2.0  # for the rule's own files to be closed
_LONGEST_LINE = 2000

Say = Callable[[str], None]


class RuleProcess:
    """`send` and `poll` never wait. `say` is given each line that the rule prints, from another thread."""

    def __init__(self, file: RuleFile, lead_s: float, say: Say) -> None:
        self.file, self.name = file, file.name
        self.place: str | None = None  # its line that was running when last seen
        self._requests: queue.SimpleQueue[msgspec.Struct | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[wire.Reply] = queue.SimpleQueue()
        self._unanswered = 1  # blocks, or the loading
        self._process = process = subprocess.Popen(
            [*python_command(), "-m", "rtspindle.rules.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"},
            **DETACHED,
        )
        jobs: list[tuple[Callable[..., None], list[Any]]] = [
            (self._write, [process.stdin]),
            (self._read, [process.stdout]),
            (self._pass_on, [process.stderr, say]),
        ]
        self._threads = [
            threading.Thread(target=job, args=pipes, name="rule", daemon=True) for job, pipes in jobs
        ]
        for thread in self._threads:
            thread.start()
        self._requests.put(wire.Load(file, lead_s))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._requests.put(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_POLL_S if self._unanswered else _EXIT_S)
        self.kill()
        self._process.wait()
        for thread in self._threads:
            thread.join(_EXIT_S)

    def await_ready(self, is_stopped: Callable[[], bool] = lambda: False) -> bool:
        """Raises InputError where the rule cannot be loaded. False if stopped first."""
        for _ in range(round(_LONGEST_LOAD_S / _POLL_S)):
            if is_stopped():
                return False
            if isinstance(ready := self._next(_POLL_S), wire.Ready):
                self.block_s, self.sha256, self._unanswered = ready.block_s, ready.sha256, 0
                return True
        raise InputError(f"{self.place or self.name}: the rule has not loaded in {_LONGEST_LOAD_S:g} s.")

    def send(self, batch: Batch) -> None:
        self._unanswered += len(batch.times_s)
        self._requests.put(batch)

    def poll(self, timeout_s: float = 0.0) -> list[Answer]:
        """The next answers, if any have come. Raises InputError where the rule has failed."""
        reply = self._next(timeout_s)
        answers = reply.answers if isinstance(reply, wire.Answers) else []
        self._unanswered -= len(answers)
        return answers

    def ask(self, batch: Batch) -> Iterator[Answer]:
        self.send(batch)
        polls = 0  # counted, since a clock would jump while a laptop sleeps
        while self._unanswered:
            answers = self.poll(_POLL_S)
            polls = 0 if answers else polls + 1
            if polls * _POLL_S > HUNG_S + self.block_s:
                raise InputError(f"{self.place or self.name}: the rule has not answered for {HUNG_S:g} s.")
            yield from answers

    def kill(self) -> None:
        self._process.kill()

    def _next(self, timeout_s: float) -> wire.Reply | None:
        try:
            reply = self._replies.get(timeout=timeout_s) if timeout_s else self._replies.get_nowait()
        except queue.Empty:
            return None
        if isinstance(reply, wire.Failed):
            raise InputError(reply.message)
        return reply

    def _write(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while (request := self._requests.get()) is not None:
                wire.write(pipe, request)

    def _read(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(msgspec.DecodeError), pipe:
            for reply in wire.read(pipe, wire.Reply):
                if isinstance(reply, wire.Working):
                    self.place = reply.place
                else:
                    self._replies.put(reply)
        ending = f"the rule's process has ended, with exit status {self._process.wait()}"
        self._replies.put(wire.Failed(f"{self.name}: {ending}."))

    def _pass_on(self, pipe: IO[bytes], say: Say) -> None:
        with pipe:
            while line := pipe.readline(_LONGEST_LINE):
                with contextlib.suppress(OSError):  # or the rule would wait for ever on a full pipe
                    say(f"{self.name}: {line.decode(errors='replace').rstrip()}")


class RuleFunction:
    """It runs where it was handed over, so that a debugger works in it."""

    sha256 = None

    def __init__(self, rule: Any, lead_s: float) -> None:
        self._caller, self._lead_s = Caller(rule, getattr(rule, "__name__", type(rule).__name__)), lead_s
        self.name, self.block_s = self._caller.name, self._caller.block_s

    def ask(self, batch: Batch) -> Iterator[Answer]:
        return self._caller.answers(batch, self._lead_s)


RunningRule = RuleProcess | RuleFunction


def aimed_by_rule(settings: Settings) -> Settings:
    """The rule takes the place of the target, and of what shaped that. The gates, shams and sound stay."""
    protocol = settings.protocol or ProtocolSettings()
    if settings.has_rule:
        return settings
    if protocol.train is not None:
        raise InputError("A rule proposes each click itself. Remove [protocol.train], or --rule.")
    changes: dict[str, Any] = {"target": "rule", "delay_s": 0, "phase": None, "spindles": None}
    changes |= {} if protocol.phase is None else {"rule_lead_ms": protocol.phase.lead_ms}
    return with_overrides(settings, {f"protocol.{key}": value for key, value in changes.items()})


@contextlib.contextmanager
def running(rule: Any, settings: Settings, say: Say) -> Iterator[RunningRule | None]:
    """`rule` is a RuleFile, what a program has handed over, or None."""
    lead_s = (settings.protocol or ProtocolSettings()).rule_lead_s
    if not isinstance(rule, RuleFile):
        yield None if rule is None else RuleFunction(rule, lead_s)
        return
    with RuleProcess(rule, lead_s, say) as process:
        process.await_ready()
        yield process
