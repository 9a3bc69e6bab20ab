"""A session as continuous EDF+ or BDF+, which every sleep viewer reads."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from statistics import mode

import edfio
import numpy as np
from numpy.typing import NDArray

from rtspindle.errors import InputError
from rtspindle.events import GAP, LOSS, SPINDLE_OFFSET, Event
from rtspindle.files import check_unused_file, replacing
from rtspindle.intervals import runs
from rtspindle.session.amplifier import AmplifierSession
from rtspindle.session.stored import Session
from rtspindle.sources.recording import Selection
from rtspindle.sources.stamps.skips import is_loss
from rtspindle.sources.units import given_scale, settle_scale
from rtspindle.text import printable
from rtspindle.wording import event_label

_LABEL_CHARACTERS = 16
_UNIT_CHARACTERS = 8
_LONGEST_ANNOTATION = 300
_COARSEST_STEP_UV = 0.25
_HEADROOM_UV = 4000.0
_LARGEST_UV = 9_999_999.0  # what the header's eight characters can hold
_DATE_YEARS = range(1985, 2085)


def export_session(
    session: Session, path: Path, channels: Sequence[str] = (), *, raw: bool = False
) -> list[str]:
    """Returns what the user should know about the file. A blinded session stays blinded.

    With `raw`, the signals are the amplifier's own channels, and not those detected on.
    """
    if path.suffix.lower() not in (".edf", ".bdf"):
        raise InputError(f"{path} must end in .edf or .bdf. Give a file name with --out.")
    check_unused_file(path)
    is_bdf = path.suffix.lower() == ".bdf"
    detected = session
    if raw and (amplifier := AmplifierSession(session.folder)).signals:
        session = amplifier
    selection = session.select(channels)
    notes = list(selection.notes)
    record_samples, record_s = _record_size(selection.rate_hz)
    labels = _labels(selection.names)
    notes += [f'"{name}" is called "{label}" in the file.' for name, label in labels.items() if name != label]
    whole = selection.read()
    units = ["uV"] * len(labels)
    if isinstance(session, AmplifierSession):
        units = _to_microvolts(whole, selection, session.settings.input.unit)
    signals: list = [
        _signal(column, label, unit, record_samples, record_s, is_bdf, notes)
        for column, label, unit in zip(whole.T, labels.values(), units, strict=True)
    ]
    end_s = len(whole) / selection.rate_hz
    left_out = set() if raw else set(session.outline.channels) - set(labels)
    annotations = list(_annotations(session.events(), labels, left_out))
    # The amplifier's integers have no NaN to show a loss by.
    eeg = whole if session is detected else detected.select(detected.outline.channels[:1]).read()
    for start_s, lost_s in np.diff(_losses(eeg[:, 0], selection.rate_hz), prepend=0) / selection.rate_hz:
        annotations.append(edfio.EdfAnnotation(round(start_s, 4), round(lost_s, 4), LOSS))
    if padding := -len(whole) % record_samples:
        annotations.append(edfio.EdfAnnotation(end_s, padding / selection.rate_hz, "BAD_padding"))
    start = session.start if session.start and session.start.year in _DATE_YEARS else None
    recording = (edfio.Bdf if is_bdf else edfio.Edf)(
        signals,
        recording=edfio.Recording(startdate=start and start.date(), equipment_code="rtspindle"),
        starttime=None if start is None else start.time().replace(microsecond=0),
        data_record_duration=record_s,
        annotations=annotations,
    )
    with replacing(path) as file:
        recording.write(file)
    return notes


def _to_microvolts(whole: NDArray[np.float64], selection: Selection, given: str | None) -> list[str]:
    """Converts the voltages in place, and returns each column's unit."""
    signals, montage = selection.recording.signals, selection.montage
    # The unit given to `run` corrected the EEG's, which is the one that most channels state.
    corrected = mode(signal.unit for signal in signals)
    units = []
    for column, terms in zip(whole.T, montage.terms, strict=True):
        label, _, unit, _ = signals[montage.inputs[terms[0][0]]]
        try:
            column *= (
                given_scale(given) if given and unit == corrected else settle_scale(label, unit, column)[0]
            )
            units.append("uV")
        except InputError:
            units.append(_ascii(unit)[:_UNIT_CHARACTERS])
    return units


def _losses(samples: NDArray[np.float64], rate_hz: float) -> NDArray[np.int64]:
    """The first sample of each short run of missing ones, and the sample after it."""
    missing = runs(~np.isfinite(samples))
    firsts, ends = missing.T
    return missing[is_loss(ends - firsts, rate_hz) & (firsts > 0) & (ends < len(samples))]


