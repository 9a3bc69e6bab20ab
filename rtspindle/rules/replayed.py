"""A rule in a replay, which waits for every answer: so the result does not depend on the machine's speed."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from numpy.typing import ArrayLike

from rtspindle.config import Settings
from rtspindle.events import Event
from rtspindle.protocol.gates import INSTANT_S
from rtspindle.rules.host import RunningRule
from rtspindle.rules.pipeline import RulePipeline
from rtspindle.session.format import Proposal
from rtspindle.wording import counted

_NOTED_SLOW_SHARE = 0.02  # a busy machine holds a few blocks up


class AskedRule:
    def __init__(self, rule: RunningRule, max_age_s: float) -> None:
        self._rule, self.block_s = rule, rule.block_s
        self._allowed_s = min(rule.block_s, max_age_s)
        self._blocks = self._slow_blocks = self._moments = self._slow_moments = 0

    def proposals(self, pipeline: RulePipeline) -> Iterator[Proposal]:
        for batch in pipeline.take_batches():
            for answer in self._rule.ask(batch):
                is_slow = answer.took_s > self._allowed_s
                self._blocks, self._slow_blocks = self._blocks + 1, self._slow_blocks + is_slow
                self._moments += len(answer.moments_s)
                self._slow_moments += is_slow * len(answer.moments_s)
                yield from (Proposal(answer.time_s, moment_s) for moment_s in answer.moments_s)

    def notes(self) -> Iterator[str]:
        rule = self._rule
        known_as = rule.name + (f" (SHA-256 {rule.sha256[:8]})" if rule.sha256 else "")
        moments, blocks = counted(self._moments, "moment"), counted(self._blocks, "block")
        yield f"The rule {known_as} proposed {moments}, from {blocks} of {self.block_s:g} s."
        if (
            self._slow_blocks > _NOTED_SLOW_SHARE * self._blocks
            or self._slow_moments > _NOTED_SLOW_SHARE * self._moments
        ):
            yield (
                f"The rule is too slow to run live: {self._slow_blocks:,} of its blocks took over "
                f"{self._allowed_s:g} s, and {self._slow_moments:,} of its moments would be withheld."
            )


class RecordedRule:
    """What a rule proposed that night, for a rehearsal under other gates."""

    block_s = None

    def __init__(self, proposals: Iterable[Proposal]) -> None:
        self._waiting = deque(proposals)

    def proposals(self, pipeline: RulePipeline) -> Iterator[Proposal]:
        while self._waiting and self._waiting[0].time_s <= pipeline.time_s + INSTANT_S:
            yield self._waiting.popleft()


class AnsweredPipeline(RulePipeline):
    def __init__(
        self,
        rate_hz: float,
        channels: Sequence[str],
        settings: Settings,
        *,
        rule: AskedRule | RecordedRule,
        **options: Any,
    ) -> None:
        super().__init__(rate_hz, channels, settings, block_s=rule.block_s, **options)
        self._rule = rule

    def process(self, chunk_uv: ArrayLike, stale_before_s: float | None = None) -> list[Event]:
        detected = super().process(chunk_uv, stale_before_s)
        return sorted(detected + self.decide(self.time_s, self._rule.proposals(self)), key=attrgetter("time"))
