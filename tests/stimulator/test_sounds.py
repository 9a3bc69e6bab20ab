import contextlib
import wave

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from rtspindle.config.sound import SoundSettings
from rtspindle.errors import InputError
from rtspindle.stimulator.sounds import build_sounds, steady_sound

RATE = 48_000


def build(rate_hz=RATE, **settings):
    return build_sounds(SoundSettings(**settings), rate_hz)[0]


def cue(path):
    return build(kind="cues", cue_files=(str(path),))


def rms(samples):
    return np.sqrt(np.mean(samples.astype(float) ** 2))


def word(rate_hz):
    time_s = np.arange(round(0.4 * rate_hz)) / rate_hz
    return 0.5 * np.cos(2 * np.pi * 500 * time_s) * (1 - time_s)


@pytest.mark.parametrize("kind", ["pink_noise", "tone", "modulated_noise"])
def test_each_sound_has_unit_rms_and_raised_cosine_ramps(kind):
    plain, ramped = (build(kind=kind, duration_s=0.5, ramp_s=ramp_s)[:, 0] for ramp_s in (0, 0.02))
    assert len(plain) == RATE // 2
    assert rms(plain) == pytest.approx(1, rel=1e-4)
    np.testing.assert_allclose(ramped, plain * signal.windows.tukey(len(plain), 0.08), atol=0.01)
    assert rms(steady_sound(SoundSettings(kind=kind), RATE, 5)) == pytest.approx(1, rel=0.02)


def test_pink_noise_has_equal_power_in_each_octave_and_is_the_same_each_time():
    noise = build(duration_s=5)[:, 0]
    frequency, power = signal.welch(noise, RATE, nperseg=16_384)
    octaves = [power[(frequency >= low) & (frequency < 2 * low)].sum() for low in 100 * 2 ** np.arange(7)]
    assert np.ptp(10 * np.log10(octaves)) < 1
    np.testing.assert_array_equal(noise, build(duration_s=5)[:, 0])


def test_a_tone_has_its_pitch_and_modulated_noise_its_rhythm():
    tone = build(kind="tone", frequency_hz=440, duration_s=1)[:, 0]
    assert np.argmax(np.abs(np.fft.rfft(tone))) == 440
    envelope = np.abs(signal.hilbert(build(kind="modulated_noise", duration_s=1)[:, 0]))
    assert np.argmax(np.abs(np.fft.rfft(envelope - envelope.mean()))) == 12


def test_a_tone_that_the_card_would_alias_is_refused():
    with pytest.raises(InputError, match="Lower frequency_hz"):
        build(16_000, kind="tone", frequency_hz=9000)


def write_24_bit(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 3, RATE, 0, "NONE", ""))
        file.writeframes((word(RATE) * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())


SAVED_AS = {
    "16-bit": lambda path: wavfile.write(path, RATE, (word(RATE) * 2**15).astype(np.int16)),
    "8-bit": lambda path: wavfile.write(path, RATE, np.round(word(RATE) * 128 + 128).astype(np.uint8)),
    "24-bit": write_24_bit,
    "quiet": lambda path: wavfile.write(path, RATE, word(RATE) / 300),
    "22 kHz": lambda path: wavfile.write(path, 22_050, word(22_050)),
    "stereo": lambda path: wavfile.write(path, RATE, np.column_stack([word(RATE)] * 2)),
    "padded": lambda path: wavfile.write(path, RATE, np.pad(word(RATE), RATE)),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_cue_sounds_the_same_however_it_was_saved(form, tmp_path):
    SAVED_AS[form](tmp_path / "cue.wav")
    sound = cue(tmp_path / "cue.wav")
    assert len(sound) == pytest.approx(0.4 * RATE, abs=2)
    expected = word(RATE) / rms(word(RATE))
    np.testing.assert_allclose(sound[500:18_000, -1], expected[500:18_000], atol=0.03)


def test_a_cue_for_one_ear_stays_there_at_the_stated_level(tmp_path):
    wavfile.write(tmp_path / "cue.wav", RATE, np.column_stack([0 * word(RATE), word(RATE)]))
    assert [rms(ear) for ear in cue(tmp_path / "cue.wav").T] == pytest.approx([0, 1], abs=0.02)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros(1000), "is silent"),
        (np.zeros(0), "mono or stereo"),
        (np.ones((1000, 6)), "mono or stereo"),
        (np.array([0.1, np.nan]), "not sound"),
        (np.tile(word(8000), 80), "over 30 s"),
    ],
)
def test_a_cue_that_is_no_use_is_refused(samples, message, tmp_path):
    wavfile.write(tmp_path / "cue.wav", 8000, samples)
    with pytest.raises(InputError, match=message):
        cue(tmp_path / "cue.wav")


def test_a_missing_cut_or_misnamed_cue_is_refused(tmp_path):
    path = tmp_path / "cue.wav"
    with pytest.raises(InputError, match="no cue file"):
        cue(path)
    SAVED_AS["16-bit"](path)
    for content in (path.read_bytes()[:9000], b"ID3\x03 an MP3 file", b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match="Save it again"):
            cue(path)


def test_a_damaged_header_gives_a_sound_or_a_message(tmp_path):
    path = tmp_path / "cue.wav"
    wavfile.write(path, 8000, (word(8000)[:200] * 2**15).astype(np.int16))
    clean = path.read_bytes()
    for position in range(44):
        for value in (0, 3, 255):
            path.write_bytes(clean[:position] + bytes([value]) + clean[position + 1 :])
            with contextlib.suppress(InputError):
                assert np.isfinite(cue(path)).all()
