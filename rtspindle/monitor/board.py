"""All that the monitor knows, and the one door through which it reaches a page. It does no I/O."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from rtspindle import events
from rtspindle.events import Event, mask
from rtspindle.links.messages import Ensemble, Heartbeat, Telemetry, parse
from rtspindle.monitor import health, night
from rtspindle.monitor.eyes_and_chin import Lane
from rtspindle.monitor.health import Headline
from rtspindle.monitor.history import OVERLAP, History
from rtspindle.monitor.phases import Phases
from rtspindle.monitor.spectrogram import Spectrogram
from rtspindle.wording import describe_interference

SILENCE_S = 3.0
_CLOCK_SLIP_S = 5.0
_MOST_PIECES = 2000
_LONGEST_SESSION_S = 1e8
_SLEEP_NAMES = {"nrem": "N2 or N3", "other": "Not N2 or N3"}
_TRACE_RATE_HZ = 100.0

_DETECTOR_LOST = Headline("unknown", "State unknown", "The detector has gone quiet.", "Not live")
_DETECTOR_ADVICE = "Look at its terminal. If it has died, run the same command with --resume --out "


class Board:
    """One session. A new or resumed one gets a new board."""

    def __init__(self, session: str | None, unix_clock: Callable[[], float]) -> None:
        self.session = session
        self.beat = Heartbeat()
        self.has_ended = False
        self.holes = 0  # how often messages went missing, the time before the first included
        self.answers: deque[Event] = deque(maxlen=64)
        self.spectrogram = Spectrogram()
        self.phases = Phases()
        self.first_heard_s = 0.0
        self._unix_clock = unix_clock
        self._lanes: defaultdict[str, Lane] = defaultdict(Lane)
        self._seq: int | None = None
        self._now_s = self._good_at_s = self._started_at = 0.0
        self._history = History()
        self._heard: deque[bytes] = deque(maxlen=OVERLAP)  # encoded, which takes a third of the room
        self._trace: deque[dict[str, Any]] = deque(maxlen=_MOST_PIECES)
        self._ensemble: Ensemble | None = None
        self._slow_parts: dict[str, Any] | None = None

    def hear(self, event: Event) -> None:
        """The first event must be a heartbeat, which says whether the session is blinded."""
        if not 0 <= event.time < _LONGEST_SESSION_S:
            return
        if self._seq is None or self.beat.status is None:
            self.first_heard_s = event.time
        self.holes += self._seq is None or event.seq != self._seq + 1
        self._seq = event.seq
        if event.kind == events.HEARTBEAT:
            self._hear_heartbeat(event)
            return
        visible = mask(event) if self.beat.blinded else event
        self._heard.append(events.encode(visible))
        self._history.add(visible)
        if event.kind == events.CONTROL:
            self.answers.append(event)
        elif event.kind in events.TRIAL_KINDS:
            self.phases.expect(visible)
        elif event.kind == events.SESSION and event.state == "end":
            self.has_ended, self._now_s, self._slow_parts = True, event.time, None

    def hear_telemetry(self, fields: dict[str, Any]) -> None:
        piece = parse(fields, Telemetry)
        if piece is None or not piece.time_s:
            return
        self._ensemble = piece.ensemble_ttv or self._ensemble
        if len(piece.usable) == len(piece.eeg_uv):
            eeg_uv = np.where(np.array(piece.usable)[:, None], np.array(piece.eeg_uv, float), np.nan)
            self.spectrogram.add(piece.time_s[0] - 1 / _TRACE_RATE_HZ, eeg_uv.ravel(), _TRACE_RATE_HZ)
        if (wired := piece.as_wired) and self.beat.status:
            start_s = wired.newest_s - (len(wired.values_uv) - 1) / wired.rate_hz
            samples_uv = np.array(wired.values_uv, float)
            self.phases.add(wired.channel, start_s, samples_uv, wired.rate_hz, self.beat.status.target)
        others = [self._lanes[signal.label].take(signal) for signal in piece.others]
        self._trace.append(
            msgspec.structs.asdict(piece) | {"ensemble_ttv": None, "as_wired": None, "others": others}
        )
        while self._trace[0]["time_s"][-1] < piece.time_s[-1] - night.WINDOW_S:
            self._trace.popleft()

    def adopt(self, history: History) -> None:
        history.catch_up(filter(None, map(events.decode, self._heard)))
        self._history, self._slow_parts = history, None

    def trace_after(self, time_s: float) -> list[dict[str, Any]]:
        return [piece for piece in self._trace if piece["time_s"][-1] > time_s]

    def parts(self, silent_s: float, link_problem: str | None) -> dict[str, Any]:
        """What a page shows now, by panel. `silent_s` is how long ago the detector was last heard."""
        if self._slow_parts is None:
            self._slow_parts = self._describe()
        newest_s = self._trace[-1]["time_s"][-1] if self._trace else self._now_s
        marks = night.marks(self._history.timeline, self.beat.trigger_channel or "", newest_s)
        parts = self._slow_parts | {"marks": marks, "ensemble": self._ensemble}
        if self.session is None:
            reason = link_problem or "Waiting for the detector's first heartbeat."
            return parts | _without_detector(Headline("waiting", "Waiting", reason, "No signal yet"))
        if self.has_ended:
            reason = f"It is saved in {self.beat.folder}" if self.beat.status else "Nothing was recorded."
            return parts | _without_detector(Headline("ended", "Session ended", reason, "Ended"))
        if silent_s > SILENCE_S:
            return parts | _without_detector(_DETECTOR_LOST) | self._detector_alarm()
        return parts

    def _detector_alarm(self) -> dict[str, Any]:
        # A detector that is only stalled will still obey a pause when it wakes.
        actions = ["pause"] if self.beat.has_protocol else []
        return {
            "alarms": [health.alarm("Detector lost", f"{_DETECTOR_ADVICE}{self.beat.folder}")],
            "links": [{"text": "Detector lost", "tone": "bad"}],
            "controls": {"actions": actions, "level": health.level(self.beat)},
        }

    def _hear_heartbeat(self, heartbeat: Event) -> None:
        beat = parse(heartbeat.details, Heartbeat)
        if beat is None:
            return
        is_good = beat.signal.get(beat.trigger_channel or "") == "good"
        if is_good or self.beat.status is None or not self.beat.links.get("amplifier"):
            self._good_at_s = heartbeat.time
        started_at = self._unix_clock() - (beat.data_age_s or 0.0) - heartbeat.time
        if abs(started_at - self._started_at) > _CLOCK_SLIP_S:
            self._started_at = started_at
        self.beat, self._now_s, self._slow_parts = beat, heartbeat.time, None

    def _describe(self) -> dict[str, Any]:
        beat, timeline = self.beat, self._history.timeline
        paused, channel, overview = timeline.paused, beat.trigger_channel or "", self._overview()
        return {
            "session": self.session,
            "blinded": beat.blinded and beat.has_protocol,
            "source": f"{beat.trigger_channel} · {beat.stream}" if beat.status else "",
            "sleep": self._stage_words(),
            "headline": health.headline(beat, paused=paused)._asdict(),
            "alarms": health.alarms(beat, self._now_s - self._good_at_s, night.latest_answered(timeline)),
            "plan": beat.plan or "",
            "cautions": [
                *beat.cautions,
                *(describe_interference(channel, name) for name in beat.interference.get(channel, ())),
                *health.lead_cautions(night.latest_answered(timeline)),
            ],
            "controls": {"actions": health.actions(beat, paused=paused), "level": health.level(beat)},
            "links": health.links(beat),
            "timing": health.timing(beat, timeline.lost_share(channel, self._now_s)),
            "channels": health.channels(beat),
            "journal": night.journal(timeline, self._started_at),
            "phase": beat.status and self.phases.panel(timeline, beat.status, channel, blinded=beat.blinded),
            "night": overview,
            "spectrogram": overview and self.spectrogram.picture(overview["span_s"]),
        }

    def _stage_words(self) -> dict[str, str]:
        beat, timeline = self.beat, self._history.timeline
        ours = (
            beat.stage if beat.stage in events.NREM_STAGES else _SLEEP_NAMES.get(beat.sleep_state or "", "–")
        )
        if (stated := timeline.stated_at(self._now_s)) is None:
            return {"now": str(ours), "stated": ""}
        left = f"{timeline.stated[-1][1] - self._now_s:.0f} s left"
        return {
            "now": _SLEEP_NAMES.get(stated, stated),
            "stated": f"Stated, {left}. The detector says: {ours}",
        }

    def _overview(self) -> dict[str, Any] | None:
        status = self.beat.status
        if status is None:
            return None
        overview = night.overview(self._history.timeline, self.beat.trigger_channel or "", self._now_s)
        totals = overview["totals"]
        if not self.beat.blinded and totals[events.TRIAL]:
            # Unblinded in mid-session: only the detector knows what the earlier trials were.
            trials = totals[events.TRIAL] + totals[events.STIMULUS] + totals[events.SHAM]
            totals |= {events.STIMULUS: status.given, events.SHAM: max(trials - status.given, 0)}
        return overview | {"started_at": self._started_at, "problem": self._history.problem}


def _without_detector(headline: Headline) -> dict[str, Any]:
    return {
        "headline": headline._asdict(),
        "alarms": [],
        "links": [],
        "controls": {"actions": [], "level": None},
    }


class Viewer:
    """Remembers what one page has been sent, and sends it only what has changed."""

    def __init__(self, *, has_token: bool) -> None:
        self._has_token = has_token
        self._sent: dict[str, Any] = {}
        self._traced_s = -1.0

    def update(self, board: Board, parts: dict[str, Any]) -> str:
        parts = parts | {"has_token": self._has_token}
        changed = {name: part for name, part in parts.items() if self._sent.get(name, ...) != part}
        self._sent = parts
        if "session" in changed:
            self._traced_s = -1.0
        if trace := board.trace_after(self._traced_s):
            self._traced_s = trace[-1]["time_s"][-1]
            changed["trace"] = trace
        return msgspec.json.encode(changed).decode()
