"""The sounds, built before the night: frames x channels, with an RMS of 1 before their ramps."""

import math
import struct
import warnings
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from rtspindle.config.sound import SoundSettings
from rtspindle.errors import InputError

Samples = NDArray[np.float32]

# A rectangular click for `latency`: it passes an EEG amplifier's filters, as a tone would not.
PROBE = "latency_probe"
PROBE_S = 0.03

_NOISE_BAND_HZ = (20.0, 16_000.0)
_SILENCE = 10 ** (-50 / 20)  # of the cue's peak
_MAX_CUE_BYTES = 50_000_000
_MAX_CUE_S = 30.0
_MAX_TOTAL_S = 1200.0


def build_sounds(settings: SoundSettings, rate_hz: float) -> list[Samples]:
    """One buffer for each of `settings.names`."""
    return [_ramped(sound, round(settings.ramp_s * rate_hz)) for sound in _unramped(settings, rate_hz)]


def steady_sound(settings: SoundSettings, rate_hz: float, duration_s: float) -> Samples:
    """The same sound held for long enough to read a sound meter."""
    sounds = _unramped(msgspec.structs.replace(settings, duration_s=duration_s), rate_hz)
    channels = max(sound.shape[1] for sound in sounds)
    joined = np.concatenate([np.broadcast_to(sound, (len(sound), channels)) for sound in sounds])
    return _ramped(np.resize(joined, (round(duration_s * rate_hz), channels)), round(0.05 * rate_hz))


def probe_sound(rate_hz: float) -> Samples:
    return np.ones((round(PROBE_S * rate_hz), 1), np.float32)


def headroom_dbfs(sound: Samples) -> float:
    """The highest level at which the sound does not clip."""
    return -20 * math.log10(float(np.abs(sound).max()))


def _unramped(settings: SoundSettings, rate_hz: float) -> list[Samples]:
    if settings.kind != "cues":
        return [_unit_rms(_synthesize(settings, rate_hz)[:, None])]
    cues, total_s = [], 0.0
    for path in settings.cue_files:
        cues.append(_unit_rms(_read_cue(Path(path), rate_hz)))
        total_s += len(cues[-1]) / rate_hz
        if total_s > _MAX_TOTAL_S:
            raise InputError(
                f"The cues last over {_MAX_TOTAL_S / 60:g} minutes in all. List fewer cue_files."
            )
    return cues


def _synthesize(settings: SoundSettings, rate_hz: float) -> NDArray[np.float64]:
    time_s = np.arange(round(settings.duration_s * rate_hz)) / rate_hz
    if settings.kind == "tone":
        if settings.frequency_hz >= rate_hz / 2:
            raise InputError(
                f"The sound card runs at {rate_hz:g} Hz and cannot play {settings.frequency_hz:g} Hz. "
                "Lower frequency_hz."
            )
        return np.sin(2 * np.pi * settings.frequency_hz * time_s)
    noise = _pink_noise(len(time_s), rate_hz)
    if settings.kind == "modulated_noise":
        noise *= 1 - np.cos(2 * np.pi * settings.modulation_hz * time_s)
    return noise


def _pink_noise(frames: int, rate_hz: float) -> NDArray[np.float64]:
    """The same burst at every trial and on every night, so that trials differ only in the sleeper."""
    frequency_hz = np.fft.rfftfreq(frames, 1 / rate_hz)
    low_hz, high_hz = _NOISE_BAND_HZ
    band = (frequency_hz >= low_hz) & (frequency_hz <= min(high_hz, 0.45 * rate_hz))
    phases = np.random.default_rng(0).random(band.sum())
    spectrum = np.zeros(len(frequency_hz), complex)
    spectrum[band] = np.exp(2j * np.pi * phases) / np.sqrt(frequency_hz[band])
    return np.fft.irfft(spectrum, frames)


def _read_cue(path: Path, rate_hz: float) -> NDArray[np.float64]:
    from scipy.signal import resample_poly

    file_rate_hz, samples = _read_wav(path)
    samples = samples - np.median(samples, axis=0)  # 8-bit files rest at 128
    envelope = np.abs(samples).max(axis=1)
    audible = np.flatnonzero(envelope > _SILENCE * envelope.max())
    if len(audible) == 0 or audible[-1] - audible[0] < 0.005 * file_rate_hz:
        raise InputError(f"The cue {path} is silent, or shorter than 5 ms. Replace it.")
    # Silence at the ends would part the sound from its pulse, and make padded cues louder.
    samples = samples[audible[0] : audible[-1] + 1]
    if len(samples) > _MAX_CUE_S * file_rate_hz:
        raise InputError(f"The cue {path} lasts over {_MAX_CUE_S:g} s. Shorten it.")
    return resample_poly(samples, round(rate_hz), file_rate_hz, axis=0)


def _read_wav(path: Path) -> tuple[int, NDArray[np.float64]]:
    from scipy.io import wavfile

    if not path.is_file():
        raise InputError(f"There is no cue file {path}. Correct cue_files.")
    if path.stat().st_size > _MAX_CUE_BYTES:
        raise InputError(f"The cue {path} is over {_MAX_CUE_BYTES // 1_000_000} MB. Shorten it.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # chunks that editors add
            warnings.filterwarnings("error", "Reached EOF prematurely")
            rate_hz, samples = wavfile.read(path)
    # SciPy lets a damaged header through as any of these.
    except (ValueError, TypeError, ArithmeticError, NameError, MemoryError, struct.error, Warning) as error:
        raise InputError(f"Cannot read the cue {path}: {error} Save it again as a PCM WAV file.") from None
    if samples.ndim == 1:
        samples = samples[:, None]
    if not (len(samples) and samples.shape[1] <= 2 and 4000 <= rate_hz <= 384_000):
        raise InputError(f"The cue {path} must hold mono or stereo sound at 4 to 384 kHz. Save it again.")
    if not (np.abs(samples) < 2.0**64).all():
        raise InputError(f"The cue {path} holds values that are not sound. Save it again.")
    return rate_hz, samples.astype(np.float64)


def _unit_rms(samples: NDArray[np.float64]) -> Samples:
    """Scaled by the louder ear."""
    return (samples / np.sqrt(np.mean(samples**2, axis=0).max())).astype(np.float32)


def _ramped(samples: Samples, ramp_frames: int) -> Samples:
    ramp_frames = min(ramp_frames, len(samples) // 2)
    ramp = np.sin(np.pi / 2 * (np.arange(ramp_frames) + 0.5) / max(ramp_frames, 1)) ** 2
    envelope = np.concatenate([ramp, np.ones(len(samples) - 2 * ramp_frames), ramp[::-1]])
    return (samples * envelope[:, None]).astype(np.float32)
