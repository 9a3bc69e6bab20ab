"""Whatever is done to a file, a reader gives a sound result or an InputError.

RTSPINDLE_FUZZ_ROUNDS sets how many damaged copies of each sample are tried.
"""

import io
import os
import random
import re
import zipfile
from contextlib import suppress

import numpy as np
import pytest

from rtspindle.annotations.hypnogram import read_hypnogram
from rtspindle.annotations.marks import read_marks
from rtspindle.annotations.options import AnnotationOptions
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
        files.xdf_header(["text"], stream=2, rate=0, kind="Markers", form="string"),
        files.xdf_offset(0, 0.1, stream=2),
        files.xdf_texts(["N2", "spindle_onset", "spindle_offset"], [0, 0.1, 1.2]),
        files.xdf_header(["code"], stream=3, rate=0, kind="Markers", form="int32"),
        files.xdf_samples([[7]], [0.3], stream=3, dtype="<i4"),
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
                assert np.isfinite([one[:2] for one in selection.recording.annotations()]).all()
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


def test_damaged_xml_inside_a_workbook(tmp_path):
    """Damage to the archive only trips its checksums."""
    with zipfile.ZipFile(io.BytesIO(mark_forms.FORMS["xlsx with times"])) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    outcomes = set()
    for name in [name for name in parts if name.startswith("xl/") and "theme" not in name]:
        for path in damaged_copies(tmp_path, [parts[name]], ROUNDS):
            with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as archive:
                for part, content in (parts | {name: path.read_bytes()}).items():
                    archive.writestr(part, content)
            try:
                outcomes.add(
                    np.isfinite(read_marks(tmp_path / "book.xlsx", start=mark_forms.START).intervals).all()
                )
            except InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_damaged_brainvision_headers_and_markers(tmp_path):
    originals = {
        ".vhdr": files.VHDR,
        ".vmrk": files.VMRK + "Mk2=New Segment,,101,1,0,20200102230100000000\nMk3=Comment,Spindle,90,200,2\n",
    }
    files.write(tmp_path, "night.eeg", EEG.astype("<i2").tobytes())
    durations_s = set()
    for suffix, sample in originals.items():
        for path in damaged_copies(tmp_path, [sample], 3 * ROUNDS):
            for end, content in (originals | {suffix: path.read_bytes()}).items():
                files.write(tmp_path, f"night{end}", content)
            with suppress(InputError):
                assert np.isfinite(read_marks(tmp_path / "night.vmrk").intervals).all()
            with suppress(InputError):
                selection = open_recording(tmp_path / "night.vhdr").select()
                durations_s.add(round(len(selection.read()) / selection.rate_hz, 1))
                assert np.isfinite(
                    AnnotationOptions().marks([tmp_path / "night.vhdr"], selection).intervals
                ).all()
    assert 60.8 in durations_s


def test_damaged_settings(tmp_path):
    samples = [re.sub(r"#.*\n", "\n", path.read_text("utf-8")) for path in shipped_configs().values()]
    versions = set()
    for path in damaged_copies(tmp_path, samples, 3 * ROUNDS):
        with suppress(InputError):
            versions.add(load_settings(path).version)
    assert versions == {1}


def workbook_with(rows):
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(files.xlsx_bytes(a=[["onset"]]))) as source,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", f"{rows}</sheetData>".encode()))
    return packed.getvalue()


ENTITIES = '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><PSGAnnotation>&c;</PSGAnnotation>'
PAST_LIMITS = {
    "size": (read_hypnogram, lambda: b"W" * (2**25 + 1), "larger than 32 MiB"),
    "rows": (read_hypnogram, lambda: "W\n" * 500_001, "500,000 rows"),
    "line": (read_marks, lambda: "1," * 100_000, "a line of over"),
    "xml depth": (read_hypnogram, lambda: "<a>" * 100_000, "nested 32 deep"),
    "xml comment": (read_hypnogram, lambda: "<a><!--" + "x" * 2**22, "comment or text of over"),
    "xml entities": (read_marks, lambda: ENTITIES, "entities"),
    "vmrk rows": (read_marks, lambda: "[Marker Infos]\n" + "Mk1=a,b,1,1,0\n" * 500_001, "500,000 rows"),
    "luna line": (read_marks, lambda: "class instance start stop\n" + "a " * 100_000, "a line of over"),
    "workbook size": (read_marks, lambda: workbook_with(" " * 2**25), "32 MiB"),
    "workbook rows": (
        read_marks,
        lambda: workbook_with('<row r="500002"><c r="A500002"><v>1</v></c></row>'),
        "500,000 rows",
    ),
    "workbook far row": (read_marks, lambda: workbook_with('<row r="99999999999"/>'), "the limit"),
    "workbook cells": (
        read_marks,
        lambda: workbook_with("".join(f'<row r="{n}"><c r="XFD{n}"/></row>' for n in range(2, 700))),
        "10,000,000 cells",
    ),
    "xdf markers": (
        read_marks,
        lambda: (
            RECORDINGS[2]
            + files.xdf_header([""] * 10_000, stream=4, rate=0, kind="Markers", form="int8")
            + files.xdf_samples(np.zeros((201, 10_000)), [None] * 201, stream=4, dtype="i1")
        ),
        "the limit",
    ),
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
