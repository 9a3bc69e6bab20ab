"""The shapes of the detector's heartbeats and telemetry. Whatever does not fit them is ignored."""

from typing import Annotated, Any, TypeVar

import msgspec

from rtspindle.protocol.status import ProtocolStatus

Values = list[float | None]


class Heartbeat(msgspec.Struct):
    """A heartbeat's details."""

    status: ProtocolStatus | None = None  # None until the amplifier has connected
    blinded: bool = True  # unless the detector says otherwise
    has_protocol: bool = False
    plan: str | None = None
    cautions: list[str] = []
    sound: dict[str, str | None] | None = None  # for a stimulator to check its own against
    links: dict[str, bool | None] = {}
    problems: dict[str, str] = {}
    data_age_s: float | None = None
    compute_ms: float | None = None
    stream: str | None = None
    channels: tuple[str, ...] = ()
    trigger_channel: str | None = None
    signal: dict[str, str] = {}
    mains_uv: dict[str, float | None] = {}
    sleep_state: str | None = None
    stage: str | None = None
    interference: dict[str, tuple[str, ...]] = {}  # by channel: heartbeat, muscle or mains
    silence: str | None = None  # why nothing has been given for long
    folder: str | None = None


class Ensemble(msgspec.Struct):
    times_s: list[float]
    ttv: Values
    trials: int


class OtherSignal(msgspec.Struct):
    """The newest samples of an EOG or EMG channel, as the amplifier sent them."""

    label: str
    kind: str
    unit: str
    rate_hz: Annotated[float, msgspec.Meta(ge=1)]
    newest_s: float
    values: Values


class WiredSignal(msgspec.Struct):
    """The trigger channel's newest samples, with no filter and never turned over, to measure a phase on."""

    channel: str
    rate_hz: Annotated[float, msgspec.Meta(ge=1, le=1e6)]
    newest_s: float
    values_uv: Values


class Telemetry(msgspec.Struct):
    """A piece of the trigger channel's trace: one entry a step, with two samples of each signal."""

    time_s: list[float]
    eeg_uv: list[tuple[float | None, float | None]]
    sigma_uv: list[tuple[float | None, float | None]]
    onset_probability: Values
    warning_probability: Values
    rp: Values
    se: Values
    ttv: Values
    usable: list[bool]
    slow_wave_uv: Values | None = None  # where a phase is aimed at
    as_wired: WiredSignal | None = None  # likewise
    ensemble_ttv: Ensemble | None = None
    others: list[OtherSignal] = []


_Message = TypeVar("_Message", Heartbeat, Telemetry)


def parse(fields: dict[str, Any] | None, shape: type[_Message]) -> _Message | None:
    try:
        return msgspec.convert(fields, shape)
    except msgspec.ValidationError:
        return None
