"""How exactly the sound and the pulse meet `due_s`, through real processes. Linux only.

    python -m tools.sound_timing [--trials 200] [--lead-ms 60] [--jitter-ms 10] [--box-alone]

An LSL amplifier, whose crystal is 50 ppm off and whose timestamps are jittered, feeds `rtspindle run`. Its
stimulator plays into a private PulseAudio null sink and drives the firmware under simavr. Each is compared
with the instant at which the amplifier truly took the signal at `due_s`.
"""

import argparse
import collections
import os
import random
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from rtspindle import cli, events
from rtspindle.events import Event
from rtspindle.pipeline import Pipeline
from rtspindle.sources.lsl.streams import keep_lsl_on_this_machine
from rtspindle.sources.simulator import simulate
from tools.benchmarks import rig
from tools.sound_delay import OFTEN, RATE_HZ, Night, PacedAmplifier, watch_night
from tools.virtual_devices import SimulatedBox, build_box

TARGET_SD_MS = 1.0
_DRIFT = 50e-6
_LEAST_SHARE_MET = 0.95


def _run_with_due_times(lead_s: float) -> None:
    """The real `run`, in which each trial gets a moment, as a phase target gives it."""
    process = Pipeline.process

    def process_with_due_times(pipeline: Pipeline, *arguments: Any) -> list[Event]:
        happened = process(pipeline, *arguments)
        for event in happened:
            if event.kind in events.TRIAL_KINDS:
                event.due_s = event.time + lead_s + random.random() / RATE_HZ
        return happened

    with mock.patch.object(Pipeline, "process", process_with_due_times):
        cli.main()


def _errors_ms(seen_at: list[float], due_at: np.ndarray) -> np.ndarray:
    """For all that was seen, however late, its distance from the nearest moment."""
    errors_s = np.subtract.outer(seen_at, due_at)
    return 1000 * errors_s[np.arange(len(seen_at)), np.abs(errors_s).argmin(axis=1)]


def _print_figures(night: Night, bed: PacedAmplifier, *, box_alone: bool) -> bool:
    due_at = np.array([bed.taken_at(trial.due_s or np.nan) for trial in night.trials])
    rows = {"Detector's due_at": [(trial.details or {})["due_at"] for trial in night.trials]}
    if not box_alone:
        rows["Sound"] = [sound.starts_at for sound in night.sounds]
    rows["Pin"] = [pulse.rose_at for pulse in night.pulses]
    outcomes = collections.Counter(
        f"{event.kind} ({event.reason or 'pulse ' + (event.details or {})['pulse']})"
        for event in night.recorded
        if event.kind in (events.DELIVERED, events.DROPPED)
    )
    print(f"{len(night.trials)} trials: " + ", ".join(f"{count} {name}" for name, count in outcomes.items()))
    print(
        f"{'ms after due_s':<20}" + "".join(f"{name:>8}" for name in ("count", "mean", "SD", "least", "most"))
    )
    is_met = True
    for title, seen_at in rows.items():
        errors_ms = _errors_ms(seen_at, due_at) if seen_at else np.array([np.nan])
        figures = (errors_ms.mean(), errors_ms.std(), errors_ms.min(), errors_ms.max())
        print(f"{title:<20}{len(seen_at):8}" + "".join(f"{ms:8.2f}" for ms in figures))
        is_met &= errors_ms.std() < TARGET_SD_MS and _LEAST_SHARE_MET <= len(seen_at) / len(due_at) <= 1
    print(f"Load average: {os.getloadavg()[0]:.1f}")
    return is_met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=200, help="about one a second")
    parser.add_argument("--lead-ms", type=float, help="default: 60, or 30 with the box alone")
    parser.add_argument("--jitter-ms", type=float, default=10, help="the SD of each chunk's timestamp")
    parser.add_argument("--buffer-ms", type=float, default=20, help="stimulator.audio_buffer_ms")
    parser.add_argument("--box-alone", action="store_true", help="as for TMS or tES")
    options = parser.parse_args()
    keep_lsl_on_this_machine()
    lead_s = (options.lead_ms or (30 if options.box_alone else 60)) / 1000
    settings: dict[str, Any] = OFTEN | {"stimulator.audio_buffer_ms": options.buffer_ms}
    if options.box_alone:
        settings["stimulator.audio_device"] = None
    samples_uv = simulate(60 + 3 * options.trials, RATE_HZ).samples_uv
    bed = PacedAmplifier(samples_uv, jitter_s=options.jitter_ms / 1000, drift=_DRIFT)
    command = [sys.executable, "-c", f"from tools import sound_timing as t; t._run_with_due_times({lead_s})"]
    with tempfile.TemporaryDirectory() as scratch, mock.patch.object(rig, "RTSPINDLE", command):
        folder = Path(scratch)
        with SimulatedBox(build_box(folder / "firmware"), folder / "box") as box:
            night = watch_night(folder, bed, settings, options.trials, box)
    for line in night.log.splitlines():
        if "needs a lead" in line:
            print(line)
    if not _print_figures(night, bed, box_alone=options.box_alone):
        sys.exit(
            f"The target is an SD under {TARGET_SD_MS:g} ms, in {_LEAST_SHARE_MET:.0%} of the trials or more."
        )


if __name__ == "__main__":
    main()
