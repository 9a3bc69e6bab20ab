"""The phase figures and the polarity verdict as words, the same in the terminal and in the reports."""

from collections.abc import Iterable, Iterator

from rtspindle.scoring.figures import ON_TARGET_DEG, Angles, Estimate, Locking, PhaseFigures, Polarity
from rtspindle.wording import TRIAL_NAMES, clock, counted

WAVE_NAMES = {"slow_wave": "slow wave", "spindle": "spindle"}
PHASE_NAMES: dict[float, str] = {0: "peak", 90: "falling", 180: "trough", 270: "rising"}


def degrees(angle_deg: float | None) -> str:
    return "n/a" if angle_deg is None else f"{round(angle_deg):+d}°".replace("+0°", "0°")


def mean_and_sd(angles: Angles) -> str:
    if angles.sd_deg is None or angles.count < 2:
        return degrees(angles.mean_deg)
    return f"{degrees(angles.mean_deg)[:-1]} ± {angles.sd_deg:.0f}°"


def change(ratio: float | None) -> str:
    return "n/a" if ratio is None else f"{round(100 * (ratio - 1)):+d}%".replace("+0%", "0%")


def change_bounds(ratio: Estimate) -> str:
    return "" if ratio.low is None else f"{change(ratio.low)} to {change(ratio.high)}"


def coupling_words(coupling: Angles) -> str:
    """Rayleigh's test, at 5%: phases that are spread evenly give a count times R² over 3 that often."""
    spindles, strength = counted(coupling.count, "spindle"), coupling.strength or 0.0
    if not coupling.is_enough:
        return f"{spindles} in N2 and N3, too few to tell where on the slow wave they lie"
    if coupling.count * strength**2 < 3:
        return f"the peaks of {spindles} favour no phase of the slow wave (strength {strength:.2f})"
    where = f"{degrees(coupling.mean_deg)} of the slow wave"
    return f"the peaks of {spindles} gather at {where} (strength {strength:.2f})"


def verdict_words(polarity: Polarity) -> str:
    channel = f"{polarity.channel}, turned over," if polarity.is_turned else polarity.channel
    if polarity.verdict == "unknown":
        return f"the check could not tell which way up {channel} is. It needs about ten minutes of N3"
    found = "is the right way up" if polarity.verdict == "upright" else "looks UPSIDE DOWN (inverted)"
    return f"{channel} {found}, as of {clock(polarity.since_s or 0.0)}"


def polarity_cautions(channels: Iterable[Polarity], *, is_live: bool) -> Iterator[str]:
    for one in channels:
        if one.verdict == "inverted":
            remedy = (
                "use --no-invert, or remove invert" if one.is_turned else "use --invert, or set invert = true"
            )
            then = "The check was overruled" if one.is_overruled else "Trials were withheld from then on"
            yield (
                f'Channel "{one.channel}" looks upside down. If it is, every phase here is wrong by 180°. '
                f"{then}. {'For the next night' if is_live else 'To turn it over'}, {remedy} under [input]."
            )
        if one.opposite_trials:
            yield (
                f'The operator turned "{one.channel}" over, and the whole night is scored that way up. '
                f"That puts {counted(one.opposite_trials, 'earlier trial')} at the opposite phase."
            )


def locking_lines(locking: Locking, activity_ratios: dict[str, Estimate]) -> list[str]:
    wave = f"{WAVE_NAMES[locking.wave]} ({locking.band_hz[0]:g} to {locking.band_hz[1]:g} Hz)"
    lines = [f"Phase met on the {wave}, aiming at {degrees(locking.target_deg)}:"]
    first = ", first click" if locking.later_clicks else ""
    for which, by_kind in ((first, locking.met), (", later clicks", locking.later_clicks)):
        lines += [
            f"  {TRIAL_NAMES[kind]}{which}: {mean_and_sd(met)}, "
            f"{met.on_target:,} of {met.count:,} within {ON_TARGET_DEG:g}°"
            for kind, met in by_kind.items()
        ]
    if not locking.met:
        lines.append("  No trial to score")
    for name, ratio in activity_ratios.items():
        if ratio.low is not None:
            lines.append(
                f"Slow-wave activity in ON {'blocks' if name == 'blocks' else 'windows'} against OFF: "
                f"{change(ratio.value)} (95% interval {change_bounds(ratio)})"
            )
    return [*lines, f"Coupling: {coupling_words(locking.coupling)}"]


def phase_lines(phase: PhaseFigures) -> list[str]:
    lines = locking_lines(phase, {name: compared.activity_ratio for name, compared in phase.on_off.items()})
    return lines + [f"Polarity: {verdict_words(one)}." for one in phase.polarity]
