"""Finding LSL streams, and reading what they say about themselves."""

import os
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import pylsl

from rtspindle.errors import InputError
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.description import channel_elements, parse_description, read_channels
from rtspindle.sources.recording import RATE_RANGE_HZ

# liblsl asks the known peers only 0.5 s after it has asked everyone.
SWEEP_S = 0.75
_METADATA_TIMEOUT_S = 3.0
LONGEST_BUFFER_S = 3600
_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


class Stream(NamedTuple):
    """A stream's metadata. A label, unit or type is there for every channel; the last two may be empty."""

    name: str
    type: str
    host: str
    source_id: str
    uid: str
    rate_hz: float
    labels: tuple[str, ...]
    units: tuple[str, ...]
    types: tuple[str, ...]
    described_channels: int
    inlet: pylsl.StreamInlet  # takes no samples until it is first pulled
    found: pylsl.StreamInfo = None  # opens another


def keep_lsl_on_this_machine() -> None:
    """Call before any other use of LSL. It overrides every configuration file."""
    _configure("loopback.cfg")


def use_lab_lsl_config() -> None:
    """Leave the lab's configuration file in force. Without one, keep liblsl's log off the terminal."""
    if lab_lsl_config() is None:
        _configure("quiet.cfg")


def lab_lsl_config() -> Path | None:
    """The file that liblsl will read."""
    if named := os.environ.get("LSLAPICFG"):
        if not Path(named).is_file():
            # liblsl would fall back to the whole network without a word.
            raise InputError(f'LSLAPICFG names "{named}", which is not a file. Correct it or unset it.')
        return Path(named)
    usual = (Path(os.path.expanduser(path)) for path in _CONFIG_FILES)  # noqa: PTH111 (Path's can raise)
    return next((path for path in usual if path.is_file()), None)


def _configure(name: str) -> None:
    path = Path(__file__).with_name(name)
    try:
        pylsl.set_config_content(path.read_text(encoding="ascii"))
    except NotImplementedError:  # liblsl before 1.17.7, such as conda-forge's, reads only files
        os.environ["LSLAPICFG"] = str(path)


def visible_streams(wait_s: float = SWEEP_S) -> list[pylsl.StreamInfo]:
    return sorted(pylsl.resolve_streams(wait_s), key=lambda info: (info.name(), info.uid()))


def buffer_s(info: pylsl.StreamInfo) -> int:
    """As much as fits in about 200 MB, up to an hour: a sped-up stream fills minutes in a moment."""
    values_per_s = info.nominal_srate() * (info.channel_count() + 24)
    return round(min(max(25e6 / values_per_s, 30), LONGEST_BUFFER_S)) if values_per_s > 0 else 1


def open_inlet(found: pylsl.StreamInfo, *, one_by_one: bool = False) -> pylsl.StreamInlet:
    """Raises RuntimeError where the stream does not answer."""
    # liblsl's own recovery would go on, unseen, with a restarted stream whose channels have moved.
    inlet = pylsl.StreamInlet(found, max_buflen=buffer_s(found), max_chunklen=int(one_by_one), recover=False)
    inlet.info(_METADATA_TIMEOUT_S)  # Without this, a first pull from a dead outlet would hang.
    return inlet


def describe(found: pylsl.StreamInfo) -> Stream | None:
    """Fetch the full metadata, or None where the stream does not answer."""
    try:
        inlet = open_inlet(found)
        info = inlet.info(_METADATA_TIMEOUT_S)
    except RuntimeError:  # pylsl's TimeoutError and LostError
        return None
    description = _description(info)
    channels = read_channels(description, info.channel_count())
    return Stream(
        name=info.name(),
        type=info.type(),
        host=info.hostname(),
        source_id=info.source_id(),
        uid=info.uid(),
        rate_hz=info.nominal_srate(),
        labels=tuple(unique_labels([channel.label for channel in channels])),
        units=tuple(channel.unit for channel in channels),
        types=tuple(channel.kind for channel in channels),
        described_channels=len(channel_elements(description)),
        inlet=inlet,
        found=found,
    )


def _description(info: pylsl.StreamInfo) -> Element:
    try:
        xml = info.as_xml().encode()
    except UnicodeDecodeError as error:  # a program on Windows may write µV in its own code page
        xml = error.object
    try:
        return parse_description(xml, "")
    except InputError:  # Its channels can still be chosen by number.
        return Element("info")


def why_unusable(info: pylsl.StreamInfo) -> str | None:
    rate_hz, (low, high) = info.nominal_srate(), RATE_RANGE_HZ
    if info.channel_format() == pylsl.cf_string:
        return "carries text, not a signal"
    if not rate_hz > 0:
        return "has an irregular sample rate"
    if not info.channel_count():
        return "has no channels"
    if not low <= rate_hz <= high:
        return f"runs at {rate_hz:g} Hz, and spindle detection needs {low:g} to {high:g} Hz"
    return None
