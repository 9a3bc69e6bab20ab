"""Finding LSL streams, and reading what they say about themselves."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import pylsl

from rtspindle.errors import InputError

# Long enough for every outlet on a wired network to answer the first query.
ANSWER_S = 0.3
_METADATA_TIMEOUT_S = 3.0
_QUIET = "[log]\nlevel = -3\n"
_LOOPBACK = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
"""
_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_LOWER_TYPE = "translate(normalize-space(type),'ABCDEFGHIJKLMNOPQRSTUVWXYZ','abcdefghijklmnopqrstuvwxyz')"


class Stream(NamedTuple):
    """A stream's metadata. A label, unit or type is there for every channel; the last two may be empty."""

    name: str
    type: str
    host: str
    source_id: str
    uid: str
    rate_hz: float
    is_text: bool
    labels: tuple[str, ...]
    units: tuple[str, ...]
    types: tuple[str, ...]
    described_channels: int
    xml: str
    inlet: pylsl.StreamInlet  # takes no samples until it is first pulled


def keep_lsl_on_this_machine() -> None:
    """Call before any other use of LSL. It overrides every configuration file."""
    pylsl.set_config_content(_LOOPBACK + _QUIET)


def use_lab_lsl_config() -> None:
    """Leave the lab's configuration file in force. Without one, keep liblsl's log off the terminal."""
    named = os.environ.get("LSLAPICFG")
    if named and not Path(named).is_file():
        # liblsl would fall back to the whole network without a word.
        raise InputError(f'LSLAPICFG names "{named}", which is not a file. Correct it or unset it.')
    if not named and not any(os.path.isfile(os.path.expanduser(path)) for path in _CONFIG_FILES):  # noqa: PTH
        pylsl.set_config_content(_QUIET)


def _literal(text: str) -> str:
    """XPath 1.0 has no escapes, so an apostrophe has to be spliced in."""
    if "'" not in text:
        return f"'{text}'"
    return "concat('" + text.replace("'", "',\"'\",'") + "')"


def wanted_query(wanted: str | None) -> str:
    """Streams with this name, source id or type; with none given, streams of type EEG."""
    if wanted is None:
        return f"{_LOWER_TYPE}='eeg'"
    text = _literal(wanted)
    return f"(name={text} or source_id={text} or {_LOWER_TYPE}={_literal(wanted.lower())})"


def successor_query(stream: Stream) -> str:
    """The same amplifier after a restart. A namesake on another computer may be another bed."""
    query = f"(name={_literal(stream.name)} and hostname={_literal(stream.host)})"
    if stream.source_id:
        query += f" or (name={_literal(stream.name)} and source_id={_literal(stream.source_id)})"
    return f"({query})"


def find(query: str, timeout_s: float) -> list[pylsl.StreamInfo]:
    """Return soon after the first answer, but late enough to hear of a second stream."""
    first = pylsl.resolve_bypred(query, 1, timeout_s)
    return (pylsl.resolve_bypred(query, 1024, ANSWER_S) or first) if first else []


def buffer_s(info: pylsl.StreamInfo) -> int:
    """As much as fits in about 200 MB, up to an hour: a sped-up stream fills minutes in a moment."""
    values_per_s = info.nominal_srate() * (info.channel_count() + 24)
    return round(min(max(25e6 / values_per_s, 30), 3600)) if values_per_s > 0 else 1


def describe(found: pylsl.StreamInfo) -> Stream | None:
    """Fetch the full metadata, or None where the stream does not answer."""
    # liblsl's own recovery would go on, unseen, with a restarted stream whose channels have moved.
    inlet = pylsl.StreamInlet(found, max_buflen=buffer_s(found), recover=False)
    try:
        info = inlet.info(_METADATA_TIMEOUT_S)
    except RuntimeError:  # pylsl's TimeoutError and LostError
        return None
    count = info.channel_count()
    channels = _channel_elements(info)
    fields = [*map(_channel_fields, channels[:count]), *[("", "", "")] * (count - len(channels))]
    stream_unit = _child_text(info.desc(), "unit", "units")
    return Stream(
        name=info.name(),
        type=info.type(),
        host=info.hostname(),
        source_id=info.source_id(),
        uid=info.uid(),
        rate_hz=info.nominal_srate(),
        is_text=info.channel_format() == pylsl.cf_string,
        labels=tuple(label or f"Ch{number}" for number, (label, _, _) in enumerate(fields, 1)),
        units=tuple(unit or stream_unit for _, unit, _ in fields),
        types=tuple(kind for _, _, kind in fields),
        described_channels=len(channels),
        xml=info.as_xml(),
        inlet=inlet,
    )


def _children(element: pylsl.XMLElement) -> list[pylsl.XMLElement]:
    children, child = [], element.first_child()
    while not child.empty():
        children.append(child)
        child = child.next_sibling()
    return children


def _child_text(element: pylsl.XMLElement, *names: str) -> str:
    texts = {child.name().lower(): child.child_value().strip() for child in _children(element)}
    return next((texts[name] for name in names if texts.get(name)), "")


def _channel_elements(info: pylsl.StreamInfo) -> list[pylsl.XMLElement]:
    """The XDF convention is desc/channels/channel, but some programs leave out the middle level."""
    top = _children(info.desc())
    nested = [child for group in top if group.name().lower() == "channels" for child in _children(group)]
    return [element for element in nested or top if element.name().lower() == "channel"]


def _channel_fields(channel: pylsl.XMLElement) -> tuple[str, str, str]:
    label = _child_text(channel, "label", "name")
    return label, _child_text(channel, "unit", "units"), _child_text(channel, "type")


def why_unusable(stream: Stream) -> str | None:
    if stream.is_text:
        return "carries text, not a signal"
    if not (math.isfinite(stream.rate_hz) and stream.rate_hz > 0):
        return "has no regular sample rate"
    if not stream.labels:
        return "has no channels"
    if not 50 <= stream.rate_hz <= 10_000:
        return f"runs at {stream.rate_hz:g} Hz, outside the 50 to 10000 Hz that we accept"
    return None
