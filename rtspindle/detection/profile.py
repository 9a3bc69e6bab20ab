"""A participant's profile: what `calibrate` learned from an earlier night."""

from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from rtspindle.detection.warning import HISTORY_BINS
from rtspindle.detection.weights import model_name
from rtspindle.files import check_unused_file, decode_stored, replace_file
from rtspindle.text import read_text

PROFILE_FORMAT = 2
_MODEL_OF_FORMAT_1 = "fca1e0e93ff4"  # which named no model, as there had been only this one
_LIMIT_BYTES = 2**20
_Counts = Annotated[list[Annotated[float, Meta(ge=0, le=1e6)]], Meta(min_length=1, max_length=1000)]


class Profile(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    version: int
    spindles: int
    frequency_hz: Annotated[float, Meta(ge=9, le=17)]
    # Added to the logit of each operating point's threshold, so that it outlives a change of weights.
    threshold_shift: Annotated[float, Meta(ge=-5, le=5)]
    # The history curve: onsets seen, and those that the model expected, by the time since the last onset.
    history_observed: _Counts
    history_expected: _Counts
    model: str = _MODEL_OF_FORMAT_1

    @property
    def history_applies(self) -> bool:
        lengths = {len(self.history_observed), len(self.history_expected)}
        return self.model == model_name() and lengths == {HISTORY_BINS}


def load_profile(path: str | Path) -> Profile:
    text, remedy = read_text(Path(path), _LIMIT_BYTES), "Write one with `rtspindle calibrate`."
    return decode_stored(Path(path), text, Profile, PROFILE_FORMAT, "is not a profile", remedy)


def profile_notes(path: str | None) -> list[str]:
    if path is None or load_profile(path).history_applies:
        return []
    return [
        f"The profile {Path(path).name} was made with another model. Its spindle frequency and threshold "
        "shift still apply. Its timing of spindles does not, and is learned afresh. "
        "`rtspindle calibrate` makes a new one."
    ]


def save_profile(path: Path, profile: Profile) -> None:
    check_unused_file(path)
    replace_file(path, msgspec.json.format(msgspec.json.encode(profile)) + b"\n")
