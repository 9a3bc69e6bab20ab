"""The detection thread. Between chunks it sees to commands, links and heartbeats; it never waits on them."""

import math
import time
from collections import deque
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import msgspec
from pylsl import local_clock

from rtspindle import events
from rtspindle.config.cautions import cautions, device_cautions
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.links.control import Command
from rtspindle.links.messages import Heartbeat
from rtspindle.links.publisher import Publisher
from rtspindle.live.display import Display
from rtspindle.live.driver import Driver
from rtspindle.live.eyes_and_chin import EyesAndChin
from rtspindle.live.feed import Feed
from rtspindle.live.rule import LiveRule
from rtspindle.live.watch import LateWatch, RateWatch, StimulatorWatch
from rtspindle.process.children import Child
from rtspindle.process.console import Console
from rtspindle.process.interrupt import Stop
from rtspindle.protocol.schedule import describe_plan, schedule_cautions
from rtspindle.session.format import Control
from rtspindle.sources.lsl.amplifier import Amplifier, Connection
from rtspindle.sources.lsl.clock import Chunk

_PULL_TIMEOUT_S = 0.05
_ANSWER_POLL_S = 0.0005  # samples end a pull at once, and a rule's answer only at its timeout
_CHORES_EVERY_S = 0.03
_TELEMETRY_EVERY_S = 0.1
_HEARTBEAT_EVERY_S = 1.0
_STIMULATOR_START_S = 30.0
_LEAST_PATIENCE_S = 15.0
_LAST_REPORT_S = 2.0


