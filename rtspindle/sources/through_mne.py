"""BrainVision, EEGLAB and FIF recordings, which MNE reads for us."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rtspindle.errors import InputError
from rtspindle.sources.memory import RawRecording
from rtspindle.sources.recording import Block, check_duration
from rtspindle.text import printable

_JOIN = re.compile(r"new segment|boundary", re.IGNORECASE)


class MneRecording(RawRecording):
    def __init__(self, path: Path) -> None:
        try:
            from mne.io import read_raw
        except ImportError:
            raise InputError(
                f"Reading {path.name} needs MNE: pip install mne. Or export it as EDF."
            ) from None
        with _as_input_error(path.name):
            raw = read_raw(path, verbose="error")
            super().__init__(raw)
        self.name = path.name
        check_duration(self.name, self.duration_s)
        if any(_JOIN.search(one["description"]) and one["onset"] > raw.first_time for one in raw.annotations):
            self.notes = [f"{self.name} was joined from parts. Times leave out whatever lay between them."]

    def raw_blocks(self, indices: Sequence[int]) -> Iterator[Block]:
        with _as_input_error(self.name):
            yield from super().raw_blocks(indices)


@contextmanager
def _as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # MNE's readers raise every kind
        raise InputError(
            f"MNE cannot read {name}: {printable(str(error), 300).rstrip('.')}. "
            "Check that all its files are here and whole, or export it as EDF."
        ) from None
