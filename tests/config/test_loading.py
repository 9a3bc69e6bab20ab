import re
from datetime import time
from pathlib import Path

import msgspec
import pytest

from rtspindle.config import Settings
from rtspindle.config.loading import load_settings, shipped_configs, with_overrides
from rtspindle.errors import InputError
from tests.support.files import write

DOCS = Path(__file__).parents[2] / "docs"
CLEAN = '# Réglages\n[input]\nchannels = ["Dérivé"]\n[detector]\nonset = "rms"\n'


@pytest.fixture
def load(tmp_path):
    return lambda content: load_settings(write(tmp_path, "lab.toml", content))


def all_keys(section=Settings, place=""):
    for field in msgspec.inspect.type_info(section).fields:
        for kind in getattr(field.type, "types", [field.type]):
            if isinstance(kind, msgspec.inspect.StructType):
                yield from all_keys(kind.cls, f"{place}{field.name}.")
            elif not isinstance(kind, msgspec.inspect.NoneType):
                yield (
                    place + field.name,
                    isinstance(kind, msgspec.inspect.FloatType | msgspec.inspect.IntType),
                )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_however_it_was_saved(load, encoding):
    settings = load(CLEAN.replace("\n", "\r\n").encode(encoding))
    assert (settings.input.channels, settings.detector.onset) == (("Dérivé",), "rms")


def test_a_stray_legacy_byte_spoils_no_other_accent(load):
    assert load(CLEAN.encode() + b"# caf\xe9\n").input.channels == ("Dérivé",)


def test_a_legacy_file_is_read_in_this_computers_code_page(load, monkeypatch):
    monkeypatch.setattr("locale.getencoding", lambda: "cp936")
    assert load('[input]\nstream = "脑电放大器"'.encode("gbk")).input.stream == "脑电放大器"


def test_forms_that_can_mean_only_one_thing(load):
    settings = load('[input]\nchannels = "Cz"\n[protocol]\nmax_per_min = 10.0\nstop_clock = "6:30"\n')
    assert settings.input.channels == ("Cz",)
    assert load('[detector]\nonset = "RMS"').detector.onset == "rms"
    assert (settings.protocol.max_per_min, settings.protocol.stop_clock) == (10, time(6, 30))


def test_shipped_settings_load_by_name():
    assert load_settings(None) == Settings()
    assert "spindle-triggered" in shipped_configs()
    for name, path in shipped_configs().items():
        assert load_settings(name) == load_settings(path)
    with pytest.raises(InputError, match="spindle-triggered"):
        load_settings("spindle-trigger")


def test_paths_are_relative_to_the_file(load, tmp_path):
    settings = load(
        '[detector]\nprofile = "p.json"\n[protocol.sound]\nkind = "cues"\ncue_files = ["cues/a.wav"]'
    )
    assert Path(settings.detector.profile) == tmp_path / "p.json"
    assert Path(settings.protocol.sound.cue_files[0]) == tmp_path / "cues/a.wav"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "[detector]\ntreshold = 0.5",
            r'"detector.treshold". Did you mean "threshold"\? \[detector\] allows: onset',
        ),
        ('onset = "rms"', r"belongs under \[detector\]"),
        ("[detecter]", 'Did you mean "detector"'),
        ('[detector]\nonset = "best"', 'detector.onset cannot be "best". It must be one of .*"rms"'),
        (
            "[protocol]\nsham_fraction = 2",
            "protocol.sham_fraction cannot be 2. It must be a number from 0 to 1",
        ),
        ('[protocol]\nblinded = "yes"', "true or false"),
        ("[protocol]\nblock_on_s = 8", r"in \[protocol\], block_on_s and block_off_s"),
        ("[input]\nchannels = [3]", "input.channels cannot be .*text in quotes"),
        ('[protocol]\nseed = "7"', "without quotes"),
        ("```toml\n[input]\n```", "Remove the ```"),
        ("detector = 1", "must be a table"),
        ("version = 2\nnew_key = 1", "newer"),
        ("[input]\nstream = amp", "line 2.*Put text in quotes"),
        ("[input]\nstream = “amp”", "straight quotes"),
        ("[detector]\nthreshold = 0,5", "decimals with a point"),
        ("[protocol]\nblinded = True", "lower case"),
        ("[input]\n[input]", "only once"),
        ('[detector]\nprofile = "C:\\Users\\p.json"', "single quotes"),
        ('[detector]\nprofile = "C:\\temp\\night.json"', "single quotes"),
    ],
)
def test_a_fault_names_the_key_and_what_is_allowed(load, content, message):
    with pytest.raises(InputError, match=f"^lab.toml: .*{message}"):
        load(content)


@pytest.mark.parametrize("value", ["nan", "inf", "-inf", "true", '"1"', "9" * 400])
def test_no_number_in_any_table_takes_a_non_number(load, value):
    keys = [key for key, is_number in all_keys() if is_number]
    assert "protocol.sound.level_db" in keys
    for key in keys:
        with pytest.raises(InputError, match=f"{key} cannot be"):
            load(f"{key} = {value}")


def test_overrides_keep_the_rest_and_are_checked(load):
    settings = load("[protocol]\nstart_clock = 23:30:00")
    changed = with_overrides(settings, {"detector.onset": "rms"})
    assert changed.detector.onset == "rms" and changed.protocol == settings.protocol
    with pytest.raises(InputError, match=r"detector\.threshold cannot be -1"):
        with_overrides(settings, {"detector.threshold": -1})


def test_the_manual_names_every_key_on_its_tables_page():
    pages = {
        "protocol.phase": "phase.md",
        "protocol.train": "phase.md",
        "stimulator": "stimulator.md",
        "output": "events.md",
    }
    for key, _ in all_keys():
        table, _, name = key.rpartition(".")
        page = (DOCS / pages.get(table, "protocols.md")).read_text("utf-8")
        assert re.search(f"`{name}[` ]", page), key


def test_every_settings_file_in_the_manual_loads(load):
    pages = (page.read_text("utf-8") for page in sorted(DOCS.glob("*.md")))
    files = [found for page in pages for found in re.findall(r"(?s)```toml(.*?)```", page)]
    assert len(files) > 5
    for content in files:
        assert load(content) != Settings(), content
