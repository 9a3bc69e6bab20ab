"""Seeded choices. Each depends only on the seed and a position, so a resumed session draws the same."""

from functools import lru_cache
from hashlib import sha256


def uniform(seed: int | None, *position: object) -> float:
    # A hash, since no library promises its random numbers across versions.
    return int.from_bytes(sha256(repr((seed or 0, *position)).encode()).digest()[:6]) / 2**48


@lru_cache(maxsize=8)
def shuffled(seed: int | None, purpose: str, round_index: int, size: int) -> tuple[int, ...]:
    return tuple(sorted(range(size), key=lambda place: uniform(seed, purpose, round_index, place)))
