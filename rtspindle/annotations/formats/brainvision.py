"""BrainVision's marker file, .vmrk. Its rate and its channels' names are in the .vhdr beside it."""

from rtspindle.annotations.formats.source import Source
from rtspindle.annotations.sheet import Sheet, sheet_of
from rtspindle.sources.brainvision import NEW_SEGMENT, parse_markers, read_header


def recognises(source: Source) -> bool:
    return source.has(r"brain ?vision .{0,40}marker file|\[marker infos\]")


def read(source: Source) -> Sheet:
    markers, header_path = parse_markers(source.text, source.name), source.path.with_suffix(".vhdr")
    rate_hz, labels = read_header(header_path)[:2] if header_path.is_file() else (None, {})
    rows = (
        (
            one.line,
            str(one.sample),
            str(one.samples),
            one.label,
            labels.get(one.channel, str(one.channel or "")),
        )
        for one in markers
        if one.kind.lower() != NEW_SEGMENT
    )
    sheet = sheet_of(source.name, "start:samples duration:samples label channel", rows)
    sheet.rate_hz = rate_hz
    sheet.origin = next((one.date for one in markers if one.date and not one.sample), None)
    return sheet
