"""A rule in a live run. It is never waited for: what it answers too late is withheld."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from rtspindle.errors import InputError
from rtspindle.rules.blocks import Batch
from rtspindle.rules.calling import Answer
from rtspindle.rules.host import HUNG_S, RuleProcess
from rtspindle.session.format import Proposal

_BEHIND_S = 2.0  # beyond the length of a block
_JUDGED_BLOCKS, _MOST_SLOW_BLOCKS, _MOST_SLOW_PROPOSALS = 10, 4, 2
_RECOVERY_S = 10.0  # of signal, all answered in time
_LONGEST_TICK_S = 0.5  # a longer wait between two looks was ours, or the computer slept
_REMEDY = "end the run, and start it again with --resume and --rule."
_ABSENT = f"It was not given again, so NOTHING WILL BE PROPOSED. To change that, {_REMEDY}"


class _Asked(NamedTuple):
    time_s: float  # the block's
    sent_at: float
    expires_at: float  # when its samples become too old to act on


class LiveRule:
    """A rule that is slow can recover. One that raises, dies or hangs is stopped for the rest of the run."""

    def __init__(self, process: RuleProcess | None, max_age_s: float) -> None:
        """There is no `process` where a session was resumed without its rule."""
        self.problem = None if process else _ABSENT
        self.block_s = process.block_s if process else None
        self.facts: dict[str, Any] = {}
        if process is not None:
            self.facts = {"file": process.file.path, "sha256": process.sha256, "block_s": process.block_s}
        self._process, self._allowed_s = process, min(self.block_s or 0.0, max_age_s)
        self._unanswered: deque[_Asked] = deque()
        self._were_slow: deque[bool] = deque(maxlen=_JUDGED_BLOCKS)
        self._slow_proposals = self._timely_blocks = 0  # each in a row
        self._behind_s, self._looked_at = 0.0, math.inf

    def describe(self) -> str:
        if self._process is None:
            return f"WARNING: This session has a rule. {_ABSENT}"
        return f"The rule is {self._process.name}, with blocks of {self.block_s:g} s."

    def send(self, batches: Iterable[Batch], now: float, expires_at: float) -> None:
        if self._process is not None:
            for batch in batches:
                self._process.send(batch)
                self._unanswered += (_Asked(time_s, now, expires_at) for time_s in batch.times_s)

    def awaited_s(self, now: float) -> float:
        """The time of the first block whose answer is missing, and could still be acted on."""
        waiting = () if self.problem else self._unanswered
        return next((asked.time_s for asked in waiting if now < asked.expires_at), math.inf)

    def collect(self, now: float) -> list[Proposal]:
        process, proposals = self._process, []
        if process is None:
            return []
        try:
            while answers := process.poll():
                for answer in answers:
                    is_late = self._is_late(answer, process, now)
                    proposals += [Proposal(answer.time_s, moment_s, is_late) for moment_s in answer.moments_s]
            self._watch_backlog(process, now)
        except InputError as error:
            process.kill()
            self._process, self.problem = None, f"{error} It is stopped. Mend it, {_REMEDY}"
            self._unanswered.clear()
        return proposals

    def _is_late(self, answer: Answer, process: RuleProcess, now: float) -> bool:
        asked, is_slow = self._unanswered.popleft(), answer.took_s > self._allowed_s
        self._were_slow.append(is_slow)
        if answer.moments_s:
            self._slow_proposals = self._slow_proposals + 1 if is_slow else 0
        self._timely_blocks = 0 if is_slow or now - asked.sent_at > _BEHIND_S else self._timely_blocks + 1
        is_too_often = sum(self._were_slow) > _MOST_SLOW_BLOCKS or self._slow_proposals > _MOST_SLOW_PROPOSALS
        if is_slow and is_too_often:
            self.problem = self.problem or (
                f"{process.name} keeps taking too long: {answer.took_s:.2g} s for a block, where "
                f"{self._allowed_s:g} s is allowed. It counts again once it keeps up."
            )
        elif self._timely_blocks >= max(_RECOVERY_S / process.block_s, _JUDGED_BLOCKS):
            self.problem = None
        return is_slow or now >= asked.expires_at or self.problem is not None

    def _watch_backlog(self, process: RuleProcess, now: float) -> None:
        tick_s, self._looked_at = min(max(now - self._looked_at, 0.0), _LONGEST_TICK_S), now
        if not self._unanswered or now - self._unanswered[0].sent_at < _BEHIND_S + process.block_s:
            self._behind_s = 0.0
            return
        place, self._timely_blocks = process.place or process.name, 0
        self._behind_s += tick_s
        if self._behind_s > HUNG_S:
            raise InputError(f"{place}: the rule has been behind the signal for {HUNG_S:g} s.")
        self.problem = self.problem or f"{place}: the rule hangs, or has fallen behind the signal."
