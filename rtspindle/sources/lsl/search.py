"""Looks for the amplifier's stream on a thread, so that heartbeats and commands go on meanwhile."""

import threading
from collections.abc import Callable, Sequence

import pylsl

from rtspindle.errors import InputError
from rtspindle.sources.lsl.streams import Stream, describe, visible_streams, why_unusable
from rtspindle.text import printable

Choice = Callable[[Sequence[pylsl.StreamInfo]], pylsl.StreamInfo | None]


def _is_eeg(info: pylsl.StreamInfo) -> bool:
    return bool(info.type().strip().casefold() == "eeg")


def _title(info: pylsl.StreamInfo) -> str:
    return f'"{info.name()}" ({info.type() or "no type"}, on {info.hostname()})'


def choose_stream(visible: Sequence[pylsl.StreamInfo], wanted: str | None) -> pylsl.StreamInfo | None:
    """The stream with this name, else source id, else type; with none given, the one of type EEG."""
    matches = _matches(visible, wanted) if wanted is not None else [*filter(_is_eeg, visible)]
    usable = [info for info in matches if not why_unusable(info)]
    if matches and not usable:
        raise InputError(
            f'The stream "{printable(matches[0].name())}" {why_unusable(matches[0])}. '
            "Choose the amplifier's EEG with --stream; `rtspindle streams` lists what there is."
        )
    # A headband may send its EEG, pulse and movement under one name.
    usable = [*filter(_is_eeg, usable)] or usable
    if len(usable) > 1:
        # Not `listing`, which would cut short an id that has to be copied.
        options = ", ".join(
            printable(f"{_title(info)} with source id {info.source_id() or 'none'}", 400) for info in usable
        )
        raise InputError(f"Several streams fit: {options}. Choose one by name or source id with --stream.")
    return usable[0] if usable else None


def _matches(visible: Sequence[pylsl.StreamInfo], wanted: str) -> list[pylsl.StreamInfo]:
    folded = wanted.strip().casefold()
    return (
        [info for info in visible if info.name() == wanted]
        or [info for info in visible if info.source_id() == wanted]
        or [info for info in visible if info.name().strip().casefold() == folded]
        or [info for info in visible if info.type().strip().casefold() == folded]
    )


def choose_successor(
    visible: Sequence[pylsl.StreamInfo], lost: Stream, strangers: frozenset[str]
) -> pylsl.StreamInfo | None:
    """The same amplifier, started again.

    A namesake on another computer may be another bed, and so may one of the `strangers`: the source
    ids that were streaming beside ours.
    """
    namesakes = [
        info
        for info in visible
        if (info.name(), info.type()) == (lost.name, lost.type) and not why_unusable(info)
    ]
    local = [info for info in namesakes if info.hostname() == lost.host and info.source_id() not in strangers]
    same_id = [info for info in namesakes if lost.source_id and info.source_id() == lost.source_id]
    # A program that hangs can leave its old stream standing beside the new one.
    fitting = [info for info in local or same_id if info.uid() != lost.uid] or local or same_id
    if len(fitting) > 1:
        fitting = [info for info in fitting if info in same_id]
    return fitting[0] if len(fitting) == 1 else None


class Search:
    def __init__(self, choose: Choice) -> None:
        self.others: list[str] | None = None  # what the last sweep saw, where it found nothing to use
        self.other_ids: frozenset[str] = frozenset()
        self._choose = choose
        self._result: Stream | InputError | None = None
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, name="lsl-search")
        self._thread.start()

    def result(self) -> Stream | None:
        if isinstance(self._result, InputError):
            raise self._result
        return self._result

    def cancel(self) -> None:
        """The thread ends within a sweep. The interpreter waits for it, since liblsl must not be cut off."""
        self._cancelled.set()

    def _run(self) -> None:
        while self._result is None and not self._cancelled.is_set():
            try:
                self._sweep()
            except InputError as error:
                self._result = error
            except RuntimeError:  # liblsl has no network to ask on, for now
                self._cancelled.wait(1.0)

    def _sweep(self) -> None:
        visible = visible_streams()
        chosen = self._choose(visible)
        if chosen is None:
            self.others = [_title(info) for info in visible if not why_unusable(info)]
        elif not self._cancelled.is_set():
            self.other_ids = frozenset(info.source_id() for info in visible) - {chosen.source_id()}
            self._result = describe(chosen)
