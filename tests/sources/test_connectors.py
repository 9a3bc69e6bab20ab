"""Streams as the amplifiers' own programs describe and stamp them, through real outlets and as XDF files.

docs/amplifiers.md says where each description was read.
"""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pylsl
import pylsl.lib
import pytest

from rtspindle.config.input import InputSettings
from rtspindle.errors import InputError
from rtspindle.sources.lsl.amplifier import Amplifier
from rtspindle.sources.opening import open_recording
from rtspindle.sources.simulator import simulate
from tests.support.files import write, xdf_bytes, xdf_chunk, xdf_samples
from tests.support.live import unique_name, wait_until

DTYPES = {"float32": "<f4", "double64": "<f8", "int16": "<i2", "int32": "<i4", "int64": "<i8"}


def described(labels, **fields):
    return [{"label": label, "type": "EEG", "unit": "microvolts"} | fields for label in labels]


def numbered(prefix, first, last):
    return [f"{prefix}{number}" for number in range(first, last + 1)]


class Connector(NamedTuple):
    name: str
    rate: int
    channels: list[dict[str, str]]  # an empty one is not described
    column: int  # where the test puts the EEG that must come out
    wanted: tuple[str, ...] = ()  # what the user has to give as --channel
    unit: str | None = None  # and as --unit
    kind: str = "EEG"
    form: str = "float32"
    step_uv: float = 1.0
    desc: tuple[tuple[str, str], ...] = ()
    packet: int = 10
    stamps: str = "lsl"
    says: str = ""
    flat: int | None = None


