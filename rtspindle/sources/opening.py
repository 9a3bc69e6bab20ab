"""Tells a recording's format, and opens it with that format's reader."""

from pathlib import Path

from rtspindle.errors import InputError
from rtspindle.sources.recording import Recording
from rtspindle.text import open_binary

MNE_SUFFIXES = (".vhdr", ".set", ".fif")
_NOT_RECORDINGS = {
    **dict.fromkeys(
        (".txt", ".tsv", ".csv", ".xml", ".xlsx", ".xls", ".annot", ".eannot", ".rml", ".markers", ".hyp"),
        "Give marks with --marks and stages with --hypnogram, after the recording. "
        "If it holds samples, pass them to rtspindle.detect in Python.",
    ),
    ".eeg": "If it is BrainVision's, give its .vhdr file. If not, export it as EDF.",
    ".vmrk": "Give its .vhdr file.",
    ".mat": "If it is EEGLAB's, rename it to .set. If not, pass its samples to rtspindle.detect in Python.",
    ".fdt": "Give its .set file.",
}


def open_recording(path: str | Path) -> Recording:
    """EDF, BDF and XDF are told by their content, and the formats that MNE reads for us by their name."""
    path = Path(path)
    with open_binary(path) as file:
        head = file.read(8)
    if head.startswith(b"XDF:"):
        from rtspindle.sources.xdf.markers import MarkedXdfRecording

        return MarkedXdfRecording(path)
    from rtspindle.sources.edf.header import is_edf
    from rtspindle.sources.edf.recording import EdfRecording

    if is_edf(head):
        return EdfRecording(path)
    if not head:
        raise InputError(f"{path.name} is empty. Check that it was copied whole.")
    if head.startswith((b"\x1f\x8b", b"PK\x03\x04")) and path.suffix.lower() != ".xlsx":
        raise InputError(f"{path.name} is compressed. Unpack it first.")
    if path.suffix.lower() in MNE_SUFFIXES:
        from rtspindle.sources.through_mne import MneRecording

        return MneRecording(path)
    if advice := _NOT_RECORDINGS.get(path.suffix.lower()):
        raise InputError(f"{path.name} is not an EDF, BDF or XDF recording. {advice}")
    raise InputError(
        f"{path.name} is not an EDF, BDF or XDF recording. Export it as EDF, "
        "or read it with MNE and pass it to rtspindle.detect in Python."
    )
