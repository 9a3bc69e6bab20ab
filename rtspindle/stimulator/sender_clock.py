"""How old a message is, judged from heartbeats alone: the two machines' clocks need not agree."""

import math

HEARTBEAT_TIMEOUT_S = 3.0
_DRIFT = 200e-6  # two poor crystals, erring in opposite directions
_JUMP_S = 0.25
_SETTLE_S = 0.5
_SUSPENDED_S = 5.0
_STEADY_FOR_S = 10.0


class SenderClock:
    """The offset from a sender's clock to ours, taken from the heartbeat that travelled fastest."""

    def __init__(self) -> None:
        self.heard_at = -math.inf
        self._offset_s = math.inf
        self._anchor_sent_at = math.inf
        self._settled = False
        self._in_time_at = -math.inf
        self._steady_offset_s = math.inf
        self._steady_since = math.inf

    def hear(self, sent_at: float, now: float) -> None:
        offset_s = now - sent_at
        self._offset_s += _DRIFT * (now - self.heard_at)
        self.heard_at = now
        # A backlog arrives as a burst whose offsets keep falling. Only a later heartbeat that
        # agrees shows that the messages come at the pace at which they are sent.
        if offset_s < self._offset_s - _JUMP_S or self._sender_was_suspended(offset_s, now):
            self._offset_s, self._anchor_sent_at, self._settled = offset_s, sent_at, False
        elif offset_s < self._offset_s + _JUMP_S and sent_at >= self._anchor_sent_at + _SETTLE_S:
            self._settled = True
        self._offset_s = min(self._offset_s, offset_s)
        self._in_time_at = max(self._in_time_at, sent_at + self._offset_s)

    def _sender_was_suspended(self, offset_s: float, now: float) -> bool:
        """No link holds every message for seconds and still keeps their pace: the clock has moved."""
        if abs(offset_s - self._steady_offset_s) > _JUMP_S:
            self._steady_offset_s, self._steady_since = offset_s, now
        return offset_s > self._offset_s + _SUSPENDED_S and now - self._steady_since >= _STEADY_FOR_S

    def is_alive(self, now: float) -> bool:
        return self._settled and now - self._in_time_at <= HEARTBEAT_TIMEOUT_S

    def to_local(self, sender_time: float) -> float:
        return sender_time + self._offset_s

    def to_sender(self, local_time: float) -> float:
        return local_time - self._offset_s

    def is_from_the_future(self, sent_at: float, now: float) -> bool:
        return self.to_local(sent_at) > now + _JUMP_S