def _ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", printable(text)).encode("ascii", "ignore").decode()


def _record_size(rate_hz: float) -> tuple[int, float]:
    """Samples and seconds in a data record. The seconds must fit in eight characters."""
    exact = Fraction(rate_hz).limit_denominator(10)
    if float(exact) == rate_hz:
        return exact.numerator, exact.denominator
    sizes = [(count, round(count / rate_hz, 6)) for count in range(round(rate_hz), round(2 * rate_hz))]
    return min(sizes, key=lambda size: abs(size[0] / size[1] - rate_hz))


def _labels(names: Sequence[str]) -> dict[str, str]:
    """EDF allows sixteen ASCII characters."""
    labels: dict[str, str] = {}
    for number, name in enumerate(names, start=1):
        label = _ascii(name)[:_LABEL_CHARACTERS].strip()
        if not label or label in labels.values() or label.endswith("DF Annotations"):
            label = f"{label[: _LABEL_CHARACTERS - 5]}#{number}"
        labels[name] = label
    return labels


def _signal(
    samples_uv: NDArray[np.float64],
    label: str,
    unit: str,
    record_samples: int,
    record_s: float,
    is_bdf: bool,
    notes: list[str],
) -> edfio.EdfSignal | edfio.BdfSignal:
    known = samples_uv[np.isfinite(samples_uv)]
    known = np.clip(known, -_LARGEST_UV + 1, _LARGEST_UV - 1) if len(known) else np.zeros(1)
    steps = 2**24 if is_bdf else 2**16
    low, high = _physical_range(known, steps)
    if clipped := np.count_nonzero((known < low) | (known > high)):
        notes.append(f"{label}: {clipped} samples far outside the EEG's range are clipped.")
    if not is_bdf and (high - low) / steps > _COARSEST_STEP_UV:
        notes.append(
            f"{label} drifts so far that 16 bits give steps of {(high - low) / steps:.2g} {unit}. "
            "For finer ones, export to a .bdf file."
        )
    # The median, since zero would be a huge step on an amplifier with a DC offset.
    filled = np.full(len(samples_uv) + -len(samples_uv) % record_samples, np.median(known))
    np.copyto(filled[: len(samples_uv)], samples_uv, where=np.isfinite(samples_uv))
    for first, end in _losses(samples_uv, record_samples / record_s).tolist():
        filled[first - 1 : end + 1] = np.linspace(filled[first - 1], filled[end], end - first + 2)
    return (edfio.BdfSignal if is_bdf else edfio.EdfSignal)(
        np.clip(filled, low, high, out=filled),
        record_samples / record_s,
        label=label,
        physical_dimension=unit,
        physical_range=(low, high),
    )


def _physical_range(known_uv: NDArray[np.float64], steps: int) -> tuple[float, float]:
    """All of the signal, unless a few wild samples would cost the rest its resolution."""
    low, high = known_uv.min(), known_uv.max()
    if high - low > steps * _COARSEST_STEP_UV:
        usual_low, usual_high = np.percentile(known_uv, (0.5, 99.5))
        low, high = max(low, usual_low - _HEADROOM_UV), min(high, usual_high + _HEADROOM_UV)
    return float(np.floor(low)), float(np.floor(high) + 1)


def _annotations(
    events: Iterable[Event], labels: dict[str, str], left_out: set[str]
) -> Iterator[edfio.EdfAnnotation]:
    for event in events:
        # A loss event only sums up the losses before it, which are marked one by one.
        if event.kind == LOSS or (event.channel in left_out and event.trial is None):
            continue
        onset_s, text = event.time, printable(event_label(event), _LONGEST_ANNOTATION)
        if event.kind == SPINDLE_OFFSET and event.start_s is not None:
            onset_s, text = max(event.start_s, 0.0), "spindle"
        elif event.kind == GAP:
            text = "BAD_gap"  # MNE leaves out what is marked BAD.
        elif event.sound is not None:
            text = printable(f"{text}/{event.sound}", _LONGEST_ANNOTATION)
        if event.channel in labels and len(labels) > 1:
            text = f"{text}@@{labels[event.channel]}"
        elif event.channel is not None and event.channel not in labels and event.trial is None:
            text = f"{text}/{printable(event.channel)}"
        duration_s = None if event.duration_s is None else round(event.duration_s, 4)
        yield edfio.EdfAnnotation(round(onset_s, 4), duration_s, text)
