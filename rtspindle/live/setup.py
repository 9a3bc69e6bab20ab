"""Sets a live session up, runs it, and takes it down in order."""

import atexit
import contextlib
import gc
import os
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec

from rtspindle.config import Settings
from rtspindle.config.loading import HANDED_OVER_NAME
from rtspindle.detection.detector import Detector
from rtspindle.detection.profile import profile_notes
from rtspindle.errors import InputError
from rtspindle.links.publisher import Publisher
from rtspindle.live import keyboard
from rtspindle.live.driver import Driver
from rtspindle.live.loop import Loop
from rtspindle.live.rule import LiveRule
from rtspindle.process.awake import keep_awake
from rtspindle.process.children import Child
from rtspindle.process.console import Console, libraries_never_wait
from rtspindle.process.interrupt import Stop
from rtspindle.rules.calling import RuleFile
from rtspindle.rules.host import NEEDS_RULE, RuleProcess
from rtspindle.session.folder import keep_rule
from rtspindle.session.format import Control
from rtspindle.session.recorder import Recorder
from rtspindle.sources.lsl.amplifier import Amplifier
from rtspindle.sources.roles import wanted_channels

# The longest that the disk's or the broker's thread can keep detection from running.
_THREAD_TURN_S = 0.0005
_SLOW_START_S = 3.0
_STOP_CHECK_S = 0.1


@dataclass(frozen=True)
class RunOptions:
    settings: Settings
    folder: Path
    resume: bool = False
    arm: bool = False
    monitor: bool = False
    seconds: float | None = None
    pre_roll_s: float = 0.0  # signal that only warms the detector up, and is not shown
    stay_awake: bool = True
    rule: RuleFile | None = None


def run_night(options: RunOptions, stop: Stop) -> bool:
    """False where no sample came, so that there is no session to summarize."""
    settings = options.settings
    if options.arm and settings.protocol is None:
        raise InputError("--arm needs a protocol. Give one with --config, such as spindle-triggered.")
    if settings.has_rule and options.rule is None and not options.resume:
        raise InputError(NEEDS_RULE)
    with contextlib.ExitStack() as stack:
        stack.enter_context(libraries_never_wait())
        console = stack.enter_context(Console())
        process = None
        if options.rule is not None and settings.protocol is not None:
            process = stack.enter_context(
                RuleProcess(options.rule, settings.protocol.rule_lead_s, console.say)
            )
            if not process.await_ready(lambda: stop.requested):
                return False
        session = stack.enter_context(Recorder(options.folder, settings, resume=options.resume))
        if process is not None:
            keep_rule(session.folder, process.file.source, process.sha256)
        rule = LiveRule(process, settings.input.max_age_s) if settings.has_rule else None
        driver = Driver(session, rule.block_s if rule else None)
        loop = _set_up(options, driver, rule, console, stack, stop)
        if loop is None:
            return False
        stack.callback(loop.end)
        loop.run(stop, options.seconds)
    if session.problem:
        raise InputError(session.problem)
    return driver.pipeline is not None


def _set_up(
    options: RunOptions,
    driver: Driver,
    rule: LiveRule | None,
    console: Console,
    stack: contextlib.ExitStack,
    stop: Stop,
) -> Loop | None:
    settings, session = options.settings, driver.recorder
    channels = wanted_channels(settings) or session.past.outline.channels
    amplifier = stack.enter_context(Amplifier(settings.input, channels, console.say))
    publisher = stack.enter_context(
        Publisher(settings.output, session.id, blinded=session.blinded, first_id=session.past.session_id)
    )
    if not _warm_up(session.settings, console, stop):
        return None
    for note in profile_notes(session.settings.detector.profile):
        console.say(note)
    stimulator = None
    if settings.stimulator.names_device or options.monitor:
        arguments = ["--connect", publisher.address, "--config", str(stack.enter_context(_snapshot(session)))]
        if settings.stimulator.names_device:
            stimulator = stack.enter_context(Child("Stimulator", ["stimulate", *arguments], console.say))
        if options.monitor:
            stack.enter_context(Child("Monitor", ["monitor", *arguments], console.say))
    if options.stay_awake:
        stack.enter_context(keep_awake(console.say))
    loop = Loop(amplifier, driver, publisher, console, stimulator, options.pre_roll_s, rule)
    if options.arm:
        driver.obey(Control("arm"))
    for line in _opening_lines(options, publisher, can_type=keyboard.listen(console, loop.commands)):
        console.say(line)
    loop.announce()
    if rule is not None:
        console.say(rule.describe())
    stream = settings.input.stream
    wanted = "an LSL stream of type EEG" if stream is None else f'the LSL stream "{stream}"'
    console.say(f"Listening. Waiting for {wanted}...")
    # What start-up made lives for good, and need not be walked again in the middle of a spindle.
    gc.freeze()
    gc.enable()
    sys.setswitchinterval(_THREAD_TURN_S)
    return loop


def _warm_up(settings: Settings, console: Console, stop: Stop) -> bool:
    """Load the compiled engine, and the profile, before any sample waits for them. False if stopped first."""
    errors: list[Exception] = []

    def load() -> None:
        try:
            Detector(250.0, 1, settings.detector)
        except Exception as error:
            errors.append(error)

    # Compiling cannot be interrupted, but a thread can be left behind.
    loader = threading.Thread(target=load, name="loader", daemon=True)
    notice = threading.Timer(
        _SLOW_START_S, console.say, ["Compiling the detector. Only a first run does this."]
    )
    loader.start()
    notice.start()
    while loader.is_alive() and not stop.requested:
        loader.join(_STOP_CHECK_S)
    notice.cancel()
    if loader.is_alive():
        atexit.register(os._exit, 0)  # A usual exit would unload the compiler under that thread.
    elif errors:
        raise errors[0]
    return not stop.requested


def _opening_lines(options: RunOptions, publisher: Publisher, *, can_type: bool) -> Iterator[str]:
    settings, protocol = options.settings, options.settings.protocol
    yield f"{'Resuming the session in' if options.resume else 'Recording to'} {options.folder}"
    yield f"Publishing on {publisher.address}" + (
        f" and {settings.output.mqtt}" if settings.output.mqtt else ""
    )
    if protocol is None:
        yield "Detecting only: nothing is stimulated without a protocol (--config)."
    elif not settings.stimulator.names_device:
        yield "No device is named under [stimulator]: stimuli are published, but nothing here plays them."
    scheduled = protocol is None or protocol.start_s is not None or protocol.start_clock is not None
    if not (scheduled or options.arm or options.resume):
        ways = ["type arm"] * can_type + ["press Arm on the page"] * options.monitor + ["start with --arm"]
        yield f"Stimulation is not armed. To arm it, {' or '.join(ways)}."
    yield keyboard.HELP if can_type and protocol else "Ctrl-C ends the session."
    if can_type and protocol and protocol.aims_at_phase:
        yield "If the channel is found to be upside down, type invert to turn it over, or overrule."
    if can_type and protocol and protocol.blinded:
        yield "The session is blinded. In an emergency, type unblind."


@contextlib.contextmanager
def _snapshot(session: Recorder) -> Iterator[Path]:
    """The settings in force, for the children: the user's file may be edited or gone when one restarts."""
    path = session.folder / HANDED_OVER_NAME
    path.write_bytes(msgspec.json.encode(session.settings))
    try:
        yield path
    finally:
        with contextlib.suppress(OSError):
            path.unlink()
