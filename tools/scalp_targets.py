"""How the targets of [protocol.spindles] agree with `analyze`'s offline types, and the delay that they add.

python -m tools.scalp_targets DATA [WAIT_S]
"""

import logging
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import rtspindle
from rtspindle import analysis
from tools.papers.simulated_scalp import simulate_night

SPLIT_HZ = 13.0
SEEDS, CYCLE_MIN = (1, 2, 3), 10
AFTER_END_S = 0.5  # a short offline spindle can be over before it is detected
OPEN_GATES = {"require_nrem": False, "arousal_pause_s": 0, "min_interval_s": 0.25, "max_per_min": 240}


class Target(NamedTuple):
    channel: str
    spindles: dict[str, Any]
    offline: str  # a query of analyze's table of spindles


def targets(front: str, centre: str, back: str) -> Iterator[Target]:
    """By Mensen's types, then by the channels that he counts as involved, then by frequency."""
    on_front, on_back = (f"involved.str.contains(r'\\b{name}\\b')" for name in (front, back))
    for both, only_front, only_back in (
        ("type == 'co-occurring'", "type == 'frontal'", "type == 'posterior'"),
        (f"{on_front} and {on_back}", f"{on_front} and not {on_back}", f"{on_back} and not {on_front}"),
    ):
        yield Target(front, {"also_on": [back]}, both)
        yield Target(front, {"not_on": [back]}, only_front)
        yield Target(back, {"not_on": [front]}, only_back)
    for channel, row in ((front, "frontal"), (centre, "central"), (back, "posterior")):
        column = f"{row}_frequency_hz"
        yield Target(channel, {"max_hz": SPLIT_HZ}, f"{column} < {SPLIT_HZ}")
        yield Target(channel, {"min_hz": SPLIT_HZ}, f"{column} >= {SPLIT_HZ}")


def rows_met(times_s: np.ndarray, offline: pd.DataFrame) -> np.ndarray:
    """For each time, the row of the offline spindle that it falls in, or -1."""
    rows = np.searchsorted(offline.onset_s.to_numpy(), times_s, side="right") - 1
    return np.where(
        (rows >= 0) & (times_s <= (offline.onset_s + offline.duration_s).to_numpy()[rows] + AFTER_END_S),
        rows,
        -1,
    )


def judge(
    night: analysis.Night, offline: pd.DataFrame, target: Target, onset: str, wait_s: float | None
) -> pd.DataFrame:
    """A row for each onset on the trigger channel."""
    spindles = target.spindles | ({} if wait_s is None else {"wait_s": wait_s})
    protocol = OPEN_GATES | {"channel": target.channel, "spindles": spindles}
    replayed = rtspindle.replay(
        night.recording, config={"protocol": protocol, "detector": {"onset": onset}}, report=False
    )
    onsets_s = replayed.spindles["detected_s"][replayed.spindles["channel"] == replayed.channels[0]]
    decided_s = replayed.trials["decided_s"]
    delays_s = np.full(len(onsets_s), np.nan)
    taken = np.searchsorted(onsets_s, decided_s + 1e-6) - 1
    delays_s[taken] = decided_s - onsets_s[taken]
    rows = rows_met(onsets_s, offline)
    is_wanted = offline.eval(target.offline, engine="python").to_numpy()
    return pd.DataFrame(
        {"delay_s": delays_s, "is_known": rows >= 0, "is_wanted": (rows >= 0) & is_wanted[rows]}
    )


def agreement(
    nights: Sequence[analysis.Night], chosen: Iterator[Target], onset: str, wait_s: float | None
) -> pd.DataFrame:
    tables = [analysis.topography(night).tables["spindles"].sort_values("onset_s") for night in nights]
    rows = []
    for target in chosen:
        onsets = pd.concat(
            judge(night, table, target, onset, wait_s) for night, table in zip(nights, tables, strict=True)
        )
        known, trials = onsets[onsets.is_known], onsets.dropna()
        rows.append(
            {
                "channel": target.channel,
                "target": target.spindles,
                "offline": target.offline.replace("involved.str.contains", "").replace("\\b", ""),
                "trials": len(trials),
                "found offline": trials.is_known.mean(),
                "of the type": known.dropna().is_wanted.mean(),
                "unsorted": known.is_wanted.mean(),
                "kept": known[known.is_wanted].delay_s.notna().mean(),
                "delay_s": trials.delay_s.median(),
                "90%": trials.delay_s.quantile(0.9),
            }
        )
    return pd.DataFrame(rows)


def main(data: Path, wait_s: float | None) -> None:
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        caps = [simulate_night(Path(scratch), seed, CYCLE_MIN).night for seed in SEEDS]
        napview = [analysis.Night(data / "nights" / "napview.edf", bad_channels=["F4"])]
        for title, nights, channels, onset in (
            ("The simulated cap", caps, ("Fz", "Cz", "Pz"), "network"),
            ("napview.edf", napview, ("F3", "C3", "O1"), "network"),
            ("napview.edf", napview, ("F3", "C3", "O1"), "demodulation"),  # which finds its weak bursts too
        ):
            table = agreement(nights, targets(*channels), onset, wait_s)
            print(
                f"\n{title}, {onset}\n{table.to_string(index=False, float_format='{:.2f}'.format)}",
                flush=True,
            )


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), float(sys.argv[2]) if sys.argv[2:] else None)
