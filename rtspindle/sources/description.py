"""What a stream's XML says of its channels. A live stream and its XDF file carry the same text."""

import math
import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

from rtspindle.markup import child_text, parse_xml
from rtspindle.sources.channels import fold
from rtspindle.sources.units import counted_unit
from rtspindle.text import decode, printable

_UNIT_TAGS = ("unit", "units")
# Brain Products' name, EGI's, and their likes. A "gain" or a "resolution" may mean other things.
_SCALE_TAGS = ("scaling_factor", "conversion", "scale_factor", "scalingfactor", "scalefactor", "scale")
# liblsl writes these, and XML forbids them.
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|&#0?([0-9]|[12][0-9]|3[01]);")


class Channel(NamedTuple):
    """Any of these may be empty. A stated scale factor is part of the unit."""

    label: str
    unit: str
    kind: str


def parse_description(xml: bytes, name: str) -> Element:
    return parse_xml(_CONTROL.sub(" ", decode(xml)), name)


def channel_elements(info: Element) -> list[Element]:
    """The XDF convention is desc/channels/channel, but some programs leave out the middle level."""
    return info.findall("desc/channels/channel") or info.findall("desc/channel")


def read_channels(info: Element, count: int) -> list[Channel]:
    """One for each channel that is sent, however many are described."""
    described = channel_elements(info)[:count]
    stream_unit = child_text(info, *(f"desc/{tag}" for tag in _UNIT_TAGS))
    stream_scale = child_text(info, *(f"desc/{tag}" for tag in _SCALE_TAGS))
    if child_text(info, "channel_format").startswith("int"):
        # BrainAmp's program states this for its floats too, which it has already scaled.
        stream_scale = stream_scale or child_text(info, "desc/amplifier/settings/resolutionfactor")
    channels, reference = [], _subtracted_reference(info)
    for element in described + [Element("channel")] * (count - len(described)):
        label, unit = child_text(element, "label", "name"), child_text(element, *_UNIT_TAGS) or stream_unit
        unit = counted_unit(printable(unit), _number(child_text(element, *_SCALE_TAGS) or stream_scale))
        kind = "reference" if label and label == reference else printable(child_text(element, "type"))
        channels.append(Channel(printable(label), unit, kind))
    return channels


def _subtracted_reference(info: Element) -> str:
    """The label of the one electrode that has been subtracted from all, and so from itself."""
    labels = [(label.text or "").strip() for label in info.iterfind("desc/reference/label")]
    is_subtracted = fold(child_text(info, "desc/reference/subtracted")) in ("yes", "true")
    return labels[0] if is_subtracted and len(labels) == 1 else ""


def _number(text: str) -> float:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return 1.0
    return number if math.isfinite(number) and 1e-30 < abs(number) < 1e30 else 1.0
