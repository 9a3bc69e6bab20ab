"""The sound card and the trigger box as one: a sound, and a pulse timed to its start."""

import math
import time
from dataclasses import dataclass
from types import TracebackType
from typing import NamedTuple, Self

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.stimulator.audio import find_device, output_devices
from rtspindle.stimulator.box import Box, open_box
from rtspindle.stimulator.gate import Refused
from rtspindle.stimulator.sounds import Samples
from rtspindle.stimulator.speaker import Playback, Speaker

_RETRY_S = 2.0
_LAST_SLEEP_S = 0.0025  # more than one turn of the caller's loop
_PULSE_SLIP_S = 0.003  # 14° of a spindle's cycle; a sleep on Windows may overrun by 1 ms


class Delivery(NamedTuple):
    starts_at: float  # on time.perf_counter
    pulse: str | None  # sent, late, refused or lost; None where none was asked for
    pulse_offset_s: float | None  # from the sound's start


@dataclass
class Booking:
    """A trial that waits for its moment."""

    due_at: float
    pulse_at: float
    code: int
    playback: Playback | None
    refusal: str | None = None

    def cancel(self, reason: str) -> None:
        """A sound that the card already has cannot be taken back, and keeps its pulse."""
        if self.playback is None:
            self.refusal = self.refusal or reason
        else:
            self.playback.take_back(reason)


