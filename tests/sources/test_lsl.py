"""The amplifier's end of `run`, against real outlets."""

import itertools
import threading

import numpy as np
import pylsl
import pylsl.lib
import pytest

from rtspindle.config.input import InputSettings
from rtspindle.errors import InputError
from rtspindle.sources.lsl.amplifier import Amplifier, Connection
from rtspindle.sources.lsl.converter import Converter
from rtspindle.sources.lsl.listing import stream_lines
from rtspindle.sources.lsl.search import choose_stream, choose_successor
from rtspindle.sources.lsl.streams import Stream, describe
from rtspindle.sources.simulator import simulate
from tests.support.live import outlet, unique_name, wait_until

EEG_UV = simulate(4, channels=3).samples_uv.round()


def info(name="amp", kind="EEG", rate=250.0, form="float32", source_id="id"):
    made = pylsl.StreamInfo(name, kind, 1, rate, form, source_id)
    made.reset_uid()
    return made


def stream(labels=("Cz",), unit="uV", **fields):
    blank = Stream(
        "amp", "EEG", "", "id", "old", 250.0, labels, (unit,) * len(labels), ("",) * len(labels), 0, None
    )
    return blank._replace(**fields)


def found(name):
    return pylsl.resolve_byprop("name", name, timeout=60)[0]


@pytest.mark.parametrize(
    ("form", "unit", "per_uv"), [("int16", "0.5 uV", 2), ("int32", "nV", 1000), ("double64", "", 1e-6)]
)
def test_any_sample_format_and_unit_arrives_rereferenced_in_microvolts(form, unit, per_uv):
    name, said, items = f'Bob\'s "{unique_name()}" é', [], []
    sending = outlet(name, ["M2", "EEG C3-Ref", "Fz"], unit=unit, form=form)
    with Amplifier(InputSettings(stream=name), ["C3:M2"], said.append) as amplifier:

        def turn():
            items.extend([*amplifier.tend(pylsl.local_clock()), *amplifier.read(0.01)])
            return sum(len(item.samples) for item in items[1:])

        wait_until(lambda: turn() or sending.have_consumers())
        sending.push_chunk(EEG_UV * per_uv)
        wait_until(lambda: turn() == len(EEG_UV))

    assert isinstance(items[0], Connection)
    got_uv = np.concatenate([items[0].convert(chunk.samples) for chunk in items[1:]])
    assert np.allclose(got_uv[:, 0], EEG_UV[:, 1] - EEG_UV[:, 0])
    assert any("taken to be in volts" in line for line in said) == (not unit)


@pytest.mark.parametrize("holds_back", [True, False])
def test_only_a_sender_that_holds_samples_back_is_asked_for_each_one(holds_back):
    """Today's liblsl holds back, as the old one did, what is pushed without `pushthrough`."""
    name, said, chunks, done = unique_name(), [], [], threading.Event()
    sending = outlet(name)

    def send():
        sending.wait_for_consumers(60)
        began, size = pylsl.local_clock(), 1 if holds_back else 100
        for first in itertools.count(0, size):
            taken = began + (first + size - 1) / 250
            if done.wait(taken - pylsl.local_clock()):
                return
            sending.push_chunk([[n] for n in range(first, first + size)], taken, (first + size) % 100 == 0)

    sender = threading.Thread(target=send)
    sender.start()
    try:
        with Amplifier(InputSettings(stream=name, unit="uV"), ["Cz"], said.append) as amplifier:
            while sum(len(chunk.samples) for chunk in chunks[1:]) < 1250:
                chunks += [*amplifier.tend(pylsl.local_clock()), *amplifier.read(0.01)]
    finally:
        done.set()
        sender.join()
    numbers = np.concatenate([chunk.samples[:, 0] for chunk in chunks[1:]])
    assert np.array_equal(numbers, np.arange(len(numbers)))
    assert any("held samples back" in line for line in said) == holds_back
    assert (np.median([len(chunk.samples) for chunk in chunks[1:][-5:]]) < 50) == holds_back


def test_metadata_is_read_in_its_other_spellings_and_listed_as_text():
    name = unique_name()
    described = pylsl.StreamInfo(name, "EEG", 3, 250, "float32", name)
    described.desc().append_child_value("Units", "microvolts")
    described.desc().append_child("channel").append_child_value("name", " Cz ")
    described.desc().append_child("Channel").append_child_value("Label", "a\x1b[2J").append_child_value(
        "unit", "g"
    )
    _sending = pylsl.StreamOutlet(described)
    result = describe(found(name))
    assert result.labels[::2] == ("Cz", "3")
    assert result.units == ("microvolts", "g", "microvolts")
    listed = "\n".join(stream_lines([found(name), info("cues", "Markers", 0, "string")]))
    assert "3 channels at 250 Hz" in listed and "Default channel: Cz" in listed and "\x1b" not in listed
    assert "Not usable: it carries text" in listed


