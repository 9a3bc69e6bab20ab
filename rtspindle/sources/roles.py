"""The channels that the settings name, matched to those that there are."""

from collections.abc import Sequence

import msgspec

from rtspindle.config import Settings
from rtspindle.errors import InputError
from rtspindle.sources.montage import build_montage
from rtspindle.text import listing


def wanted_channels(settings: Settings, channels: Sequence[str] = ()) -> tuple[str, ...]:
    """The channels asked for, on the command line or else in the settings, and those the protocol needs."""
    protocol = settings.protocol
    others = protocol.spindles.channels if protocol and protocol.spindles else ()
    needed = () if protocol is None else (protocol.channel, protocol.backup_channel, *others)
    return tuple(dict.fromkeys(name for name in (*(channels or settings.input.channels), *needed) if name))


def _find_channel(wanted: str, channels: Sequence[str]) -> str:
    if wanted in channels:
        return wanted
    # A position would mean one channel in the amplifier and another among those picked from it.
    if not wanted.strip().isdigit():
        montage = build_montage(channels, [wanted], "the channels being detected")
        if montage.names[0] in channels:
            return montage.names[0]
    raise InputError(f'The protocol\'s channel "{wanted}" is not one of {listing(channels)}. Give its label.')


def trigger_channel_of(settings: Settings, channels: Sequence[str]) -> str:
    """The one that the protocol names, or else the first."""
    named = None if settings.protocol is None else settings.protocol.channel
    return _find_channel(named or channels[0], channels)


def with_exact_channels(settings: Settings, channels: Sequence[str]) -> Settings:
    """The protocol's channels spelled as the pipeline knows them."""
    protocol = settings.protocol
    if protocol is None:
        return settings
    channel = trigger_channel_of(settings, channels)
    backup = protocol.backup_channel and _find_channel(protocol.backup_channel, channels)
    if backup == channel:
        raise InputError(f'protocol.backup_channel is "{channel}" again. Name another electrode.')
    if (spindles := protocol.spindles) is not None:
        also_on, not_on = (
            tuple(_find_channel(name, channels) for name in names)
            for names in (spindles.also_on, spindles.not_on)
        )
        if twice := {channel, backup, *also_on} & set(not_on) or {channel, backup} & set(also_on):
            raise InputError(
                f"The protocol names {listing(map(str, twice))} twice. Give each channel only one part: "
                "channel, backup_channel, also_on or not_on."
            )
        spindles = msgspec.structs.replace(spindles, also_on=also_on, not_on=not_on)
    protocol = msgspec.structs.replace(protocol, channel=channel, backup_channel=backup, spindles=spindles)
    return msgspec.structs.replace(settings, protocol=protocol)
