"""The sound card and the trigger box as one: a sound, and a pulse timed to its start."""

import math
import time
from types import TracebackType
from typing import NamedTuple, Self

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.stimulator.audio import Speaker, find_device, output_devices
from rtspindle.stimulator.box import OneByteBox, open_box
from rtspindle.stimulator.gate import Refused
from rtspindle.stimulator.sounds import Samples

_RETRY_S = 2.0


class Delivery(NamedTuple):
    starts_at: float  # on time.perf_counter
    pulse: str | None  # sent, late, refused or lost; None where none was asked for
    pulse_offset_s: float | None  # from the sound's start


class Rig:
    """Opening raises InputError. After that, a lost device is a `problem` until `tend` has it back."""

    def __init__(self, settings: StimulatorSettings) -> None:
        if not settings.names_device:
            raise InputError(
                "No device is named. Set audio_device or serial_port under [stimulator], or give "
                "--audio-device or --serial-port. `rtspindle stimulate --list-devices` shows them."
            )
        self._settings = settings
        self._problems: dict[str, str] = {}
        self._retry_at = -math.inf
        self.device = find_device(settings.audio_device, output_devices()) if settings.audio_device else None
        self.speaker: Speaker | None = None
        self.box: OneByteBox | None = (
            open_box(settings.serial_port, settings) if settings.serial_port else None
        )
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

    def deliver(self, samples: Samples | None, code: int, deadline: float) -> Delivery:
        """Raises Refused where nothing was done. With one device lost, the other stays quiet too."""
        self._check()
        if self._problems:
            raise Refused(f"{next(iter(self._problems))}_lost")
        starts_at = self._start_sound(samples, deadline)
        if self.box is None or not code:
            return Delivery(starts_at, None, None)
        return self._pulse(self.box, code, starts_at)

    def _start_sound(self, samples: Samples | None, deadline: float) -> float:
        if self.speaker is None or samples is None:
            now = time.perf_counter()
            starts_at = now if now <= deadline else None
        elif self.speaker.is_playing:
            raise Refused("busy")
        else:
            starts_at = self.speaker.play(samples, deadline)
        if starts_at is None:
            raise Refused("late")
        return starts_at

    def _pulse(self, box: OneByteBox, code: int, starts_at: float) -> Delivery:
        due_at = starts_at + self._settings.pulse_delay_ms / 1000
        if (wait_s := due_at - time.perf_counter()) > 0:
            time.sleep(wait_s)
        offset_s = time.perf_counter() - starts_at
        # A mark far from its sound is worse than none.
        if 1000 * offset_s > max(self._settings.pulse_delay_ms, 0) + self._settings.max_late_ms:
            return Delivery(starts_at, "late", None)
        try:
            return (
                Delivery(starts_at, "sent", offset_s)
                if box.pulse(code)
                else Delivery(starts_at, "refused", None)
            )
        except InputError as error:
            self._lose("box", error)
            return Delivery(starts_at, "lost", None)
