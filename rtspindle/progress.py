"""Progress, as a share of the work from 0 to 1."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Progress = Callable[[float], None]
_Item = TypeVar("_Item")


def silent(share: float) -> None:
    """Stands in where nobody is watching."""


def between(progress: Progress, start: float, end: float) -> Progress:
    return lambda share: progress(start + share * (end - start))


def each(items: Sequence[_Item], progress: Progress) -> Iterator[tuple[_Item, Progress]]:
    """Every item, with its own equal part of the progress."""
    for index, item in enumerate(items):
        yield item, between(progress, index / len(items), (index + 1) / len(items))
        progress((index + 1) / len(items))
