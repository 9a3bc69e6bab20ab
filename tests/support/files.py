"""Writes EDF, BDF and XDF files byte by byte from their specifications, faults included."""

import io
import re
import struct
import zipfile
from datetime import time as time_of_day

import numpy as np
import openpyxl
import xlwt

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
VHDR = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=night.eeg
MarkerFile=night.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=2
SamplingInterval=4000
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=Fz,,0.5,µV
Ch2=Cz,,0.1,µV
"""
VMRK = """Brain Vision Data Exchange Marker File, Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=night.eeg
[Marker Infos]
Mk1=New Segment,,1,1,0,20200102230000000000
"""


def eeg(samples, channels=1, seed=0):
    """Whole microvolts, so that a gain of 1 stores them exactly."""
    return np.random.default_rng(seed).normal(0, 20, (samples, channels)).round()


def _field(value, width):
    return (value if isinstance(value, bytes) else str(value).encode()).ljust(width)


def signal(label, digital, per_record=100, unit="uV", physical=(-32768, 32767), limits=(-32768, 32767)):
    return {
        "fields": (label, "", unit, *physical, *limits, "", per_record, ""),
        "records": np.asarray(digital).astype("<i4").reshape(-1, per_record),
    }


def annotations(lists, per_record=200):
    return {"fields": ("EDF Annotations", "", "", -1, 1, -32768, 32767, "", per_record, ""), "lists": lists}


def edf_bytes(signals, *, kind="", records=None, record_s=1, date="02.01.20", time="23.00.00", bdf=False):
    size = 3 if bdf else 2
    count = len(signals[0].get("lists", signals[0].get("records")))
    fixed = (b"\xffBIOSEMI" if bdf else "0", "X", "X", date, time, 256 * (len(signals) + 1), kind)
    fixed += (count if records is None else records, record_s, len(signals))
    parts = list(map(_field, fixed, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4)))
    for k, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        parts += [_field(one["fields"][k], width) for one in signals]
    for record in range(count):
        for one in signals:
            if "lists" in one:
                parts.append(one["lists"][record].ljust(one["fields"][8] * size, b"\0"))
            else:
                parts.append(one["records"][record].view("u1").reshape(-1, 4)[:, :size].tobytes())
    return b"".join(parts)


def timekeeping(onsets):
    return annotations([f"+{onset}\x14\x14\0".encode() for onset in onsets])


def xdf_chunk(tag, content, stream=None):
    content = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream)) + content
    return struct.pack("<BI", 4, len(content)) + content


def xdf_header(labels, *, stream=1, rate=100, kind="EEG", unit="microvolts", form="float32", name="amp"):
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels)
    xml = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    return xdf_chunk(2, xml.encode(), stream)


def xdf_samples(values, stamps, *, stream=1, dtype="<f4", per_chunk=50):
    """A stamp of None is left out, as LabRecorder does where it can be deduced."""
    rows = [
        (b"\0" if stamp is None else struct.pack("<Bd", 8, stamp)) + row.tobytes()
        for row, stamp in zip(np.asarray(values).astype(dtype), stamps, strict=True)
    ]
    pieces = (rows[at : at + per_chunk] for at in range(0, len(rows), per_chunk))
    return b"".join(xdf_chunk(3, struct.pack("<BI", 4, len(p)) + b"".join(p), stream) for p in pieces)


def xdf_offset(time, offset, stream=1):
    return xdf_chunk(4, struct.pack("<dd", time, offset), stream)


def xdf_bytes(*parts):
    header = b"<info><version>1.0</version><datetime>2020-01-02T23:00:00+0100</datetime></info>"
    return b"XDF:" + xdf_chunk(1, header) + b"".join(parts)


def write(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def with_lost_packets(samples, rate_hz, share=0.02, packet_s=0.05):
    length = round(packet_s * rate_hz)
    lost = np.random.default_rng(1).random(len(samples) // length + 1) < share
    return np.where(np.repeat(lost, length)[: len(samples), None], np.nan, samples)


def xdf_texts(texts, stamps, *, stream=2):
    rows = [
        struct.pack("<BdBB", 8, stamp, 1, len(text.encode())) + text.encode()
        for text, stamp in zip(texts, stamps, strict=True)
    ]
    return xdf_chunk(3, struct.pack("<BI", 4, len(rows)) + b"".join(rows), stream)


def xlsx_bytes(**sheets):
    """Stored without compression or dates, so that damage reaches the XML and is the same each time."""
    book, packed, stored = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(packed)
    with zipfile.ZipFile(packed) as source, zipfile.ZipFile(stored, "w") as target:
        for name in source.namelist():
            target.writestr(
                zipfile.ZipInfo(name),
                re.sub(rb"\d{4}-[\d-]+T[\d:]+Z", b"2020-01-01T00:00:00Z", source.read(name)),
            )
    return stored.getvalue()


def xls_bytes(rows):
    book, saved, clock = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="hh:mm:ss")
    sheet = book.add_sheet("Sheet1")
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            sheet.write(number, column, value, *[clock] * isinstance(value, time_of_day))
    book.save(saved)
    return saved.getvalue()
