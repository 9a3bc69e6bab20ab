"""One named sound card, kept open and fed with silence, so that a sound starts in the next block."""

import collections
import contextlib
import re
import threading
import time
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.stimulator.sounds import Samples

_START_S = 5.0
_STALLED_S = 1.0
_FADE_S = 0.005
_ALIASES = ("default", "sysdefault", "pulse", "pipewire", "microsoft sound mapper", "primary sound driver")


def _sounddevice() -> ModuleType:
    try:
        import sounddevice
    except Exception as error:  # OSError without the library, PortAudioError if it cannot start
        raise InputError(
            f"Sound needs PortAudio: {error}. On Debian or Ubuntu, install libportaudio2."
        ) from None
    return sounddevice


def restart_portaudio() -> bool:
    """It lists devices only as it starts, and sounddevice's way to restart it is private. False without."""
    sounddevice = _sounddevice()
    if not (hasattr(sounddevice, "_terminate") and hasattr(sounddevice, "_initialize")):
        return False  # a card that returns under its old number is still found
    with contextlib.suppress(sounddevice.PortAudioError):
        sounddevice._terminate()
    sounddevice._initialize()
    return True


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    host: str
    rate_hz: float
    channels: int

    @property
    def label(self) -> str:
        """Names the device from one day to the next: ALSA's card numbers change with every plugging."""
        return re.sub(r" \(hw:\d+,(\d+)\)", r" #\1", f"{self.name}, {self.host}")

    @property
    def follows_system(self) -> bool:
        return self.name.casefold().split(" - ")[0] in _ALIASES


def output_devices() -> list[Device]:
    sounddevice = _sounddevice()
    return [
        Device(
            each["index"],
            each["name"],
            sounddevice.query_hostapis(each["hostapi"])["name"],
            each["default_samplerate"],
            each["max_output_channels"],
        )
        for each in sounddevice.query_devices()
        if each["max_output_channels"]
    ]


def find_device(wanted: str, devices: list[Device]) -> Device:
    """The device of that name, or the only one whose name holds it. Never another in its place."""
    text = wanted.casefold()
    exact = [each for each in devices if text in (each.name.casefold(), each.label.casefold())]
    found = exact or [each for each in devices if text in each.label.casefold()]
    if len(found) == 1:
        return found[0]
    choices = "; ".join(f'"{each.label}"' for each in found or devices)
    if found:
        raise InputError(f'Several sound outputs match "{wanted}": {choices}. Give one in full.')
    raise InputError(
        f'No sound output "{wanted}". This computer has {choices or "none"}. Plug it in or pick one.'
    )


@dataclass
class _Playback:
    samples: Samples
    deadline: float
    position: int = 0
    starts_at: float | None = None
    fading: bool = False
    taken: threading.Event = field(default_factory=threading.Event)


class Speaker:
    """Times are on `time.perf_counter`. Faults raise InputError."""

    def __init__(self, device: Device, settings: StimulatorSettings) -> None:
        self.device = device
        self._waiting: collections.deque[_Playback] = collections.deque()
        self._playing: _Playback | None = None
        self._filled_at = time.perf_counter()
        self._longest_break_s = (settings.audio_buffer_ms + settings.max_late_ms) / 1000
        self._frames = 0
        self.underruns = 0
        sounddevice = _sounddevice()
        try:
            self._stream = sounddevice.OutputStream(
                device=device.index,
                samplerate=device.rate_hz,
                channels=min(device.channels, 2),
                dtype="float32",
                latency=settings.audio_buffer_ms / 1000,
                dither_off=True,
                callback=self._fill,
            )
            self.buffer_s = float(self._stream.latency)
            self._stream.start()
        except sounddevice.PortAudioError as error:
            raise InputError(
                f'Cannot open the sound output "{device.label}": {error}. Close other programs that use it.'
            ) from None
        self._wait_until_running()

    @classmethod
    def reopen(cls, device: Device, settings: StimulatorSettings) -> "Speaker":
        sounddevice = _sounddevice()
        try:
            restart_portaudio()
            same = [each for each in output_devices() if each.label == device.label]
        except sounddevice.PortAudioError:
            same = []
        if len(same) != 1 or same[0].rate_hz != device.rate_hz:
            raise _lost(device)
        return cls(same[0], settings)

    def _wait_until_running(self) -> None:
        """The first blocks only fill the buffer; a sound server may take seconds to start draining it."""
        deadline = time.perf_counter() + _START_S
        while self._frames < (3 * self.buffer_s + 0.1) * self.device.rate_hz:
            if time.perf_counter() > deadline:
                self.close()
                raise InputError(f'The sound output "{self.device.label}" takes no sound. Pick another.')
            time.sleep(0.01)
        self.underruns = 0

    def _fill(self, out: Samples, frames: int, clock: Any, status: Any) -> None:
        now = time.perf_counter()
        has_stalled = now - self._filled_at > self._longest_break_s
        if has_stalled:
            self._playing = None  # the rest would be heard as a second, stale sound
        self._filled_at = now
        self._frames += frames
        self.underruns += has_stalled or status.output_underflow  # a sound server may not flag it
        out.fill(0)
        if self._waiting:
            self._start(now, clock)
        if (playback := self._playing) is None:
            return
        block = playback.samples[playback.position : playback.position + frames]
        out[: len(block)] = block[:, : out.shape[1]]
        playback.position += frames
        if playback.fading:
            out *= np.maximum(1 - np.arange(frames) / min(frames, _FADE_S * self.device.rate_hz), 0)[:, None]
        if playback.fading or playback.position >= len(playback.samples):
            self._playing = None

    def _start(self, now: float, clock: Any) -> None:
        try:
            playback = self._waiting.pop()
        except IndexError:
            return  # `play` took it back
        if now <= playback.deadline:
            ahead_s = clock.outputBufferDacTime - clock.currentTime
            # Some drivers leave these times at zero.
            known = clock.outputBufferDacTime and 0 <= ahead_s < 2
            playback.starts_at = now + (ahead_s if known else self.buffer_s)
            self._playing = playback
        playback.taken.set()

    def play(self, samples: Samples, deadline: float) -> float | None:
        """When the sound will leave the card. None if `deadline` passed first: it is then never played."""
        playback = _Playback(samples, deadline)
        self._waiting.append(playback)
        if not playback.taken.wait(max(deadline - time.perf_counter(), 0)):
            try:
                self._waiting.pop()
            except IndexError:
                playback.taken.wait(_STALLED_S)
        return playback.starts_at

    @property
    def is_playing(self) -> bool:
        return self._playing is not None

    def silence(self) -> None:
        if (playback := self._playing) is not None:
            playback.fading = True

    def check(self) -> None:
        if time.perf_counter() - self._filled_at > _STALLED_S:
            time.sleep(0.1)  # we may have been held up together with the audio thread
        if time.perf_counter() - self._filled_at > _STALLED_S or not self._stream.active:
            raise _lost(self.device)

    def close(self) -> None:
        if self.is_playing:
            self.silence()
            time.sleep(2 * self.buffer_s)
        self._stream.abort()
        self._stream.close()


def _lost(device: Device) -> InputError:
    return InputError(f'Lost the sound output "{device.label}". Check its cable.')
