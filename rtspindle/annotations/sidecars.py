"""What a BIDS sidecar says of the table beside it."""

import json
import re
from pathlib import Path

from rtspindle.annotations.stages import named_stage
from rtspindle.text import read_text

_MAX_BYTES = 2**20


def sidecar_codes(path: Path, header: str) -> str | None:
    """The stage codes in a column's "Levels"."""
    try:
        levels = json.loads(read_text(path.with_suffix(".json"), _MAX_BYTES))[header]["Levels"]
        names = {code: n["Description"] if isinstance(n, dict) else n for code, n in levels.items()}
        stages = {code: named_stage(name) for code, name in names.items() if re.fullmatch(r"-?\w+", code)}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    return ",".join(f"{code}={stage}" for code, stage in stages.items() if stage) or None
