"""The sound outputs that PortAudio lists, and which one a name means."""

import contextlib
import itertools
import re
from dataclasses import dataclass
from types import ModuleType

from rtspindle.errors import InputError

_WASAPI, _DIRECTSOUND = "Windows WASAPI", "Windows DirectSound"
# Windows lists a card once for each of these, which all play through its mixer. WASAPI underlies the others.
_MIXER_HOSTS = (_WASAPI, _DIRECTSOUND, "MME")
# It lists the card once more, under other names. This takes it from all other programs, and gives no times.
_KERNEL_HOST = "Windows WDM-KS"
_MME_NAME_LENGTH = 31
_ALIASES = ("default", "sysdefault", "pulse", "pipewire", "microsoft sound mapper", "primary sound driver")


def load_sounddevice() -> ModuleType:
    try:
        import sounddevice
    except Exception as error:  # OSError without the library, PortAudioError if it cannot start
        raise InputError(
            f"Sound needs PortAudio: {error}. On Debian or Ubuntu, install libportaudio2."
        ) from None
    return sounddevice


def restart_portaudio() -> bool:
    """It lists devices only as it starts, and sounddevice's way to restart it is private. False without."""
    sounddevice = load_sounddevice()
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
    least_delay_s: float = 0.0  # as its driver states it

    @property
    def label(self) -> str:
        """Names the device from one day to the next: ALSA's card numbers change with every plugging."""
        return re.sub(r" \(hw:\d+,(\d+)\)", r" #\1", f"{self.name}, {self.host}")

    @property
    def is_wasapi(self) -> bool:
        return self.host == _WASAPI

    @property
    def is_directsound(self) -> bool:
        return self.host == _DIRECTSOUND

    @property
    def follows_system(self) -> bool:
        return self.name.casefold().split(" - ")[0] in _ALIASES


def output_devices() -> list[Device]:
    sounddevice = load_sounddevice()
    return [
        Device(
            each["index"],
            each["name"],
            sounddevice.query_hostapis(each["hostapi"])["name"],
            each["default_samplerate"],
            each["max_output_channels"],
            each["default_low_output_latency"],
        )
        for each in sounddevice.query_devices()
        if each["max_output_channels"]
    ]


def card_name(label: str) -> str:
    """What one card's labels share under every host API. MME cuts a name short."""
    return label.rpartition(", ")[0][:_MME_NAME_LENGTH].rstrip()


def is_same_output(label: str, other: str) -> bool:
    """Whether a sound is as loud through the one as through the other."""
    (name, _, host), (other_name, _, other_host) = label.rpartition(", "), other.rpartition(", ")
    if host == other_host or not {host, other_host} <= set(_MIXER_HOSTS):
        return label == other
    return card_name(label) == card_name(other) if "MME" in (host, other_host) else name == other_name


def _quickest_of_one_card(found: list[Device]) -> Device | None:
    """None where they may be several cards."""
    mixed = [each for each in found if each.host != _KERNEL_HOST]
    pairs = itertools.combinations(mixed, 2)
    if not mixed or not all(a.host != b.host and is_same_output(a.label, b.label) for a, b in pairs):
        return None
    return min(mixed, key=lambda each: (each.least_delay_s, not each.is_wasapi))


def find_device(wanted: str, devices: list[Device]) -> Device:
    """The device of that name, or the only card whose name holds it. Never another in its place."""
    text = wanted.casefold()
    exact = [each for each in devices if text in (each.name.casefold(), each.label.casefold())]
    found = exact or [each for each in devices if text in each.label.casefold()]
    if len(found) == 1:
        return found[0]
    if quickest := _quickest_of_one_card(found):
        return quickest
    choices = "; ".join(f'"{each.label}"' for each in found or devices)
    if found:
        raise InputError(f'Several sound outputs match "{wanted}": {choices}. Give one in full.')
    raise InputError(
        f'No sound output "{wanted}". This computer has {choices or "none"}. Plug it in or pick one.'
    )
