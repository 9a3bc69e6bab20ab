"""Seeded choices. Each depends only on the seed and a position, so a resumed session draws the same."""

import math
from functools import lru_cache
from hashlib import sha256

from rtspindle.config.protocol import ProtocolSettings

SHAM_ROUND_TRIALS = 10


def _uniform(seed: int | None, *position: object) -> float:
    # A hash, since no library promises its random numbers across versions.
    digest = sha256(repr((seed or 0, *position)).encode()).digest()
    return int.from_bytes(digest[:6]) / 2**48


@lru_cache(maxsize=8)
def _shuffled(seed: int | None, purpose: str, round_index: int, size: int) -> tuple[int, ...]:
    return tuple(sorted(range(size), key=lambda place: _uniform(seed, purpose, round_index, place)))


def is_sham(settings: ProtocolSettings, trials_before: int) -> bool:
    """Each round of ten trials holds its share of shams, in shuffled order."""
    if settings.sham_fraction == 0:
        return False
    round_index, place = divmod(trials_before, SHAM_ROUND_TRIALS)
    per_round = settings.sham_fraction * SHAM_ROUND_TRIALS
    shams = round(per_round * (round_index + 1)) - round(per_round * round_index)
    return _shuffled(settings.seed, "sham", round_index, SHAM_ROUND_TRIALS)[place] < shams


def sound_index(settings: ProtocolSettings, kind: str, earlier_of_kind: int) -> int:
    """Stimuli and shams each go through the whole list of cues before any cue repeats."""
    count = len(settings.sound.cue_files) or 1
    round_index, place = divmod(earlier_of_kind, count)
    if count == 1 or settings.sound.cue_order == "listed":
        return place
    return _shuffled(settings.seed, kind, round_index, count)[place]


def first_block_is_on(settings: ProtocolSettings) -> bool:
    if settings.first_block == "random":
        return _uniform(settings.seed, "block") < 0.5
    return settings.first_block == "on"


def random_wait_s(settings: ProtocolSettings, after_s: float) -> float:
    """The minimum interval plus an exponential wait, averaging `random_per_min`."""
    spare_s = 60 / settings.random_per_min - settings.min_interval_s
    draw = _uniform(settings.seed, "random", round(after_s * 1000))
    return settings.min_interval_s - spare_s * math.log1p(-draw)
