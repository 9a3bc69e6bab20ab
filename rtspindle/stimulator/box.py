"""Serial trigger boxes: ours and Cedrus's, which answer, and the common ones that take one byte."""

import contextlib
import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator

import serial
from serial.tools.list_ports_common import ListPortInfo

from rtspindle.config.stimulator import StimulatorSettings
from rtspindle.errors import InputError

_OUR_BAUD = 115_200
_PING = b"\0"
_GREETING = b"V\x01"
_PULSED = b"P"
_REFUSED = b"R"
_BOOT_S = 4.0  # opening the port resets an Uno
_ANSWER_S = 1.0
_SILENT_S = 3.0
_PING_EVERY_S = 1.0
_CEDRUS_NAMES = re.compile(r"cedrus|stimtracker|\b[cm]-pod\b", re.IGNORECASE)


def _listed_ports() -> list[ListPortInfo]:
    """A port can be used without the list, which needs more of the system than Wine has."""
    try:
        from serial.tools import list_ports

        return sorted(list_ports.comports(include_links=True))
    except (OSError, AttributeError) as error:
        raise InputError(
            f"This system cannot list its serial ports: {error}. Name the port yourself."
        ) from None


def serial_ports() -> list[str]:
    return [f"{port.device}  ({port.description})" for port in _listed_ports()]


def _is_named_cedrus(port: str) -> bool:
    """By what it told USB: asking the box itself would raise the lines of any other make."""
    try:
        listed = _listed_ports()
    except InputError:
        return False
    return any(
        _CEDRUS_NAMES.search(f"{each.manufacturer} {each.product} {each.description}")
        for each in listed
        if each.device.casefold() == port.casefold()
    )


class Box(ABC):
    """Faults raise InputError."""

    def __init__(self, port: str, baud: int, settings: StimulatorSettings) -> None:
        self._name, self._settings = port, settings
        self._pinged_at, self._unanswered_pings = time.perf_counter(), 0
        try:
            self._port = serial.Serial(port, baud, timeout=0.25, write_timeout=_ANSWER_S, exclusive=True)
        except (OSError, ValueError) as error:
            raise InputError(
                f'Cannot open serial port "{port}": {error}. Plug the box in, close other programs that '
                "use it, or pick a port from `rtspindle stimulate --list-devices`."
            ) from None
        try:
            with self._faults():
                self._greet()
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _greet(self) -> None:
        """Return only once the box would obey."""

    @abstractmethod
    def _ping(self) -> bool:
        """Ask for a sign of life that moves no line. False where the box has none."""

    @abstractmethod
    def _pulse(self, code: int) -> bool: ...

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f'Lost the trigger box on "{self._name}": {error}. Check its cable.') from None

    def check(self) -> None:
        """Raise if the box has gone. Does not wait."""
        with self._faults():
            if self._port.read(self._port.in_waiting):
                self._unanswered_pings = 0
            if time.perf_counter() - self._pinged_at < _PING_EVERY_S:
                return
            if self._unanswered_pings * _PING_EVERY_S >= _SILENT_S:
                raise OSError("it has stopped answering")
            self._pinged_at = time.perf_counter()
            self._unanswered_pings += self._ping()

    def pulse(self, code: int) -> bool:
        """Raise the lines now. True unless the box refuses."""
        with self._faults():
            return self._pulse(code)

    def _await(self, answer: bytes) -> re.Match[bytes] | None:
        """`answer` is a pattern. Other bytes may come first, such as the answer to a ping."""
        heard, deadline = b"", time.perf_counter() + _ANSWER_S
        while not (match := re.search(answer, heard, re.DOTALL)) and time.perf_counter() < deadline:
            heard += self._port.read(1)
        return match

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()


class OneByteBox(Box):
    """Shows the last byte written on its lines, so we return them to zero. It answers nothing."""

    def _greet(self) -> None:
        if _is_named_cedrus(self._name):
            raise InputError(
                f'"{self._name}" is a Cedrus box, which gives no pulse for a single byte. '
                'Set box = "cedrus" under [stimulator].'
            )
        time.sleep(
            self._settings.boot_s
        )  # an Arduino restarts as its port opens, and hears nothing meanwhile
        self._port.write(b"\0")

    def _ping(self) -> bool:
        return False

    def _pulse(self, code: int) -> bool:
        try:
            self._port.write(bytes([code]))
            time.sleep(self._settings.pulse_ms / 1000)
        finally:
            self._port.write(b"\0")
        return True


