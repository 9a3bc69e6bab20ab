"""Which frame a sound starts on. The real Speaker, with a card whose blocks the test takes by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.stimulator import speaker as module
from rtspindle.stimulator.audio import Device

RATE_HZ = 48_000
BLOCK = 240
BUFFER_S = 0.02
SOUND = np.repeat(np.arange(1, 1001, dtype=np.float32)[:, None], 2, axis=1)


class Card:
    """Frame 0 leaves it at 100 s. `says_ahead_s` is what its driver tells of the buffer."""

    def __init__(self, monkeypatch, says_ahead_s=BUFFER_S, host="ALSA"):
        self.played, self.now, self._says_ahead_s = np.zeros(0), 100 - BUFFER_S, says_ahead_s
        stream = SimpleNamespace(latency=BUFFER_S, start=lambda: None)

        def open_stream(callback, **_):
            self._callback = callback
            return stream

        monkeypatch.setattr(module, "load_sounddevice", lambda: SimpleNamespace(OutputStream=open_stream))
        clock = SimpleNamespace(perf_counter=lambda: self.now, sleep=lambda _: self.take())
        monkeypatch.setattr(module, "time", clock)
        self.speaker = module.Speaker(Device(0, "card", host, RATE_HZ, 2), StimulatorSettings())

    def take(self, blocks=1, *, late_s=0.0, silence=0):
        for _ in range(blocks):
            self.played = np.r_[self.played, np.zeros(silence)]
            self.now = self.time_of(len(self.played)) - BUFFER_S + late_s
            times = SimpleNamespace(currentTime=7.0, outputBufferDacTime=7.0 + self._says_ahead_s)
            out = np.full((BLOCK, 2), np.nan, np.float32)
            self._callback(out, BLOCK, times, SimpleNamespace(output_underflow=bool(silence)))
            self.played = np.r_[self.played, out[:, 0]]

    def take_in_two(self):
        """As PortAudio splits a long request, adding the first piece's length to the second's time."""
        said_s = self._says_ahead_s
        self.take(late_s=BLOCK / RATE_HZ)
        self._says_ahead_s += BLOCK / RATE_HZ
        self.take()
        self._says_ahead_s = said_s

    def time_of(self, frame):
        return 100 + frame / RATE_HZ

    def queue(self, frames_ahead):
        frame = len(self.played) + frames_ahead
        return frame, self.speaker.queue(SOUND, self.time_of(frame))


@pytest.mark.parametrize("frames_ahead", [0, 1, 239, 240, 1234])
def test_a_sound_starts_whole_on_its_frame_though_the_callback_comes_late(monkeypatch, frames_ahead):
    card = Card(monkeypatch)
    frame, playback = card.queue(frames_ahead)
    for number in range(12):
        card.take(late_s=0.004 * (number % 3 != 1))
    assert np.flatnonzero(card.played).tolist() == list(range(frame, frame + 1000))
    assert card.played[frame : frame + 1000].tolist() == SOUND[:, 0].tolist()
    assert playback.starts_at == pytest.approx(card.time_of(frame), abs=1e-6)


@pytest.mark.parametrize(
    ("host", "says_ahead_s"), [("Windows DirectSound", 0), ("MME", 0.0008), ("other", 0)]
)
def test_a_driver_that_leaves_its_buffer_out_is_not_believed(monkeypatch, host, says_ahead_s):
    card = Card(monkeypatch, says_ahead_s, host)
    for _ in range(100 * (host == "Windows DirectSound")):
        card.take_in_two()
    frame, playback = len(card.played), card.speaker.queue(SOUND, None)
    card.take()
    assert playback.starts_at == pytest.approx(card.time_of(frame), abs=1.01 * BLOCK / RATE_HZ)


@pytest.mark.parametrize(("second_after", "refusal"), [(999, "busy"), (1000, None)])
def test_a_sound_may_follow_another_in_its_block_but_not_overlap_it(monkeypatch, second_after, refusal):
    card = Card(monkeypatch)
    card.queue(100)
    _, second = card.queue(100 + second_after)
    card.take(12)
    assert second.refusal == refusal
    assert np.count_nonzero(card.played) == (1000 if refusal else 2000)


@pytest.mark.parametrize("stall", [{"silence": 480}, {"silence": 48}, {"late_s": 0.03}])
def test_a_moment_that_a_stall_has_spoilt_is_never_played(monkeypatch, stall):
    card = Card(monkeypatch)
    _, playback = card.queue(200)
    card.take(**stall)
    card.take(10)
    assert (playback.refusal, playback.starts_at, card.played.any()) == ("stalled", None, False)


def test_a_sound_that_is_taken_back_makes_way_for_the_next(monkeypatch):
    card = Card(monkeypatch)
    _, first = card.queue(5000)
    first.take_back("cancelled")
    frame, second = card.queue(500)
    card.take(30)
    second.take_back("cancelled")
    assert (first.refusal, second.refusal) == ("cancelled", None)
    assert np.flatnonzero(card.played).tolist() == list(range(frame, frame + 1000))
