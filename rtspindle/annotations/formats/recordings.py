"""The annotations, markers and events inside a recording, and EDF+ and FIF files of annotations alone."""

from datetime import timedelta
from typing import Any

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.sheet import Sheet, annotation_sheet
from rtspindle.errors import InputError
from rtspindle.sources.edf.annotations import first_sample_s, read_annotations
from rtspindle.sources.edf.header import is_edf, read_header
from rtspindle.sources.memory import mne_annotations
from rtspindle.sources.opening import MNE_SUFFIXES, open_recording
from rtspindle.sources.through_mne import as_input_error, require
from rtspindle.text import open_binary

_FIF_ANNOTATIONS = ("-annot.fif", "_annot.fif")


def recognises(source: Source) -> bool:
    suffix = source.path.suffix.lower()
    if advice := {".eeg": ".vmrk or .vhdr", ".fdt": ".set"}.get(suffix):
        raise InputError(f"{source.name} holds only samples. Its events are in its {advice} file: give that.")
    return _is_edf(source) or _head(source).startswith(b"XDF:") or suffix in MNE_SUFFIXES


def read(source: Source) -> Sheet:
    selection, path = source.time_base.selection, source.path
    if selection and selection.recording.path and path.samefile(selection.recording.path):
        sheet = annotation_sheet(source.name, selection.recording.annotations(selection.montage.inputs))
    elif path.name.lower().endswith(_FIF_ANNOTATIONS):
        return _read_fif_annotations(source)
    elif _is_edf(source):
        with open_binary(path) as file:
            header = read_header(file, source.name)
            sheet = annotation_sheet(source.name, read_annotations(file, header))
            sheet.origin = header.start and header.start + timedelta(seconds=first_sample_s(file, header))
        sheet.origin_is_exact = True
    else:
        other = open_recording(path)
        sheet = annotation_sheet(source.name, other.annotations())
        sheet.origin = other.start
        if other.pauses and not source.time_base.pauses:
            sheet.notes.append(
                f"The times in {source.name} include its pauses, and the recording has none. "
                f"If it was exported from {source.name}, replay that instead."
            )
    sheet.is_placed = True
    return sheet


def _read_fif_annotations(source: Source) -> Sheet:
    mne = require("mne", source.name)
    with as_input_error(source.name), mne.use_log_level("error"):
        saved = mne.read_annotations(source.path)
    return sheet_of_mne(source.name, saved)


def sheet_of_mne(name: str, saved: Any) -> Sheet:
    sheet = annotation_sheet(name, mne_annotations(saved))
    sheet.origin = saved.orig_time and saved.orig_time.replace(tzinfo=None)
    sheet.is_joined, sheet.may_count_from_before_crop = True, sheet.origin is None
    return sheet


def _head(source: Source) -> bytes:
    with open_binary(source.path) as file:
        return file.read(256) if file.seekable() else b""


def _is_edf(source: Source) -> bool:
    return is_edf(head := _head(source)) and b"\n" not in head
