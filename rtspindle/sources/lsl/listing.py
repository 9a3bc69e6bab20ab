"""LSL streams, described for someone who has to choose one."""

from collections.abc import Iterator, Sequence

import pylsl

from rtspindle.errors import InputError
from rtspindle.sources.lsl.converter import stream_montage
from rtspindle.sources.lsl.streams import Stream, describe, why_unusable
from rtspindle.sources.units import microvolts_per_unit
from rtspindle.text import listing, printable

_UNIT_NAMES = {1.0: "µV", 1e3: "mV", 1e6: "V"}


def stream_lines(visible: Sequence[pylsl.StreamInfo]) -> Iterator[str]:
    if not visible:
        yield "No LSL stream is in sight. Start the amplifier's LSL program, or `rtspindle play FILE`."
        yield "If it runs on another computer, check that both are on one network, and their firewalls."
    for info in visible:
        count, rate_hz = info.channel_count(), info.nominal_srate()
        yield (
            f'"{printable(info.name(), 200)}": type {printable(info.type()) or "none"}, '
            f"{count} channel{'s' * (count != 1)}{f' at {rate_hz:g} Hz' if rate_hz > 0 else ''}, "
            f"on {printable(info.hostname())}, source id {printable(info.source_id(), 200) or 'none'}"
        )
        if problem := why_unusable(info):
            yield f"  Not usable: it {problem}."
        elif stream := describe(info):
            yield from _channel_lines(stream)
        else:
            yield "  It does not answer. Check the firewall of its computer."


def _channel_lines(stream: Stream) -> Iterator[str]:
    units = (_UNIT_NAMES.get(microvolts_per_unit(unit) or 0, unit or "not stated") for unit in stream.units)
    yield f"  Channels: {listing(stream.labels, 300)}"
    yield f"  Units: {listing(dict.fromkeys(units))}"
    try:
        yield f"  Default channel: {listing(stream_montage(stream, ()).names)}"
    except InputError:
        yield "  Default channel: none, so choose one with --channel"
