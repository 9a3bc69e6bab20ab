"""How often the check of offsets finds a planted shift in real marks and stages, and how often it errs.

python -m tools.offsets DATA
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtspindle.annotations.hypnogram import Hypnogram, read_hypnogram
from rtspindle.annotations.marks import read_marks
from rtspindle.scoring import alignment
from rtspindle.scoring.reduced import reduce_channel
from rtspindle.sources.opening import open_recording

MARK_SHIFTS_S = (0.5, 1, 10, 120, 600)
STAGE_SHIFTS_S = (30, 60, 120, 600)
MARK_TOLERANCE_S, STAGE_TOLERANCE_S = 0.15, 15.0
PIECE_S = 1800


def recordings(data: Path) -> Iterator[tuple[Path, Path, list[Path]]]:
    for path in sorted(data.glob("dreams/*.edf")):
        marks = [*data.glob(f"dreams/Visual*{path.stem}.txt"), data / f"model-labels/{path.stem}.tsv"]
        yield path, path.with_name(f"Hypnogram_{path.stem}.txt"), marks
    for stages in sorted(data.glob("*/*_stages.tsv")):
        path = stages.with_name(stages.name.replace("_stages.tsv", ".edf"))
        marks = [*data.glob(f"model-labels/{path.stem}.tsv")] if path.parent.name == "nights" else []
        yield path, stages, marks + list(path.parent.glob(f"{path.stem}_model_labels.tsv"))


def outcome(found_s: float | None, planted_s: float, tolerance_s: float) -> str:
    return "silent" if found_s is None else "right" if abs(found_s + planted_s) <= tolerance_s else "wrong"


def main(data: Path) -> None:
    counts: dict[tuple[str, float], Counter[str]] = defaultdict(Counter)
    for path, stages_path, mark_paths in recordings(data):
        selection = open_recording(path).select()
        signal = reduce_channel(selection.blocks(), 0, selection.rate_hz, selection.duration_s)
        sigma, powers = alignment.sigma_prominence(signal), alignment.band_powers(signal)
        stages = read_hypnogram(stages_path, duration_s=selection.duration_s)
        marks = [read_marks(one).intervals for one in mark_paths]
        joined = "joined " if path.parent.name == "staged" else ""
        # The half hours of a long night are tried unshifted too, for more chances to err.
        pieces = range(0, int(selection.duration_s) - PIECE_S, PIECE_S) if marks else ()
        for start_s in pieces:
            share = np.array([start_s, start_s + PIECE_S]) / selection.duration_s
            part = Hypnogram(stages.bounds - start_s, stages.stages.tolist())
            found_s = alignment.stage_shift_s(powers[slice(*np.round(share * len(powers)).astype(int))], part)
            counts["half hours of stages", 0][outcome(found_s, np.inf, 0)] += 1
            found_s = alignment.mark_shift_s(
                sigma[slice(*np.round(share * len(sigma)).astype(int))], marks[0] - start_s
            )
            counts["half hours of marks", 0][outcome(found_s, np.inf, 0)] += 1
        for shift_s in (0, *MARK_SHIFTS_S, *(-s for s in MARK_SHIFTS_S)):
            for intervals in marks:
                found_s = alignment.mark_shift_s(sigma, intervals + shift_s)
                counts["marks", abs(shift_s)][outcome(found_s, shift_s or np.inf, MARK_TOLERANCE_S)] += 1
        for shift_s in (0, *STAGE_SHIFTS_S, *(-s for s in STAGE_SHIFTS_S)):
            found_s = alignment.stage_shift_s(
                powers, Hypnogram(stages.bounds + shift_s, stages.stages.tolist())
            )
            counts[f"{joined}stages", abs(shift_s)][
                outcome(found_s, shift_s or np.inf, STAGE_TOLERANCE_S)
            ] += 1
    print(f"{'':22}{'shift (s)':>10}{'right':>7}{'wrong':>7}{'silent':>7}")
    for (kind, shift_s), count in sorted(counts.items()):
        print(f"{kind:22}{shift_s:10g}{count['right']:7}{count['wrong']:7}{count['silent']:7}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