class Rig:
    """Opening raises InputError. After that, a lost device is a `problem` until `tend` has it back."""

    def __init__(self, settings: StimulatorSettings) -> None:
        if not settings.names_device:
            raise InputError(
                "No device is named. Set audio_device or serial_port under [stimulator], or give "
                "--audio-device or --serial-port. `rtspindle stimulate --list-devices` shows them."
            )
        self._settings = settings
        self._pulse_delay_s = settings.pulse_delay_ms / 1000 if settings.serial_port else 0.0
        self._problems: dict[str, str] = {}
        self._retry_at = -math.inf
        self.device = find_device(settings.audio_device, output_devices()) if settings.audio_device else None
        self.speaker: Speaker | None = None
        self.box: Box | None = open_box(settings.serial_port, settings) if settings.serial_port else None
        try:
            self.speaker = Speaker(self.device, settings) if self.device else None
        except InputError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        for device in (self.speaker, self.box):
            if device is not None:
                device.close()
        self.speaker = self.box = None

    @property
    def problem(self) -> str | None:
        return " ".join(self._problems.values()) or None

    def health(self) -> dict[str, bool | None]:
        return {
            "audio": self.speaker is not None if self.device else None,
            "box": self.box is not None if self._settings.serial_port else None,
        }

    def tend(self) -> None:
        """Notice a device that has gone, and now and then try to get it back."""
        self._check()
        if self._problems and time.perf_counter() >= self._retry_at:
            self._reopen()
            self._retry_at = time.perf_counter() + _RETRY_S

    def _check(self) -> None:
        for name, device in (("audio", self.speaker), ("box", self.box)):
            try:
                if device is not None:
                    device.check()
            except InputError as error:
                self._lose(name, error)

    def _lose(self, name: str, error: InputError) -> None:
        self._problems[name] = str(error)
        self._retry_at = time.perf_counter() + _RETRY_S
        if name == "audio" and self.speaker is not None:
            self.speaker.close()
            self.speaker = None
        if name == "box" and self.box is not None:
            self.box.close()
            self.box = None

    def _reopen(self) -> None:
        for name in list(self._problems):
            try:
                if name == "audio" and self.device:
                    self.speaker = Speaker.reopen(self.device, self._settings)
                elif self._settings.serial_port:
                    self.box = open_box(self._settings.serial_port, self._settings)
            except InputError:
                continue
            del self._problems[name]

    def silence(self) -> None:
        if self.speaker is not None:
            self.speaker.silence()

    def _refuse_if_lost(self) -> None:
        """With one device lost, the other stays quiet too."""
        self._check()
        if self.lost:
            raise Refused(self.lost)

    def deliver(self, samples: Samples | None, code: int, deadline: float) -> Delivery:
        """As soon as can be, and returns once it is done. Raises Refused where nothing was done."""
        self._refuse_if_lost()
        starts_at = self._start_sound(samples, deadline)
        return self._pulse(code, starts_at, self._settings.max_late_ms / 1000)

    def _start_sound(self, samples: Samples | None, deadline: float) -> float:
        now = time.perf_counter()
        if self.speaker is None or samples is None:
            if now > deadline:
                raise Refused("late")
            return now
        if self.speaker.is_playing:
            raise Refused("busy")
        playback = self.speaker.queue(samples, None, deadline)
        playback.decided.wait(max(deadline - now, 0))
        playback.take_back("late")
        if playback.starts_at is None:
            raise Refused(playback.refusal or "late")
        return playback.starts_at

    def needs_s(self) -> float:
        """How far ahead a moment must lie, if it is booked right now."""
        if self.speaker is None:
            return max(-self._pulse_delay_s, 0.0)
        return max(self.speaker.next_frame_at - time.perf_counter(), 0.0)

    def most_need_s(self) -> float:
        """What `needs_s` is just after the card has taken a block."""
        return self.needs_s() if self.speaker is None else self.speaker.buffer_s + self.speaker.block_s

    def book(self, samples: Samples | None, code: int, due_at: float) -> Booking:
        """Does not wait: call `advance` every millisecond as `pulse_at` comes near. Raises Refused."""
        self._refuse_if_lost()
        playback = None if self.speaker is None or samples is None else self.speaker.queue(samples, due_at)
        return Booking(due_at, due_at + self._pulse_delay_s, code, playback)

    def advance(self, booking: Booking) -> Delivery | None:
        """None while it still waits. Raises Refused where nothing was done."""
        now, playback = time.perf_counter(), booking.playback
        if playback is not None and now >= booking.due_at:
            playback.take_back("stalled")
        if refusal := booking.refusal or (playback and playback.refusal):
            raise Refused(refusal)
        if now < booking.pulse_at - _LAST_SLEEP_S:
            return None
        if playback is None:
            return self._pulse_alone(booking)
        if playback.starts_at is None:
            return None
        return self._pulse(booking.code, playback.starts_at, _PULSE_SLIP_S)

    def _pulse_alone(self, booking: Booking) -> Delivery:
        """The pulse is the stimulus here, so a late one drops the trial. Code 0 takes the same steps."""
        now = _sleep_until(booking.pulse_at)
        if now > booking.pulse_at + _PULSE_SLIP_S:
            raise Refused("stalled")
        return self._raise_lines(booking.code, now - self._pulse_delay_s, now)

    def _pulse(self, code: int, starts_at: float, slip_s: float) -> Delivery:
        if self._settings.serial_port is None or not code:
            return Delivery(starts_at, None, None)
        now = _sleep_until(starts_at + self._pulse_delay_s)
        if (
            now > starts_at + max(self._pulse_delay_s, 0) + slip_s
        ):  # a mark far from its sound is worse than none
            return Delivery(starts_at, "late", None)
        return self._raise_lines(code, starts_at, now)

    def _raise_lines(self, code: int, starts_at: float, now: float) -> Delivery:
        if not code:
            return Delivery(starts_at, None, None)
        if self.box is not None:
            try:
                was_sent = self.box.pulse(code)
                return (
                    Delivery(starts_at, "sent", now - starts_at)
                    if was_sent
                    else Delivery(starts_at, "refused", None)
                )
            except InputError as error:
                self._lose("box", error)
        return Delivery(starts_at, "lost", None)

    @property
    def lost(self) -> str | None:
        """The reason for which trials are dropped while a device is gone."""
        return next((f"{name}_lost" for name in self._problems), None)


def _sleep_until(moment: float) -> float:
    """Returns the time of waking. `time.sleep` is the one wait that Windows does not round to 16 ms."""
    if (wait_s := moment - time.perf_counter()) > 0:
        time.sleep(wait_s)
    return time.perf_counter()
