"""Whatever is done to a file, a reader gives a sound result or an InputError.

RTSPINDLE_FUZZ_ROUNDS sets how many damaged copies of each sample are tried.
"""

import os
import random
import re
from contextlib import suppress

import numpy as np
import pytest

from rtspindle.annotations.hypnogram import read_hypnogram
from rtspindle.annotations.marks import read_marks
from rtspindle.config.loading import load_settings, shipped_configs
from rtspindle.errors import InputError
from rtspindle.sources.opening import open_recording
from tests.support import files, mark_forms, stage_forms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = int(os.environ.get("RTSPINDLE_FUZZ_ROUNDS", 12))
TOKENS = [
    *(bytes([byte]) for byte in b'\0\xff\n\t,;"-.:#[]<&0\x14\x15'),
    *(
        word.encode()
        for word in ("nan", "inf", "1e308", "1e-300", "-1", "99999999", "²", "٣", "n/a", "W", "25:61:00")
    ),
]
EEG = files.eeg(300, 2)
SIGNALS = [files.signal("C3", EEG[:, 0]), files.signal("M2", EEG[:, 1]), files.timekeeping([0, 1, 5])]
RECORDINGS = [
    files.edf_bytes(SIGNALS, kind="EDF+D"),
    files.edf_bytes(SIGNALS, kind="BDF+C", bdf=True),
    files.xdf_bytes(
        files.xdf_header(["C3", "M2"]),
        files.xdf_offset(0, 0),
        files.xdf_samples(EEG[:60], [None if k % 3 else k / 100 + k // 30 for k in range(60)], per_chunk=10),
        files.xdf_offset(1, 5),
    ),
]


def damaged_copies(folder, samples, rounds):
    chance = random.Random(0)
    for sample in samples:
        for _ in range(rounds):
            content = bytearray(sample if isinstance(sample, bytes) else sample.encode())
            for _ in range(chance.choice([1, 1, 2, 5])):
                damage(content, chance)
            yield files.write(folder, "damaged", bytes(content))


def damage(content, chance):
    at, token = chance.randrange(len(content) + 1), chance.choice(TOKENS)
    start, end = chance.choice([word.span() for word in re.finditer(rb"[\w.]+", content)] or [(0, 0)])
    start, end, new = chance.choice(
        [
            (at, at + 1, chance.randbytes(1)),
            (at, at + len(token), token),
            (at, at, token),
            (at, at + chance.randrange(20), b""),
            (at, len(content), b""),
            (at, at, content[start : start + 40]),
            (start, end, token),
            (start, start + max(end - start, len(token)), token.ljust(end - start)),
        ]
    )
    content[start:end] = new


def test_damaged_recordings(tmp_path):
    opened = 0
    for path in damaged_copies(tmp_path, RECORDINGS, 10 * ROUNDS):
        for channels in ((), ["C3-M2"]):
            with suppress(InputError):
                selection = open_recording(path).select(channels)
                end_s = 0
                for block in selection.blocks():
                    assert block.gap_s >= 0 and block.start_s == pytest.approx(end_s + block.gap_s)
                    end_s = block.start_s + len(block.samples_uv) / selection.rate_hz
                assert end_s == pytest.approx(selection.duration_s)
                opened += 1
    assert opened


@pytest.mark.parametrize("known", [{}, {"start": mark_forms.START, "duration_s": 1320, "rate_hz": 200}])
def test_damaged_marks_and_hypnograms(tmp_path, known):
    results = []
    for path in damaged_copies(tmp_path, [*mark_forms.FORMS.values(), *stage_forms.FORMS.values()], ROUNDS):
        with suppress(InputError):
            results.append(read_marks([path], **known).intervals)
        with suppress(InputError):
            results.append(read_hypnogram(path, codes="rk" if known else None, **known).bounds)
    assert results
    for intervals in results:
        assert np.isfinite(intervals).all() and (np.diff(intervals.ravel()) >= 0).all()


def test_damaged_settings(tmp_path):
    samples = [re.sub(r"#.*\n", "\n", path.read_text("utf-8")) for path in shipped_configs().values()]
    versions = set()
    for path in damaged_copies(tmp_path, samples, 3 * ROUNDS):
        with suppress(InputError):
            versions.add(load_settings(path).version)
    assert versions == {1}


ENTITIES = '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><PSGAnnotation>&c;</PSGAnnotation>'
PAST_LIMITS = {
    "size": (read_hypnogram, lambda: b"W" * (2**25 + 1), "larger than 32 MiB"),
    "rows": (read_hypnogram, lambda: "W\n" * 500_001, "500,000 rows"),
    "line": (read_marks, lambda: "1," * 100_000, "a line of over"),
    "xml depth": (read_hypnogram, lambda: "<a>" * 100_000, "nested 32 deep"),
    "xml comment": (read_hypnogram, lambda: "<a><!--" + "x" * 2**22, "comment or text of over"),
    "xml entities": (read_marks, lambda: ENTITIES, "entities"),
    "settings size": (load_settings, lambda: "#" * (2**18 + 1), "larger than"),
    "settings depth": (load_settings, lambda: "a = " + "[" * 50_000, "nested"),
    "settings key": (load_settings, lambda: "a." * 50_000 + "a = 1", "nested"),
    "settings inline key": (load_settings, lambda: "b = {" + "a." * 50_000 + "a = 1}", "nested"),
}


@pytest.mark.parametrize("limit", PAST_LIMITS)
def test_input_past_a_limit_is_refused(tmp_path, limit):
    read, content, message = PAST_LIMITS[limit]
    with pytest.raises(InputError, match=message):
        read(files.write(tmp_path, "large", content()))


@pytest.mark.parametrize("read", [open_recording, read_marks, read_hypnogram])
def test_a_missing_file_and_a_folder_are_named(tmp_path, read):
    with pytest.raises(InputError, match="There is no file"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)
