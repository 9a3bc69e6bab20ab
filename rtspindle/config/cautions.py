"""Settings that load, and would spoil a night. They are warned of and never refused: old files must load."""

import math
from collections.abc import Iterator

from rtspindle.config import Settings
from rtspindle.config.protocol import ProtocolSettings

_SHIPPED_SEEDS = (0, 1)


def why_never(settings: Settings) -> str | None:
    """Why the protocol can give no trial at all, if it cannot."""
    protocol = settings.protocol
    if protocol is not None and protocol.target == "warning" and settings.detector.warning == "off":
        return 'target = "warning" needs warnings, and [detector] has warning = "off"'
    return None


def cautions(settings: Settings) -> Iterator[str]:
    protocol = settings.protocol
    if protocol is None:
        return
    if reason := why_never(settings):
        yield f"No stimulus will ever be given: {reason}. Change one of the two."
    if not protocol.require_nrem:
        yield "require_nrem = false, so stimuli are given in wake and REM too."
    yield from _allocation_cautions(protocol)


def device_cautions(settings: Settings) -> Iterator[str]:
    """What matters only where the stimulator under these settings plays."""
    protocol, limits = settings.protocol, settings.stimulator
    if protocol is None:
        return
    most_per_min = min(protocol.max_per_min, math.ceil(60 / protocol.min_interval_s))
    if protocol.min_interval_s <= limits.min_interval_s or most_per_min > limits.max_per_min:
        yield (
            "The protocol may ask for stimuli more often than min_interval_s and max_per_min under "
            "[stimulator] allow. Those will be dropped."
        )
    has_shams = protocol.sham_fraction or protocol.block_on_s
    if limits.serial_port and not limits.audio_device and has_shams and protocol.sham_code is None:
        yield "A sham pulses the trigger box too. If the box drives a device, set sham_code = 0."


def _allocation_cautions(protocol: ProtocolSettings) -> Iterator[str]:
    if protocol.sham_fraction == 1:
        yield "sham_fraction = 1, so every trial is a sham and no sound is played."
    if not protocol.blinded:
        return
    if not protocol.sham_fraction and protocol.block_on_s is None:
        yield "blinded = true hides nothing, as there are no shams. Set sham_fraction, or blocks."
    elif protocol.seed in _SHIPPED_SEEDS:
        yield (
            f"seed = {protocol.seed} gives every night the same stimuli and shams, which a blinded "
            "operator can learn. Remove it, and each live session draws its own."
        )
    if protocol.sham_code not in (None, protocol.stimulus_code):
        yield "sham_code differs from stimulus_code, so the amplifier's screen may unblind the operator."
