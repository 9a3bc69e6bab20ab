"""`play`: a recording as an LSL amplifier."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from rtspindle.errors import InputError
from rtspindle.process.interrupt import stop_on_signals
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.lsl.player import Player
from rtspindle.sources.lsl.streams import use_lab_lsl_config
from rtspindle.sources.opening import open_recording
from rtspindle.sources.recording import Recording, Selection, Signal
from rtspindle.sources.units import microvolts_per_unit
from rtspindle.text import listing, printable
from rtspindle.wording import clock


def play_recording(
    path: Path,
    name: str | None,
    channels: Sequence[str],
    unit: str | None,
    *,
    speed: float,
    wait: bool,
    say: Callable[[str], None],
) -> None:
    recording = open_recording(path)
    name = path.stem if name is None else name
    if not name.strip():
        raise InputError("A stream needs a name. Give one with --name.")
    if math.isnan(speed):
        raise InputError("--speed must be a number, such as 1 for real time.")
    use_lab_lsl_config()
    selection = recording.select(channels, unit) if channels else _all_like_the_default(recording, unit)
    for note in selection.notes:
        say(note)
    with stop_on_signals() as stop:
        player = Player(name, selection.rate_hz, selection.names, speed=speed, stopped=lambda: stop.requested)
        say(f'The stream "{printable(name)}" has {listing(selection.names)} at {selection.rate_hz:g} Hz.')
        lasting = clock(math.ceil(selection.duration_s / speed))
        say(f"Playing for {lasting}{', once a program listens' * wait}. Ctrl-C stops.")
        if wait:
            player.wait_for_listener()
        player.start()
        finished = all(player.push(block.samples_uv, block.start_s) for block in selection.blocks())
        player.close()
    say("The recording has ended." if finished else "Stopped.")


def _all_like_the_default(recording: Recording, unit: str | None) -> Selection:
    """Every channel that can share a stream with the EEG, so that `run` can choose and re-reference."""
    try:
        default = recording.select((), unit)
    except InputError:  # No label says which is EEG. That is for `run --channel` to settle.
        return recording.select(_alike(recording, max(recording.signals, key=lambda s: s.rate_hz)), unit)
    try:
        selection = recording.select(_alike(recording, recording.signals[default.montage.inputs[0]]), unit)
    except InputError:  # Without units, only the EEG's scale may be there to infer.
        return default
    # That an ECG is flat, or a trigger line unlike EEG, is no news.
    return replace(selection, notes=tuple(note for note in selection.notes if note in default.notes))


def _alike(recording: Recording, eeg: Signal) -> list[str]:
    labels = unique_labels([signal.label for signal in recording.signals])
    return [
        label
        for label, signal in zip(labels, recording.signals, strict=True)
        if signal.rate_hz == eeg.rate_hz and (signal.unit == eeg.unit or microvolts_per_unit(signal.unit))
    ]
