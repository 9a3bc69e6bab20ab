"""The compiled firmware on a simulated Uno. All times here are simulated, so load changes nothing."""

import subprocess

import pytest

from tests.support.stimulator import box_command
from tools.virtual_devices import parse_change, pulses


@pytest.fixture
def simulate(tmp_path_factory):
    def run(end_ms, *sent):
        script = [f"{1000 * at_ms}:{byte}" for at_ms, byte in sent]
        command = [*box_command(tmp_path_factory), str(1000 * end_ms), *script]
        output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
        return [*filter(None, map(parse_change, output.splitlines()))]

    return run


def replies(changes):
    return bytes(change.value for change in changes if change.what == "out")


def test_each_bit_has_its_own_line_and_a_pulse_lasts_10_ms(simulate):
    codes = [1, 2, 4, 8, 16, 32, 64, 128]
    sent = [(5 + 202 * index, code) for index, code in enumerate(codes)]
    changes = simulate(1440, *sent)
    assert [pulse.code for pulse in pulses(changes)] == codes
    for pulse, (at_ms, _) in zip(pulses(changes), sent, strict=True):
        assert 0 < pulse.rose_us - 1000 * at_ms < 130
        assert pulse.width_us == pytest.approx(10_000, abs=30)
    assert replies(changes) == b"".join(b"P" + bytes([code]) for code in codes)


def test_all_eight_lines_change_within_a_tenth_of_a_microsecond(simulate):
    lines = [change for change in simulate(20, (5, 255)) if change.what == "lines"]
    assert [change.value for change in lines] == [63, 255, 192, 0]
    assert lines[1].simulated_us - lines[0].simulated_us < 0.1
    assert lines[3].simulated_us - lines[2].simulated_us < 0.1


def test_a_zero_asks_for_the_version_and_neither_starts_nor_ends_a_pulse(simulate):
    changes = simulate(30, (5, 0), (10, 7), (12, 0))
    assert replies(changes) == b"V\x01P\x07V\x01"
    (pulse,) = pulses(changes)
    assert pulse.width_us == pytest.approx(10_000, abs=30)


def test_a_code_within_200_ms_is_refused_and_not_kept_for_later(simulate):
    changes = simulate(430, (5, 1), (8, 2), (204, 3), (207, 4))
    assert [pulse.code for pulse in pulses(changes)] == [1, 4]
    assert replies(changes) == b"P\x01R\x02R\x03P\x04"


def test_a_flood_neither_stretches_the_pulse_nor_beats_the_interval(simulate):
    first, second = pulses(simulate(230, *[(5 + 0.1 * index, 1 + index % 255) for index in range(2200)]))
    assert [first.width_us, second.width_us] == pytest.approx([10_000, 10_000], abs=100)
    assert second.rose_us - first.rose_us >= 200_000
