"""Rule files, and what became of their proposals."""

import textwrap
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"
OPEN_GATES = {"require_nrem": False, "arousal_pause_s": 0, "min_interval_s": 0.5, "max_per_min": 240}


def write_rule(folder, source, name="my_rule.py"):
    path = folder / name
    path.write_text(textwrap.dedent(source).lstrip("\n"), encoding="utf-8")
    return path


def decisions(events):
    return [
        (event.kind, round(event.time, 6), event.trial, event.due_s and round(event.due_s, 6), event.reason)
        for event in events
        if event.kind in ("stimulus", "sham", "trial", "withheld")
    ]
