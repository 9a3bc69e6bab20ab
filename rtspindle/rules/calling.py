"""Runs a rule's code, and says in its author's terms what went wrong in it."""

import inspect
import linecache
import math
import reprlib
import sys
import time
import traceback
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from numbers import Real
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any

import msgspec
import numpy as np

from rtspindle.errors import InputError
from rtspindle.rules.blocks import Batch, RuleBlock
from rtspindle.text import printable, read_text

USUAL_BLOCK_S = 0.1
BLOCK_RANGE_S = (0.01, 30.0)
FURTHEST_AHEAD_S = 60.0  # as the longest delay_s
MOST_MOMENTS = 100  # from one block
_MAX_BYTES = 2**20
_MODULE_NAME = "rtspindle_rule"
_WHAT_TO_RETURN = "Return block.time_s for now, a later time in seconds, a list of times, or None."


class RuleFile(msgspec.Struct, frozen=True):
    """It is read once, so that what runs is what was recorded, on whichever worker."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str | Path) -> "RuleFile":
        return cls(str(Path(path).absolute()), read_text(path, _MAX_BYTES))

    @property
    def name(self) -> str:
        return Path(self.path).name


class Answer(msgspec.Struct, array_like=True):
    time_s: float  # the block's
    moments_s: list[float]  # one within the block has become the block's own time
    took_s: float


def place_in(path: str, frames: Iterable[tuple[FrameType, int]]) -> str | None:
    """Of frames from the innermost outwards, the first in the rule's file."""
    line = next((line for frame, line in frames if frame.f_code.co_filename == path), None)
    return None if line is None else _place(path, line)


def _place(path: str, line: int | None) -> str:
    text = printable(linecache.getline(path, line or 0).strip(), 100)
    return Path(path).name + (f", line {line}" if line else "") + (f" (`{text}`)" if text else "")


def _fault(path: str, error: BaseException, when: str) -> InputError:
    place = place_in(path, reversed([*traceback.walk_tb(error.__traceback__)])) or Path(path).name
    said = printable(traceback.format_exception_only(error)[-1], 300).removesuffix(".")
    return InputError(f"{place}: {said}, {when}.")


def load(file: RuleFile) -> "Caller":
    """Runs the file's code, which is to be done in a process of its own."""
    linecache.cache[file.path] = (len(file.source), None, file.source.splitlines(keepends=True), file.path)
    try:
        code = compile(file.source, file.path, "exec", dont_inherit=True)
    except SyntaxError as error:
        raise InputError(
            f"{_place(file.path, error.lineno)}: {error.msg}. A rule is a Python file."
        ) from None
    module = sys.modules[_MODULE_NAME] = ModuleType(_MODULE_NAME)  # a dataclass looks its module up there
    module.__file__ = file.path
    try:
        exec(code, vars(module))
    except BaseException as error:
        raise _fault(file.path, error, "as the rule was loaded") from None
    return Caller(module, file.name)


class Caller:
    """`rule` is the function, or anything that has it as `propose`."""

    def __init__(self, rule: Any, name: str) -> None:
        self.name, self._propose = name, getattr(rule, "propose", rule)
        if not callable(self._propose):
            raise InputError(f"{name} has no function `propose`. Define one as `def propose(block):`.")
        code = getattr(self._propose, "__code__", None)
        self._path = getattr(rule, "__file__", None) or (code.co_filename if code else name)
        self._definition = _place(code.co_filename, code.co_firstlineno) if code else name
        self._frame: FrameType | None = None
        if inspect.iscoroutinefunction(self._propose) or not _takes_one(self._propose):
            raise InputError(f"{self._definition}: write it as `def propose(block):`, with one argument.")
        block_s, (shortest_s, longest_s) = getattr(rule, "BLOCK_S", USUAL_BLOCK_S), BLOCK_RANGE_S
        if not (_is_number(block_s) and shortest_s <= block_s <= longest_s):
            lines = enumerate(linecache.getlines(self._path), start=1)
            line = next((number for number, text in lines if text.lstrip().startswith("BLOCK_S")), None)
            raise InputError(
                f"{_place(self._path, line)}: BLOCK_S cannot be {reprlib.repr(block_s)}. "
                f"Give seconds, from {shortest_s:g} to {longest_s:g}."
            )
        self.block_s = float(block_s)

    def answers(self, batch: Batch, lead_s: float) -> Iterator[Answer]:
        for block in batch.blocks(lead_s):
            began = time.perf_counter()
            moments_s = self._ask(block)
            yield Answer(block.time_s, moments_s, time.perf_counter() - began)

    def _ask(self, block: RuleBlock) -> list[float]:
        try:
            if sys.getprofile() is None:
                sys.setprofile(self._keep_frame)
            returned = self._propose(block)
            if returned is None:
                return []
            is_many = isinstance(returned, Iterable) and not isinstance(returned, str | bytes | Mapping)
            if isinstance(returned, np.ndarray):
                returned = returned.ravel()
            moments = list(islice(returned, MOST_MOMENTS + 1)) if is_many else [returned]
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise _fault(self._path, error, f"at {block.time_s:.2f} s") from error
        if complaint := _complaint(moments, block.time_s):
            place = _place(self._frame.f_code.co_filename, self._frame.f_lineno) if self._frame else None
            raise InputError(f"{place or self._definition}: at {block.time_s:.2f} s, {complaint}")
        began_s = block.time_s - (len(block.samples_uv) - 0.5) / block.sample_rate
        return [
            block.time_s if began_s < moment_s < block.time_s else float(moment_s) for moment_s in moments
        ]

    def _keep_frame(self, frame: FrameType, event: str, argument: object) -> None:
        """A frame that has ended still knows the line that it returned from."""
        sys.setprofile(None)
        self._frame = frame if event == "call" else None


def _takes_one(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # a compiled function that does not say
        pass
    return True


def _is_number(value: Any) -> bool:
    is_real = bool(isinstance(value, Real) and not isinstance(value, bool))
    return is_real and -math.inf < value < math.inf


def _complaint(moments: list[Any], now_s: float) -> str | None:
    if len(moments) > MOST_MOMENTS:
        return f"the rule returned more than {MOST_MOMENTS} moments. Return only those that are wanted."
    for moment in moments:
        if not _is_number(moment):
            return f"the rule returned {printable(reprlib.repr(moment))}, which is no time. {_WHAT_TO_RETURN}"
        if not 0 <= moment <= now_s + FURTHEST_AHEAD_S + 1e-6:
            return (
                f"the rule returned {reprlib.repr(moment)}. A moment is in seconds from the first sample, as "
                f"block.time_s is, and at most {FURTHEST_AHEAD_S:g} s ahead."
            )
    return None
