"""Finds a click or a pulse that was fed back into the amplifier, and words the result."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtspindle.events import Event
from rtspindle.stimulator.lead import needed_lead_ms
from rtspindle.text import printable

BASELINE_S = 0.25
WINDOW_S = 1.0
_OVER_NOISE = 4.0
_EDGE_S = 0.02
_SCATTER_S = 0.15
_COMPUTE_S = 0.001  # the detector's, which this test leaves out; see docs/speed.md


class Trial(NamedTuple):
    arrivals_s: dict[str, float]  # from the sample that stood in for a detection, by "sound" and "pulse"
    sample_at: float  # that sample's smoothed timestamp
    report: Event | None


def arrival_s(signal: np.ndarray, sent: int, rate_hz: float) -> float | None:
    """From sample `sent` to half-way up the next edge, of either sign. None without a clear edge."""
    baseline = signal[max(sent - round(BASELINE_S * rate_hz), 0) : sent + 1]
    rest = np.median(baseline)
    rise = np.abs(signal[sent : sent + round(WINDOW_S * rate_hz)] - rest)
    peak = rise.max()
    if not peak > _OVER_NOISE * np.abs(baseline - rest).max():  # also where a sample is NaN
        return None
    after = int(np.argmax(rise >= peak / 2))
    if rise[max(after - max(round(_EDGE_S * rate_hz), 2), 0)] > 0.35 * peak:
        return None  # a floating input drifts
    between = (peak / 2 - rise[after - 1]) / (rise[after] - rise[after - 1])
    return float(after - 1 + between) / rate_hz


def is_one_path(delays_s: Sequence[float], trials: int) -> bool:
    """An edge from elsewhere, such as a heartbeat, falls anywhere in the window or not at all."""
    return 2 * len(delays_s) > trials and float(np.ptp(np.percentile(delays_s, [25, 75]))) < _SCATTER_S


def _spread_line(title: str, delays_s: Sequence[float], trials: int) -> str:
    low, median, high = 1000 * np.percentile(delays_s, [0, 50, 100])
    found = f"{len(delays_s)} of {trials} trials"
    return f"{title:<18}median {median:6.1f} ms, range {low:.1f} to {high:.1f} ms, in {found}"


def summary(trials: list[Trial], channels: Mapping[str, str], pulse_delay_ms: float) -> list[str]:
    count = len(trials)
    arrivals = [trial.arrivals_s for trial in trials]
    lines = []
    for path, name in channels.items():
        delays_s = [each[path] for each in arrivals if path in each]
        lines.append(_spread_line(f"Sample to {path}", delays_s, count))
        if not is_one_path(delays_s, count):
            lines.append(
                f'  Too few or scattered to trust. Check that only the {path} reaches "{printable(name)}".'
            )
    details = [trial.report.details for trial in trials if trial.report and trial.report.details]
    if details:
        lines.append(_spread_line("In the stimulator", [each["delay_ms"] / 1000 for each in details], count))
    if lags_s := [each["pulse"] - each["sound"] for each in arrivals if len(each) == 2]:
        lines.append(_spread_line("Pulse after sound", lags_s, count))
        aligned_ms = pulse_delay_ms - 1000 * statistics.median(lags_s)
        lines.append(f"To align them, set pulse_delay_ms = {aligned_ms:.1f} under [stimulator].")
    return lines + _advice_for_phase(trials, "sound" if "sound" in channels else "pulse")


def _advice_for_phase(trials: list[Trial], path: str) -> list[str]:
    """`path` is the stimulus itself. A delay that its driver does not know of counts as the amplifier's."""
    found = [trial for trial in trials if path in trial.arrivals_s]
    if not is_one_path([trial.arrivals_s[path] for trial in found], len(trials)):
        return []
    lines = []
    late_s = [
        trial.sample_at + trial.arrivals_s[path] - trial.report.lsl_time
        for trial in found
        if trial.report and trial.report.lsl_time and math.isfinite(trial.sample_at)
    ]
    if late_s:
        delay_ms = 1000 * statistics.median(late_s)
        lines.append(_spread_line("Amplifier's delay", late_s, len(trials)))
        lines.append(f"To aim at a phase, set delay_ms = {max(delay_ms, 0):.1f} under [input].")
        if delay_ms < -1:
            lines.append(
                "  It is below zero. Take out any delay that the amplifier's program subtracts itself."
            )
    lead_ms = needed_lead_ms(trial.arrivals_s[path] + _COMPUTE_S for trial in found)
    return [*lines, f"This set-up needs a lead of {lead_ms} ms or more: set lead_ms under [protocol.phase]."]
