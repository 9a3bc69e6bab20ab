import signal
import time
from types import SimpleNamespace

import pytest

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError
from rtspindle.stimulator import box as driver
from rtspindle.stimulator.gate import Refused
from rtspindle.stimulator.rig import Rig
from tests.support.stimulator import CedrusPort, OneBytePort, simulated_box
from tools.virtual_devices import wait_for


def soon():
    return time.perf_counter() + 30


def test_our_driver_raises_the_simulated_pins_and_hears_a_refusal(tmp_path_factory):
    with simulated_box(tmp_path_factory) as box, Rig(StimulatorSettings(serial_port=str(box.port))) as rig:
        # A code that is also a letter of the box's answers, sent until one comes too soon.
        answers = []
        wait_for(lambda: answers.append(rig.box.pulse(ord("R"))) or not answers[-1], "a refusal")
        wait_for(lambda: len(box.pulses()) == answers.count(True), "the pulses to end")
    assert answers[0]
    assert {pulse.code for pulse in box.pulses()} == {ord("R")}
    assert box.pulses()[0].width_us == pytest.approx(10_000, abs=30)


def test_a_box_that_hangs_is_noticed_without_a_stimulus(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(driver, "_PING_EVERY_S", 0.05)
    monkeypatch.setattr(driver, "_SILENT_S", 0.15)
    with simulated_box(tmp_path_factory) as box, Rig(StimulatorSettings(serial_port=str(box.port))) as rig:
        box.process.send_signal(signal.SIGSTOP)
        assert "stopped answering" in wait_for(lambda: rig.tend() or rig.problem, "the fault")


def test_another_make_of_box_is_not_taken_for_ours(monkeypatch):
    monkeypatch.setattr(driver, "_BOOT_S", 0.3)
    with OneBytePort() as port:
        with pytest.raises(InputError, match='set box = "one-byte"'):
            Rig(StimulatorSettings(serial_port=port.name))
        assert port.received and not port.codes


def test_a_one_byte_box_is_returned_to_zero_and_code_0_sends_nothing():
    with OneBytePort() as port:
        settings = StimulatorSettings(
            serial_port=port.name, box="one-byte", pulse_delay_ms=50, max_late_ms=2000, boot_s=0
        )
        with Rig(settings) as rig:
            assert rig.deliver(None, 0, soon()).pulse is None
            asked_at = time.monotonic()
            assert rig.deliver(None, 200, soon()).pulse == "sent"
            with pytest.raises(Refused, match="late"):
                rig.deliver(None, 7, time.perf_counter() - 0.001)
            with pytest.raises(InputError, match="close other programs"):
                Rig(settings)
        wait_for(lambda: len(port.received) == 3, "the bytes")
    assert [byte for byte, _ in port.received] == [0, 200, 0]
    assert port.received[1][1] - asked_at >= 0.05
    assert port.received[2][1] - asked_at >= 0.06


def test_an_unplugged_one_byte_box_is_noticed():
    with OneBytePort() as port:
        rig = Rig(StimulatorSettings(serial_port=port.name, box="one-byte", boot_s=0))
    with rig, pytest.raises(Refused, match="box_lost"):
        rig.deliver(None, 1, soon())


class RestartingPort(OneBytePort):
    """As an Arduino, whose bootloader takes what comes in the first two seconds."""

    def __init__(self):
        self._awake_at = time.monotonic() + 2

    def _hear(self, data):
        super()._hear(data if time.monotonic() > self._awake_at else b"")


def test_the_first_pulse_reaches_an_arduino_that_restarts_as_its_port_opens():
    with RestartingPort() as port, Rig(StimulatorSettings(serial_port=port.name, box="one-byte")) as rig:
        assert rig.deliver(None, 9, soon()).pulse == "sent"
        assert wait_for(lambda: port.codes, "the pulse", 5) == [9]


def cedrus(port):
    return Rig(StimulatorSettings(serial_port=port.name, box="cedrus", max_late_ms=2000))


@pytest.mark.parametrize("box", [{}, {"protocol": b"3"}, {"product": b"S", "generation": b"1"}])
def test_a_cedrus_box_raises_each_code_and_lowers_it(box):
    codes = [1, ord("_"), 10, 255]
    with CedrusPort(**box) as port, cedrus(port) as rig:
        assert [rig.deliver(None, code, soon()).pulse for code in codes] == ["sent"] * 4
        wait_for(lambda: len(port.lines) == 9, "the lines to fall")
    assert [lines for lines, _ in port.lines] == [0, 1, 0, ord("_"), 0, 10, 0, 255, 0]
    assert 10 < port.pulse_ms < 200


def test_a_cedrus_box_that_gave_no_pulse_is_not_said_to_have():
    with CedrusPort(wired=0x3F) as port, cedrus(port) as rig:
        assert rig.deliver(None, 128, soon()).pulse == "refused"
        port.is_hung = True
        assert rig.deliver(None, 1, soon()).pulse == "lost"


def test_what_is_no_cedrus_output_is_refused(monkeypatch):
    with CedrusPort(product=b"2", generation=b"1") as port, pytest.raises(InputError, match="response pad"):
        cedrus(port)
    monkeypatch.setattr(driver, "_ANSWER_S", 0.1)
    with OneBytePort() as port, pytest.raises(InputError, match="No Cedrus box answers"):
        cedrus(port)


def test_a_cedrus_box_is_not_driven_as_a_one_byte_box(monkeypatch):
    with CedrusPort() as port:
        usb = SimpleNamespace(device=port.name, manufacturer="Cedrus", product="c-pod", description="")
        monkeypatch.setattr("serial.tools.list_ports.comports", lambda **_: [usb])
        with pytest.raises(InputError, match='box = "cedrus"'):
            Rig(StimulatorSettings(serial_port=port.name, box="one-byte"))
