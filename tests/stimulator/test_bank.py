from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.io import wavfile

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.config.sound import SoundSettings
from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.events import SHAM, STIMULUS, Event
from rtspindle.stimulator.audio import Device, find_device
from rtspindle.stimulator.bank import Bank
from rtspindle.stimulator.gate import Refused
from rtspindle.stimulator.levels import Levels, Measurement, add_measurement, read_measurements

CARD = Device(0, "Dac: USB Audio (hw:1,0)", "ALSA", 48_000, 2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "levels.json"


def measure(path, scale, zero_dbfs, device=CARD.label, sound="pink_noise 0.05 s", days_ago=0):
    add_measurement(
        path, Measurement(scale, zero_dbfs, device, sound, datetime.now(UTC) - timedelta(days_ago))
    )


def bank(path, limits=None, **sound):
    protocol = ProtocolSettings(sound=SoundSettings(ramp_s=0, **sound))
    return Bank(protocol, StimulatorSettings(levels_file=str(path), **limits or {}), CARD)


def command(level_db, scale="full_scale", kind=STIMULUS, index=0, **fields):
    fields = {"sound": "pink_noise"} | fields
    return Event(kind, 0, level_db=level_db, details={"index": index, "level_scale": scale}, **fields)


def test_each_scale_gives_the_level_asked_for_by_the_newest_measurement(path):
    for scale, zero_dbfs in (("spl", -80), ("threshold", -75), ("spl", -100)):
        measure(path, scale, zero_dbfs)
    for asked, dbfs in ((command(-30), -30), (command(55, "spl"), -45), (command(12, "threshold"), -63)):
        assert 10 * np.log10(np.mean(bank(path).prepare(asked).samples ** 2)) == pytest.approx(dbfs, abs=0.01)
    assert len(read_measurements(path)) == 3


def test_a_sham_is_the_same_length_of_silence(path):
    real, sham = (bank(path).prepare(command(-30, kind=kind)) for kind in (STIMULUS, SHAM))
    assert real.samples.any() and not sham.samples.any()
    assert (real.samples.shape, *real[1:]) == (sham.samples.shape, *sham[1:])


@pytest.mark.parametrize("kind", [STIMULUS, SHAM])
@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"level_db": -29.9}, "level_ceiling"),
        ({"level_db": 1e300, "scale": "spl"}, "level_ceiling"),
        ({"level_db": 5, "scale": "threshold"}, "not_calibrated"),
        ({"level_db": None}, "malformed"),
        ({"scale": []}, "malformed"),
        ({"index": -1}, "unknown_sound"),
        ({"index": "0"}, "unknown_sound"),
        ({"sound": "tone"}, "unknown_sound"),
        ({"duration_s": 1.0}, "unknown_sound"),
    ],
)
def test_what_it_cannot_vouch_for_is_refused(path, kind, fields, reason):
    measure(path, "spl", -100)
    with pytest.raises(Refused, match=reason):
        bank(path).prepare(command(**{"level_db": -40, "kind": kind} | fields))


def test_no_allowed_level_clips(path):
    loud = bank(path, {"max_level_dbfs": 0}, level_db=-3)
    assert np.abs(loud.prepare(command(loud.ceiling_dbfs)).samples).max() == pytest.approx(1, abs=1e-5)
    with pytest.raises(InputError, match="it clips above"):
        loud.check_protocol()


def test_a_protocol_that_could_pass_the_ceiling_is_refused_at_the_start(path):
    measure(path, "spl", -100)
    bank(path, level_scale="spl", level_db=50, max_level_db=70).check_protocol()
    with pytest.raises(InputError, match=r"72.0 dB SPL, but max_level_spl"):
        bank(path, level_scale="spl", level_db=50, max_level_db=72).check_protocol()


def test_a_measurement_of_another_card_or_sound_does_not_count(path):
    measure(path, "spl", -100, device="Speakers, ALSA")
    measure(path, "spl", -100, sound="tone 1000 Hz 0.05 s")
    with pytest.raises(InputError, match="stimulate --test"):
        bank(path, level_scale="spl", level_db=50).check_protocol()


def test_last_nights_threshold_brings_a_warning(path):
    measure(path, "spl", -100)
    measure(path, "threshold", -80, days_ago=1)
    assert "another participant" in bank(path, level_scale="threshold", level_db=10).warnings()[0]
    measure(path, "threshold", -80)
    assert bank(path, level_scale="threshold", level_db=10).warnings() == []