def test_a_stream_is_chosen_by_name_id_or_type():
    eeg, pulse, other = info("Muse", "eeg"), info("Muse", "PPG", 64), info("Box", "ExG", source_id="b7")
    visible = [info("cues", "Markers", 0, "string"), pulse, eeg, other]
    assert [choose_stream(visible, wanted) for wanted in (None, "Muse", "muse ", "EEG")] == [eeg] * 4
    assert [choose_stream(visible, wanted) for wanted in ("Box", "b7", "exg", "gone")] == [other] * 3 + [None]


@pytest.mark.parametrize(
    ("visible", "complaint"),
    [
        ([info(rate=0)], '"amp" has an irregular sample rate'),
        ([info(form="string")], '"amp" carries text'),
        ([info(rate=20)], '"amp" runs at 20 Hz'),
        ([info(source_id="bed1"), info(source_id=60 * "0" + "bed2")], "Several streams fit.*bed1.*bed2"),
    ],
)
@pytest.mark.parametrize("wanted", [None, "amp"])
def test_an_unusable_or_ambiguous_stream_is_refused_by_name(visible, complaint, wanted):
    with pytest.raises(InputError, match=complaint):
        choose_stream(visible, wanted)


def test_another_beds_amplifier_never_takes_over():
    same, renewed, neighbour = info(), info(source_id="new"), info(source_id="bed2")
    beside_us = frozenset({"bed2"})
    assert choose_successor([neighbour, renewed], stream(), beside_us) is renewed
    assert choose_successor([renewed, same], stream(), beside_us) is same
    assert choose_successor([neighbour, info("other")], stream(), beside_us) is None
    assert choose_successor([renewed], stream(host="elsewhere"), frozenset()) is None
    assert choose_successor([same], stream(host="elsewhere"), frozenset()) is same


NOISE = np.random.default_rng(0).normal(size=len(EEG_UV))
REFERENCES_UV = {
    "zero": 0 * NOISE,
    "offset": 0 * NOISE - 187_500,
    "noise": 0.3 * NOISE + 40,
    "rounding": 1e-5 * NOISE,
    "a rare count": 1.0 * (NOISE > 2),
    "nan": np.nan * NOISE,
}


@pytest.mark.parametrize("reference_uv", REFERENCES_UV.values(), ids=REFERENCES_UV)
@pytest.mark.parametrize(("unit", "per_uv"), [("uV", 1), ("", 1), ("", 1e-6), ("nV", 1e3)])
def test_a_flat_reference_is_not_the_default_channel(reference_uv, unit, per_uv):
    probe = np.column_stack([reference_uv, EEG_UV]) * per_uv
    assert Converter(stream(("Cz", "C3", "O1", "O2"), unit), (), None, probe, print).montage.names == ("C3",)
    with pytest.raises(InputError, match=r'"Cz" holds no signal.*E1, E2, E3.*--channel'):
        Converter(stream(("Cz", "E1", "E2", "E3"), unit), (), None, probe, print)


@pytest.mark.parametrize("per_uv", [1, 1e-6])
@pytest.mark.parametrize(("gains", "chosen"), [((1, 300, 300), "Cz"), ((0, 0, 0), "Cz"), ((0, 0, 1), "O1")])
def test_the_default_is_good_eeg_beside_wild_channels_and_the_best_site_if_all_are_flat(
    per_uv, gains, chosen
):
    convert = Converter(stream(("Cz", "C3", "O1")), (), None, EEG_UV * gains * per_uv, print)
    assert convert.montage.names == (chosen,)


def test_a_lost_packet_in_the_first_second_does_not_make_a_channel_flat():
    probe = EEG_UV[:250].copy()
    probe[100:112] = np.nan
    assert np.allclose(
        Converter(stream(("Cz", "C3", "O1"), ""), (), None, probe, print)(EEG_UV), EEG_UV[:, :1]
    )


def test_a_unit_in_a_windows_code_page_is_read():
    name = unique_name()
    described = pylsl.StreamInfo(name, "EEG", 1, 250, "float32", name)
    channel = described.desc().append_child("channels").append_child("channel")
    pylsl.lib.lib.lsl_append_child_value(channel.e, b"unit", "µV".encode("cp1252"))
    _sending = pylsl.StreamOutlet(described)
    assert describe(found(name)).units == ("µV",)


def test_a_channel_without_a_unit_is_silent_until_it_shows_one():
    said, volts = [], EEG_UV[:, :1] * 1e-6
    convert = Converter(stream(unit=""), (), None, volts * 0, said.append)
    assert "cannot be told yet" in said[-1]
    assert np.isnan(convert(volts)).all()
    assert np.allclose(convert(volts), EEG_UV[:, :1])


def test_counts_need_a_unit_at_the_start_but_never_end_a_night():
    counts = EEG_UV[:, :1] * 1000
    with pytest.raises(InputError, match="--unit"):
        Converter(stream(unit=""), (), None, counts, print)
    assert np.allclose(Converter(stream(unit=""), (), "nV", counts, print)(counts), EEG_UV[:, :1])
    earlier = Converter(stream(unit=""), (), None, EEG_UV[:, :1], print)
    assert np.array_equal(Converter(stream(unit=""), ["Cz"], None, counts, print, earlier)(counts), counts)