CAP = ["Fp1", "Fz", "C3", "Cz", "C4", "O1"]
RESOLUTION = (
    ("amplifier/settings/resolution", "100 nV"),
    ("amplifier/settings/resolutionfactor", "0.100000"),
)
TRIGGERS = described(["triggerStream"], unit="code")
EGI_NET = [*numbered("E", 1, 32), "Cz"]
EGI_REFERENCE = (("reference/label", "Cz"), ("reference/subtracted", "Yes"))
DIN = described(["DIN"], type="DIN", unit="uint16")
MUSE = described(["TP9", "AF7", "AF8", "TP10", "Right AUX"])
CONNECTORS = {
    "BrainAmp": Connector(
        "BrainAmpSeries-1", 5000, described(CAP, scaling_factor="1") + TRIGGERS, 3, desc=RESOLUTION, packet=32
    ),
    "BrainAmp, raw": Connector(
        "BrainAmpSeries-1",
        5000,
        described(CAP, scaling_factor="0.100000") + TRIGGERS,
        3,
        form="int16",
        step_uv=0.1,
        desc=RESOLUTION,
        packet=32,
        says="scaled by 0.1 µV a count",
    ),
    "actiCHamp": Connector(
        "actiCHamp-17010768",
        500,
        described(CAP) + described(["AUX_1"], type="AUX") + described(["Markers"], type="Markers", unit=""),
        3,
    ),
    "LiveAmp": Connector(
        "LiveAmpSN-054203-0077", 250, described(CAP) + described(["EMG"], type="bipolar"), 3
    ),
    "BioSemi": Connector(
        "BioSemi",
        2048,
        described(["Trig1"], type="Trigger")
        + described(numbered("A", 1, 32))
        + described(["EX1"], type="EXG"),
        3,
        ("A3",),
        desc=(("reference/subtracted", "No"),),
        packet=64,
    ),
    "EGI": Connector(
        "EGI NetAmp 0", 1000, described(EGI_NET) + DIN, 2, ("E3",), desc=EGI_REFERENCE, packet=32, flat=32
    ),
    "EGI, native": Connector(
        "EGI NetAmp 0",
        1000,
        described(EGI_NET, unit="counts", conversion="0.000093") + DIN,
        2,
        ("E3",),
        form="int32",
        step_uv=0.000093,
        desc=EGI_REFERENCE,
        packet=32,
        flat=32,
        says="scaled by 9.3e-05 µV",
    ),
    "eego": Connector(
        "eegoSports 000650",
        500,
        described(numbered("Ch", 0, 7)),
        4,
        ("Ch4",),
        step_uv=1e6,
        says="taken to be in volts",
    ),
    "g.NEEDaccess": Connector(
        "NR-2017.10.06",
        250,
        described(CAP, unit="uV")
        + described(["Counter"], type="Counter", unit="samples")
        + described(["Link Quality"], type="LinkQuality", unit="unknown"),
        3,
        packet=8,
    ),
    "OpenBCI GUI": Connector("obci_eeg1", 250, [{}] * 8, 2, ("3",), says="taken to be in microvolts"),
    "BrainFlow": Connector(
        "test", 250, [{}] * 8, 2, ("3",), kind="EXG", form="double64", packet=1, says="in microvolts"
    ),
    "muse-lsl": Connector(
        "Muse", 256, MUSE, 1, ("AF7",), packet=12, stamps="unix", says="not on LSL's clock"
    ),
    "BlueMuse": Connector(
        "Muse-7042 EEG", 256, MUSE, 1, ("AF7",), packet=12, stamps="unix ms", says="count milliseconds"
    ),
    "Explore": Connector(
        "Explore_8442_ExG",
        250,
        [{"name": name, "unit": "uV", "type": "ExG"} for name in numbered("ch", 1, 8)],
        2,
        ("ch3",),
        kind="ExG",
        packet=16,
    ),
    "Enobio": Connector("LSLOutletStreamName-EEG", 500, [{}] * 8, 2, ("3",), "nV", step_uv=1e-3, packet=25),
}
# No program is known to send these, but each is a small step from one that does.
VARIANTS = {
    "int64": Connector("amp", 250, described(CAP, unit="nV"), 3, form="int64", step_uv=1e-3),
    "factor to volts": Connector(
        "amp", 250, described(CAP, unit="V", scale="2,5e-7"), 3, form="int32", step_uv=0.25
    ),
    "negative factor": Connector(
        "amp", 250, described(CAP, conversion="-0.5"), 3, form="int16", step_uv=-0.5
    ),
    "factor of the stream": Connector(
        "amp", 250, described(CAP), 3, form="int16", step_uv=0.1, desc=RESOLUTION
    ),
    "factor applied": Connector(
        "amp", 250, described(CAP, scaling_factor="0.0223"), 3, says="scaled already"
    ),
    "no factor": Connector("amp", 250, described(CAP, scaling_factor="nan"), 3),
    "microseconds": Connector("amp", 250, described(CAP), 3, stamps="unix µs", says="count microseconds"),
}
ALL = CONNECTORS | VARIANTS


def stream_info(connector, name):
    count = len(connector.channels)
    info = pylsl.StreamInfo(name, connector.kind, count, connector.rate, connector.form, name)
    for fields in filter(None, connector.channels):
        element = branch(info.desc(), ["channels"]).append_child("channel")
        for pair in fields.items():
            element.append_child_value(*pair)
    for path, value in connector.desc:
        *parents, leaf = path.split("/")
        branch(info.desc(), parents).append_child_value(leaf, value)
    return info


def branch(element, names):
    for name in names:
        element = element.append_child(name) if element.child(name).empty() else element.child(name)
    return element


def signal(connector):
    """What is sent, and the microvolts that must come out."""
    count = 2 * connector.rate // connector.packet * connector.packet
    eeg_uv = simulate(2, connector.rate).samples_uv[:count, 0]
    sent = np.outer(eeg_uv, np.full(len(connector.channels), 0.7 / connector.step_uv))
    sent[:, connector.column] = eeg_uv / connector.step_uv
    if connector.flat is not None:
        sent[:, connector.flat] = 0
    return sent.round() if connector.form.startswith("int") else sent, eeg_uv


