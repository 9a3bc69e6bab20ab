"""One sound card, kept open and fed with silence, so that a sound can start on any frame."""

import collections
import math
import threading
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.stimulator.audio import Device, load_sounddevice, output_devices, restart_portaudio
from rtspindle.stimulator.card_clock import CardClock
from rtspindle.stimulator.sounds import Samples

_START_S = 5.0
_STALLED_S = 1.0
_FADE_S = 0.005
_SLIP_S = 0.0005  # the card's clock may be revised by this much from one block to the next


@dataclass
class Playback:
    """A sound that waits for the audio thread, which starts or refuses it unless it is taken back first."""

    samples: Samples
    due_at: float | None  # None for the next block
    deadline: float
    starts_at: float | None = None
    refusal: str | None = None
    position: int = 0  # negative while the start lies further on in the block
    fading: bool = False
    claim: threading.Lock = field(default_factory=threading.Lock)
    decided: threading.Event = field(default_factory=threading.Event)

    def take_back(self, reason: str) -> None:
        """Afterwards it has either a start or a refusal."""
        if self.claim.acquire(blocking=False):
            self.refusal = reason
            self.decided.set()
        self.decided.wait(_STALLED_S)


class Speaker:
    """Times are on `time.perf_counter`. Faults raise InputError."""

    def __init__(self, device: Device, settings: StimulatorSettings) -> None:
        self.device = device
        self._waiting: collections.deque[Playback] = collections.deque()
        self._playing: Playback | None = None
        self._filled_at = time.perf_counter()
        self._longest_break_s = (settings.audio_buffer_ms + settings.max_late_ms) / 1000
        self._frames = 0
        self._clock = CardClock(device.rate_hz)
        self.block_s = 0.0
        self.next_frame_at = math.nan  # the soonest that a sound queued now could start
        self.underruns = 0
        sounddevice = load_sounddevice()
        try:
            self._stream = sounddevice.OutputStream(
                device=device.index,
                samplerate=device.rate_hz,
                channels=min(device.channels, 2),
                dtype="float32",
                latency=settings.audio_buffer_ms / 1000,
                dither_off=True,
                # Or WASAPI refuses two channels on a card that Windows has set up for more.
                extra_settings=sounddevice.WasapiSettings(auto_convert=True) if device.is_wasapi else None,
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
        sounddevice = load_sounddevice()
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

    def _fill(self, out: Samples, frames: int, times: Any, status: Any) -> None:
        now = time.perf_counter()
        has_stalled = now - self._filled_at > self._longest_break_s
        if has_stalled:
            self._playing = None  # the rest would be heard as a second, stale sound
        ran_dry = has_stalled or status.output_underflow  # a sound server may not flag it
        self.underruns += ran_dry
        self._clock.note(now, self._frames, frames, self._ahead_s(times, frames), ran_dry=ran_dry)
        block_at = self._clock.time_of(self._frames)
        out.fill(0)
        free_from = self._go_on(out)
        if self._waiting and self._start(now, block_at, frames, free_from):
            self._go_on(out)
        self._filled_at = now
        self._frames += frames
        self.block_s = frames / self.device.rate_hz
        self.next_frame_at = block_at + self.block_s

    def _ahead_s(self, times: Any, frames: int) -> float:
        ahead_s: float = times.outputBufferDacTime - times.currentTime
        if self.device.is_directsound:  # it leaves the buffer out, and counts only a request's earlier pieces
            return self.buffer_s + ahead_s
        # Some drivers leave these times at zero, and MME gives next to nothing when its buffer is full.
        return ahead_s if frames / self.device.rate_hz / 2 < ahead_s < 2 else self.buffer_s

    def _go_on(self, out: Samples) -> int:
        """Write the block's share of the playing sound. Returns the first frame that it leaves free."""
        if (playback := self._playing) is None:
            return 0
        first, frames = max(-playback.position, 0), len(out)
        part = playback.samples[playback.position + first : playback.position + frames]
        out[first : first + len(part)] = part[:, : out.shape[1]]
        playback.position += frames
        if playback.fading:
            out *= np.maximum(1 - np.arange(frames) / min(frames, _FADE_S * self.device.rate_hz), 0)[:, None]
        if playback.fading or playback.position >= len(playback.samples):
            self._playing = None
        return first + len(part)

    def _start(self, now: float, block_at: float, frames: int, free_from: int) -> bool:
        while self._waiting and self._waiting[0].claim.locked():  # taken back
            self._waiting.popleft()
        if not self._waiting:
            return False
        playback, rate_hz = self._waiting[0], self.device.rate_hz
        first = 0 if playback.due_at is None else max(round((playback.due_at - block_at) * rate_hz), 0)
        if first >= frames or not playback.claim.acquire(blocking=False):
            return False
        if playback.due_at is None and now > playback.deadline:
            playback.refusal = "late"
        elif playback.due_at is not None and (
            block_at > playback.due_at + _SLIP_S or now > block_at or not self._clock.is_settled
        ):
            playback.refusal = "stalled"
        elif first < free_from:
            playback.refusal = "busy"
        else:
            playback.position, playback.starts_at = -first, block_at + first / rate_hz
            self._playing = playback
        playback.decided.set()
        return playback.refusal is None

    def queue(self, samples: Samples, due_at: float | None, deadline: float = math.inf) -> Playback:
        """Does not wait. Sounds must be queued in the order in which they start."""
        playback = Playback(samples, due_at, deadline)
        self._waiting.append(playback)
        return playback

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