def test_a_cue_is_picked_by_index_and_must_fit_the_interval(path, tmp_path):
    for name, seconds in (("cat.wav", 1), ("dog.wav", 3)):
        wavfile.write(tmp_path / name, 8000, np.cos(np.arange(8000 * seconds)))
    cues = bank(path, kind="cues", cue_files=(str(tmp_path / "cat.wav"), str(tmp_path / "dog.wav")))
    assert cues.prepare(command(-40, sound="dog.wav", index=1)).duration_s == pytest.approx(3, abs=0.01)
    with pytest.raises(InputError, match=r"dog.wav lasts 3.00 s"):
        cues.check_protocol()


@pytest.mark.parametrize(
    ("content", "message"), [('{"version": 2}', "newer"), ("notes", "not a levels file"), ("", "levels.json")]
)
def test_a_file_that_is_not_ours_is_refused_and_kept(path, content, message):
    path.write_text(content)
    with pytest.raises(InputError, match=message):
        measure(path, "spl", -100)
    assert path.read_text() == content


def windows_entries(name, kernel_name="Speakers (USB Audio)"):
    """With PortAudio's own default latencies."""
    return [
        Device(0, name[:31], "MME", 44_100, 2, 0.09),
        Device(1, name, "Windows DirectSound", 44_100, 2, 0.12),
        Device(2, name, "Windows WASAPI", 48_000, 2, 0.003),
        Device(3, kernel_name, "Windows WDM-KS", 48_000, 2, 0.01),
    ]


LONG_NAME = "Speakers (USB Audio Headphone Amplifier A)"


@pytest.mark.parametrize("name", ["Speakers (USB Audio Device)", LONG_NAME])
def test_of_one_cards_entries_on_windows_the_quickest_is_taken(name):
    card = windows_entries(name)
    devices = [*windows_entries("Speakers (Realtek)", "Speakers (Realtek HD Audio output)"), *card]
    assert find_device("USB Audio", devices) == find_device(name, devices) == card[2]
    assert [find_device(each.label, devices) for each in card] == card


@pytest.mark.parametrize("other", [LONG_NAME, LONG_NAME.replace("r A", "r B"), "Speakers (2- USB Audio)"])
def test_two_cards_on_windows_are_never_taken_for_one(other):
    with pytest.raises(InputError, match="Several sound outputs"):
        find_device("USB Audio", [*windows_entries(LONG_NAME), *windows_entries(other)])


def test_levels_measured_under_one_of_windows_labels_hold_under_the_others(path):
    def measured(label):
        return Levels.load(path, label, SoundSettings()).to_dbfs(50, "spl")

    entries = windows_entries(LONG_NAME, LONG_NAME)
    measure(path, "spl", -100, device=entries[0].label)
    # WDM-KS goes round Windows' volume control.
    assert [measured(each.label) for each in entries] == [-50, -50, -50, None]
    measure(path, "spl", -90, device=entries[1].label)
    assert measured(entries[2].label) == -40
    assert measured(entries[1].label.replace("r A", "r B").replace("DirectSound", "WASAPI")) != -40


def test_a_device_is_found_by_a_name_that_fits_it_alone():
    windows = [
        Device(index, "Speakers", host, 48_000, 2) for index, host in enumerate(["MME", "Windows WASAPI"])
    ]
    assert find_device("usb audio", [CARD, *windows]) == CARD
    assert find_device("Speakers, Windows WASAPI", windows) == windows[1]
    renumbered = Device(3, "Dac: USB Audio (hw:2,0)", "ALSA", 48_000, 2)
    assert find_device(CARD.label, [*windows, renumbered]) == renumbered


@pytest.mark.parametrize(
    "edit", [{"duration_s": 0.06}, {"kind": "tone"}, {"kind": "modulated_noise", "duration_s": 1}]
)
def test_no_edit_of_the_sound_lifts_a_measured_ceiling(path, edit):
    measure(path, "spl", -105)
    measure(path, "spl", -90, sound="tone 1000 Hz 0.05 s")
    measure(path, "spl", -120, device="Another card, ALSA")
    edited = bank(path, max_level_db=-16, **edit)
    assert edited.ceiling_dbfs == -35
    with pytest.raises(InputError, match="by the meter reading of"):
        edited.check_protocol()
    with pytest.raises(Refused, match="level_ceiling"):
        edited.prepare(command(-16, sound=edit.get("kind", "pink_noise")))


def test_a_reading_holds_through_any_host_api_and_its_absence_is_told(path):
    assert "no meter reading" in bank(path).warnings()[0]
    measure(path, "spl", -105, device=CARD.label.replace("ALSA", "JACK"))
    assert bank(path).ceiling_dbfs == -35