class Loop:
    def __init__(
        self,
        amplifier: Amplifier,
        driver: Driver,
        publisher: Publisher,
        console: Console,
        stimulator: Child | None,
        quiet_until_s: float = 0.0,
        rule: LiveRule | None = None,
    ) -> None:
        self.commands: deque[Command] = deque()  # any thread may add to it
        self._amplifier, self._driver, self._publisher = amplifier, driver, publisher
        self._console, self._stimulator_child = console, stimulator
        self._display = Display(driver, console, quiet_until_s)
        self._feed = Feed(driver, publisher, self._display.observe, rule)
        self._rule, self._rule_problem = rule, None if rule is None else rule.problem
        self._stimulator = StimulatorWatch(expected=stimulator is not None)
        self._late = LateWatch(driver.settings.input.max_age_s)
        self._rate: RateWatch | None = None
        self._links: dict[str, bool] = {}
        self._problems: dict[str, str] = {}
        self._began = local_clock()
        self._until_s = math.inf
        self._reported_trial = 0
        self._others, self._is_watched = EyesAndChin((), (), (), 1.0), False
        self._announced_for = driver.started_at
        self._heartbeat_due = self._telemetry_due = 0.0

    def run(self, stop: Stop, seconds: float | None = None) -> None:
        """Until asked to stop, or for `seconds` of signal. Time without signal counts too."""
        self._until_s = math.inf if seconds is None else seconds
        feed, read, chores_due = self._feed, self._amplifier.read, 0.0
        while not stop.requested and feed.signal_s < self._until_s:
            if local_clock() >= chores_due:
                now = local_clock()
                chores_due = now + _CHORES_EVERY_S
                if self._has_run_out(now):
                    break
                self._do_chores(now)
            is_answer_due = self._rule is not None and self._follow_rule(self._rule)
            self._take(read(_ANSWER_POLL_S if is_answer_due else _PULL_TIMEOUT_S))
        if feed.connection is not None:
            self._take(self._amplifier.flush())
        while self._rule is not None and self._follow_rule(self._rule):
            time.sleep(_ANSWER_POLL_S)
        self._obey_messages(local_clock())
        self._await_last_report()

    def announce(self) -> None:
        """Until the first sample has come, times are reckoned as if it came now."""
        settings, protocol = self._driver.settings, self._driver.settings.protocol
        if protocol is not None:
            started_at = self._driver.started_at or datetime.now()
            found = [*cautions(settings), *schedule_cautions(protocol, started_at)]
            found += device_cautions(settings) if settings.stimulator.names_device else ()
            self._display.announce(describe_plan(protocol, started_at), found)

    def end(self) -> None:
        self._feed.emit(self._driver.end())

    def _await_last_report(self) -> None:
        """Or a sound from the session's last moment would be played and not recorded as delivered."""
        deadline = local_clock() + _LAST_REPORT_S
        while self._reported_trial < self._feed.sent_trial and (now := local_clock()) < deadline:
            if self._stimulator.problem(now):
                return
            time.sleep(_CHORES_EVERY_S)
            self._obey_messages(now)

    def _follow_rule(self, rule: LiveRule) -> bool:
        """A slow rule that is then stopped is news too, although its link was down already."""
        is_answer_due = self._feed.follow_rule()
        if rule.problem != self._rule_problem:
            self._rule_problem = rule.problem
            self._note_link("rule", rule.problem)
        return is_answer_due

    def _take(self, items: Sequence[Chunk | Connection]) -> None:
        for item in items:
            if isinstance(item, Chunk):
                self._feed.take(item, self._amplifier.offset_s, self._until_s)
                if self._is_watched:
                    self._others.keep(item.samples)
            else:
                self._connect(item)

    def _connect(self, connection: Connection) -> None:
        now = local_clock()
        self._feed.connect(connection)
        self._rate = RateWatch(connection.stream.rate_hz, self._feed.signal_s, now)
        stream = connection.stream
        self._others = EyesAndChin(stream.labels, stream.types, stream.units, stream.rate_hz)
        self._links.pop("amplifier", None)
        self._check_links(now)
        while self._driver.notes:
            self._console.say(self._driver.notes.pop(0))

    def _has_run_out(self, now: float) -> bool:
        heard_at = self._amplifier.heard_at
        if heard_at is not None:
            silent_s = 0.0 if self._amplifier.is_streaming(now) else now - heard_at
            return self._feed.signal_s + silent_s >= self._until_s
        if now - self._began > max(self._until_s, _LEAST_PATIENCE_S):
            raise InputError(
                f"No signal came in {now - self._began:.0f} s. Start the amplifier's LSL program; "
                "`rtspindle streams` lists what is in sight."
            )
        return False

    def _do_chores(self, now: float) -> None:
        self._obey_messages(now)
        if self._feed.connection is not None or self._stimulator_has_started(now):
            self._take(self._amplifier.tend(now))
        self._check_links(now)
        if now >= self._heartbeat_due:
            self._beat(now)
        if now >= self._telemetry_due:
            self._telemetry_due = now + _TELEMETRY_EVERY_S
            pipeline = self._driver.pipeline
            self._is_watched = self._publisher.telemetry_wanted
            if self._is_watched and pipeline and (payload := self._display.telemetry(pipeline, now)):
                self._publisher.telemetry(payload | {"others": self._others.take(pipeline.time_s)})

    def _stimulator_has_started(self, now: float) -> bool:
        """A wrong device name should stop a new session while the operator is still watching."""
        child = self._stimulator_child
        if child is None or self._stimulator.was_heard or self._driver.recorder.past.outline.channels:
            return True
        if child.deaths:
            raise InputError(f"The stimulator could not start. {child.last_line.removeprefix('Error: ')}")
        return now - self._began > _STIMULATOR_START_S

    def _obey_messages(self, now: float) -> None:
        for message in self._publisher.poll():
            if isinstance(message, Command):
                self.commands.append(message)
            elif message.kind == events.HEARTBEAT:
                self._stimulator.hear(message, now)
            else:
                message.time = self._feed.time_s
                self._reported_trial = max(self._reported_trial, message.trial or 0)
                self._feed.emit([message])
        while self.commands:
            command = self.commands.popleft()
            happened = self._driver.obey(
                Control(command.action, command.level_db, command.words, command.duration_s)
            )
            self._feed.emit(happened)
            if not happened:
                self._console.say(f'"{command.action}" will be done once the signal comes.')
            self._heartbeat_due = 0.0

    def _check_links(self, now: float) -> None:
        """The record takes a link's first state too, so nothing is judged before the session has begun."""
        if self._stimulator_child:
            self._stimulator.note_deaths(self._stimulator_child.deaths)
            if self._stimulator.hangs(now):
                self._stimulator_child.restart()
        if self._feed.connection is None:
            return
        for link, problem in self._link_problems(now).items():
            if self._links.get(link, True if link == "disk" else None) != (problem is None):
                self._note_link(link, problem)

    def _link_problems(self, now: float) -> dict[str, str | None]:
        """For each link in use, why it is down, or None."""
        streaming = self._amplifier.is_streaming(now)
        problems = {
            "amplifier": None if streaming else "No samples are coming.",
            "disk": self._driver.recorder.problem,
        }
        for link, up in self._publisher.links().items():
            problems[link] = None if up else self._publisher.problem or "Connecting."
        if self._stimulator.in_use:
            problems["stimulator"] = self._stimulator.problem(now)
        if self._rule is not None:
            problems["rule"] = self._rule.problem
        return problems

    def _note_link(self, link: str, problem: str | None) -> None:
        was_down, self._links[link] = self._links.get(link) is False, problem is None
        event = Event(
            events.LINK, self._feed.time_s, state="down" if problem else "up", reason=problem, text=link
        )
        event.details = None if problem else self._link_facts(link)
        self._feed.emit([event])
        if link in ("stimulator", "rule") and self._driver.settings.protocol and (problem or was_down):
            self._feed.emit(self._driver.obey(Control(f"{link}_lost" if problem else f"{link}_back")))
        self._heartbeat_due = 0.0

    def _link_facts(self, link: str) -> dict[str, Any] | None:
        if link == "amplifier" and self._feed.connection is not None:
            stream = self._feed.connection.stream
            return {"stream": stream.name, "source_id": stream.source_id, "rate_hz": stream.rate_hz}
        if link == "rule" and self._rule is not None:
            return self._rule.facts
        return self._stimulator.setup if link == "stimulator" else None

    def _beat(self, now: float) -> None:
        self._heartbeat_due = now + _HEARTBEAT_EVERY_S
        feed, heard_at = self._feed, self._amplifier.heard_at
        if self._announced_for != self._driver.started_at:
            self._announced_for = self._driver.started_at
            self.announce()
        states = self._link_problems(now)
        problems = {link: problem for link, problem in states.items() if problem}
        late = self._late.problem(0.0 if states["amplifier"] else feed.age_s, now)
        if late:
            problems["amplifier"] = late
            if self._problems.get("amplifier") != late:
                self._console.say(late)
        self._problems = problems
        links: dict[str, bool | None] = {link: problem is None for link, problem in states.items()}
        beat = Heartbeat(
            links={"broker": None, "stimulator": None} | links,
            problems=problems,
            data_age_s=None if heard_at is None else round(feed.age_s + max(now - heard_at, 0.0), 4),
            compute_ms=round(1000 * feed.longest_compute_s, 3),
            stream=feed.connection.stream.name if feed.connection else None,
        )
        feed.longest_compute_s = 0.0
        self._display.complete(beat)
        self._publisher.heartbeat(feed.time_s, feed.lsl_time, msgspec.to_builtins(beat))
        if self._rate and not states["amplifier"] and (warning := self._rate.warning(feed.signal_s, now)):
            self._console.say(warning)