def stamps(connector, count):
    end_s = pylsl.local_clock() if connector.stamps == "lsl" else time.time()
    per_s = {"unix ms": 1e3, "unix µs": 1e6}.get(connector.stamps, 1)
    return per_s * (end_s - np.arange(count)[::-1] / connector.rate)


def live(connector, wanted):
    """The microvolts and what was said, or the error."""
    name, said, items = f"{connector.name} {unique_name()}", [], []
    sending, (sent, _) = pylsl.StreamOutlet(stream_info(connector, name)), signal(connector)
    if connector.form == "int64":  # pylsl cannot push these on Windows either
        doubles = pylsl.StreamOutlet(
            pylsl.StreamInfo(unique_name(), "", len(sent.T), 0, "double64", name + "-")
        )
        for part in ("do_push_chunk_n", "do_push_chunk", "value_type", "np_dtype"):
            setattr(sending, part, getattr(doubles, part))
    with Amplifier(InputSettings(stream=name, unit=connector.unit), wanted, said.append) as amplifier:

        def turn():
            items.extend([*amplifier.tend(pylsl.local_clock()), *amplifier.read(0.01)])
            return sum(len(item.samples) for item in items[1:])

        try:
            wait_until(lambda: turn() or sending.have_consumers())
            times = stamps(connector, len(sent))
            for first in range(0, len(sent), connector.packet):
                part = slice(first, first + connector.packet)
                sending.push_chunk(sent[part].tolist(), times[part].tolist())
            wait_until(lambda: turn() >= len(sent))
            turn()
        except InputError as error:
            return error
    return np.concatenate([items[0].convert(chunk.samples) for chunk in items[1:]])[:, 0], " ".join(said)


@pytest.fixture(scope="module")
def heard():
    """All at once, since each spends a second waiting for liblsl."""
    jobs = [(key, one.wanted) for key, one in ALL.items()] + [("EGI", ()), ("BioSemi", ())]
    with ThreadPoolExecutor(8) as pool:
        return dict(zip(jobs, pool.map(lambda job: live(ALL[job[0]], job[1]), jobs), strict=True))


def as_file(folder, connector, sent=None):
    sent = signal(connector)[0] if sent is None else sent
    header = xdf_chunk(2, stream_info(connector, connector.name).as_xml().encode(), 1)
    samples = xdf_samples(sent, stamps(connector, len(sent)), dtype=DTYPES[connector.form])
    return open_recording(write(folder, "x.xdf", xdf_bytes(header, samples)))


def assert_microvolts(connector, got_uv):
    step_uv = abs(connector.step_uv) if connector.form.startswith("int") else 0.001
    np.testing.assert_allclose(got_uv, signal(connector)[1], atol=step_uv)


@pytest.mark.parametrize("key", ALL)
def test_live(heard, key):
    got_uv, said = heard[key, ALL[key].wanted]
    assert_microvolts(ALL[key], got_uv)
    assert ALL[key].says in said


@pytest.mark.parametrize("key", ALL)
def test_from_a_file(tmp_path, key):
    connector = ALL[key]
    selection = as_file(tmp_path, connector).select(connector.wanted, connector.unit)
    assert_microvolts(connector, selection.read()[:, 0])
    assert connector.says in " ".join(selection.notes) or connector.stamps == "unix"


@pytest.mark.parametrize(("key", "listed"), [("EGI", "E1, E2"), ("BioSemi", "A1, A2")])
def test_labels_that_name_no_site_are_asked_about(heard, tmp_path, key, listed):
    assert re.search(f"{listed}.*--channel", str(heard[key, ()]))
    with pytest.raises(InputError, match=f"{listed}.*--channel"):
        as_file(tmp_path, ALL[key]).select()


def test_the_manual_has_a_row_for_each():
    manual = (Path(__file__).parents[2] / "docs" / "amplifiers.md").read_text(encoding="utf-8")
    assert [key for key in CONNECTORS if key.partition(",")[0] not in manual] == []
