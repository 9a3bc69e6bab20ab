"""Settings that load, and would spoil a night. They are warned of and never refused: old files must load."""

from collections.abc import Iterator

from rtspindle.config import Settings
from rtspindle.config.protocol import ProtocolSettings

_SHIPPED_SEEDS = (0, 1)


def why_never(settings: Settings) -> str | None:
    """Why the protocol can give no trial at all, if it cannot."""
    protocol = settings.protocol
    if protocol and protocol.target in ("warning", "expected_spindle") and settings.detector.warning == "off":
        return f'target = "{protocol.target}" needs warnings, and [detector] has warning = "off"'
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
    if protocol.target == "rule" and protocol.rule_lead_ms <= settings.input.delay_ms:
        yield "The amplifier's delay_ms uses up rule_lead_ms, so live, every moment ahead will be dropped."
    if protocol.aims_at_phase:
        yield from _phase_cautions(protocol, settings.input.delay_ms)


def device_cautions(settings: Settings) -> Iterator[str]:
    """What matters only where the stimulator under these settings plays."""
    protocol, limits = settings.protocol, settings.stimulator
    if protocol is None:
        return
    if protocol.shortest_interval_s <= limits.min_interval_s or protocol.most_per_min > limits.max_per_min:
        yield (
            "The protocol may ask for stimuli more often than min_interval_s and max_per_min under "
            "[stimulator] allow. Those will be dropped."
        )
    if limits.serial_port and not limits.audio_device and protocol.has_shams and protocol.sham_code is None:
        yield "A sham pulses the trigger box too. If the box drives a device, set sham_code = 0."


def _phase_cautions(protocol: ProtocolSettings, delay_ms: float) -> Iterator[str]:
    phase = protocol.phase_settings
    if phase.lead_ms <= delay_ms:
        yield (
            f"lead_ms = {phase.lead_ms:g} is used up by the amplifier's delay_ms = {delay_ms:g}, so a live "
            "run would drop every trial. `rtspindle latency` gives the lead that this set-up needs."
        )
    per_min = phase.rate_for(protocol.target)
    if per_min is not None and per_min * protocol.clicks > protocol.max_per_min:
        yield f"max_per_min = {protocol.max_per_min} counts clicks, and will not allow per_min = {per_min:g}."
    if not phase.check_polarity:
        yield "check_polarity = false, so a channel that is upside down is stimulated at the opposite phase."


def _allocation_cautions(protocol: ProtocolSettings) -> Iterator[str]:
    if protocol.sham_fraction == 1:
        yield "sham_fraction = 1, so every trial is a sham and no sound is played."
    if not protocol.blinded:
        return
    if not protocol.has_shams:
        yield "blinded = true hides nothing, as there are no shams. Set sham_fraction, or blocks."
    elif protocol.seed in _SHIPPED_SEEDS:
        yield (
            f"seed = {protocol.seed} gives every night the same stimuli and shams, which a blinded "
            "operator can learn. Remove it, and each live session draws its own."
        )
    if protocol.sham_code not in (None, protocol.stimulus_code):
        yield "sham_code differs from stimulus_code, so the amplifier's screen may unblind the operator."
