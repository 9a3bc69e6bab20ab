import os
import re
import socket

from rtspindle import __version__
from tests.support.cli import rtspindle
from tests.support.stimulator import null_sink, write_config

NO_BUS = {"DBUS_SYSTEM_BUS_ADDRESS": "disabled:"}  # or it would keep this machine awake


def findings(result):
    """By subject: the verdict, and all that is said."""
    rows = re.findall(r"^(ok|note|FAIL) +(.{14})(.*(?:\n {20}.*)*)", result.stdout, re.MULTILINE)
    return {subject.strip(): (verdict, " ".join(text.split())) for verdict, subject, text in rows}


def test_a_computer_that_is_ready_is_described_for_a_bug_report(tmp_path):
    config = write_config(tmp_path, stimulator={"audio_device": "bed"}, output={"zmq": "tcp://127.0.0.1:0"})
    with null_sink() as sink:
        out = os.path.join(sink.env["HOME"], "nights")  # noqa: PTH118
        result = rtspindle("doctor", "--config", config, "--out", out, env=sink.env, cwd=tmp_path)
        assert not sink.sounds()
    found = findings(result)
    assert result.returncode == 0, result.stdout
    assert f"rtspindle {__version__}" in found["System"][1]
    assert 'The settings choose "bedside, ALSA"' in found["Sound"][1]
    assert "ResolveScope = machine" in found["LSL config"][1]
    assert "Its cache is in" in found["Detector"][1]
    assert "GB free for ~/nights" in found["Disk"][1]
    assert "Switch off sleep" in found["Stay awake"][1]
    assert [path.name for path in tmp_path.iterdir()] == [config.name]


def test_each_fault_is_named_with_its_remedy(tmp_path):
    (tmp_path / "lsl.cfg").write_text("[lab]\nKnownPeers = {127.0.0.1}\n", encoding="utf-8-sig")  # as Notepad
    (tmp_path / "file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = write_config(
            tmp_path,
            stimulator={"audio_device": "no such card", "serial_port": "COM99"},
            output={"zmq": f"tcp://127.0.0.1:{taken.getsockname()[1]}"},
        )
        env = os.environ | NO_BUS | {"LSLAPICFG": "lsl.cfg"}
        result = rtspindle("doctor", "--config", config, "--out", "file/night", env=env, cwd=tmp_path)
    found = findings(result)
    assert result.returncode == 1
    for subject, remedy in {
        "LSL config": "save the file as plain ASCII",
        "Sound": "->",
        "Event port": "--zmq",
        "Disk": "Give --out another folder",
    }.items():
        assert found[subject][0] == "FAIL" and remedy in found[subject][1], subject
    assert re.search('There is no port "COM99"|cannot list', found["Serial ports"][1])