class OurBox(Box):
    """The firmware in hardware/: it times the pulse itself, and answers every byte with two."""

    def _greet(self) -> None:
        heard = b""
        deadline = time.perf_counter() + _BOOT_S
        while _GREETING not in heard:
            if time.perf_counter() > deadline:
                raise InputError(
                    f'No rtspindle trigger box answers on "{self._name}". Upload the firmware in hardware/, '
                    'or for another make set box = "one-byte" or box = "cedrus" under [stimulator].'
                )
            self._port.write(_PING)
            heard += self._port.read(len(_GREETING))

    def _ping(self) -> bool:
        self._port.write(_PING)
        return True

    def _pulse(self, code: int) -> bool:
        self._port.write(bytes([code]))
        if not (answer := self._await(b"([%b%b])%b" % (_PULSED, _REFUSED, re.escape(bytes([code]))))):
            raise OSError("it did not acknowledge a pulse")
        return answer[1] == _PULSED


class CedrusBox(Box):
    """Cedrus's XID protocol, as their pyxid2 and xid_device_library speak it. Numbers are little-endian."""

    # The least that their library leaves between commands, for the first generation and for later ones.
    _OLD_GAP_S, _GAP_S = 0.010, 0.003
    _SPARE_MS = 100

    def _greet(self) -> None:
        self._gap_s, self._written_at = self._OLD_GAP_S, -math.inf
        if not (protocol := self._ask(b"_c1", rb"_xid(\d)")):
            raise InputError(
                f'No Cedrus box answers on "{self._name}" at {self._settings.baud} baud. Check the port, '
                "and set baud under [stimulator] to the box's own."
            )
        if protocol != b"0":  # it is imitating another maker's box
            self._write(b"c10")
        product, generation = self._ask(b"_d2", b"(.)"), self._ask(b"_d4", rb"(\d)")
        if generation == b"1" and product != b"S":
            raise InputError(
                f'The Cedrus device on "{self._name}" is a first-generation response pad, whose output is '
                "not supported. Use a c-pod or a StimTracker."
            )
        self._gap_s = self._OLD_GAP_S if generation == b"1" else self._GAP_S
        # We lower the lines ourselves, once we have seen them up. The box does so if we die first.
        self._write(b"mp" + (self._settings.pulse_ms + self._SPARE_MS).to_bytes(4, "little"))
        self._write(b"mh\0\0")
        if not self._ask(b"_mh", b"_mh(..)"):
            raise InputError(
                f'The Cedrus box on "{self._name}" does not show its lines. Update its firmware.'
            )

    def _write(self, command: bytes) -> None:
        if (wait_s := self._written_at + self._gap_s - time.perf_counter()) > 0:
            time.sleep(wait_s)
        self._port.write(command)
        self._written_at = time.perf_counter()

    def _ask(self, question: bytes, answer: bytes) -> bytes:
        self._write(question)
        return match[1] if (match := self._await(answer)) else b""

    def _ping(self) -> bool:
        self._write(b"_c1")
        return True

    def _pulse(self, code: int) -> bool:
        ends_at = time.perf_counter() + self._settings.pulse_ms / 1000
        try:
            self._write(b"mh" + bytes([code, 0]))
            self._write(b"_mh")
            time.sleep(max(ends_at - time.perf_counter(), 0))
        finally:
            self._write(b"mh\0\0")
        if not (lines := self._await(b"_mh(.).")):
            raise OSError("it did not acknowledge a pulse")
        return lines[1][0] == code


def open_box(port: str, settings: StimulatorSettings) -> Box:
    if settings.box == "rtspindle":
        return OurBox(port, _OUR_BAUD, settings)
    return (CedrusBox if settings.box == "cedrus" else OneByteBox)(port, settings.baud, settings)
