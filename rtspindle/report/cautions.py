"""The notes that say why a night may show few spindles, or few trials."""

from rtspindle.events import LINK, SPINDLE_ONSET
from rtspindle.intervals import total_s
from rtspindle.report.wording import percent
from rtspindle.scoring.night import ScoredNight
from rtspindle.wording import clock

WARM_UP_S = 30.0
LEAST_GOOD_SIGNAL = 0.8
LEAST_NOTED_LOSS = 0.0005


def night_cautions(night: ScoredNight) -> list[str]:
    recorded_s, good_s = total_s(night.recorded), total_s(night.good_signal(night.channel))
    cautions = []
    if recorded_s < WARM_UP_S and not len(night.times(SPINDLE_ONSET)):
        cautions.append("The recording is too short to judge by: the detector needs about 10 s to warm up.")
    elif good_s < LEAST_GOOD_SIGNAL * (recorded_s - WARM_UP_S / 2):
        cautions.append(
            f'Channel "{night.channel}" had a good signal for {percent(good_s / recorded_s)} of the time, '
            "and nothing is detected in the rest. Check the electrode and the unit, or choose another with "
            "--channel."
        )
    if (lost := night.lost_share(night.channel, night.duration_s)) >= LEAST_NOTED_LOSS:
        cautions.append(
            f'Channel "{night.channel}" lost {lost:.1%} of its samples, a few at a time. '
            "The detector bridged them."
        )
    return cautions + _rule_failures(night)


def _rule_failures(night: ScoredNight) -> list[str]:
    changes = [event for event in night.log if (event.kind, event.text) == (LINK, "rule")]
    failures = [event for event in changes if event.state == "down"]
    if not failures:
        return []
    often = "" if len(failures) == 1 else f" {len(failures):,} times, last"
    until = "from then on" if changes[-1] is failures[-1] else f"until {clock(changes[-1].time)}"
    when = f"{often} at {clock(failures[-1].time)}"
    return [f"The rule failed{when}, and gave nothing {until}. {failures[-1].reason or ''}".strip()]
