"""Serial trigger boxes: ours, which answers, and the common ones that take one byte."""

import contextlib
import time
from collections.abc import Iterator

import serial
from serial.tools import list_ports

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


def serial_ports() -> list[str]:
    return [f"{port.device}  ({port.description})" for port in sorted(list_ports.comports())]


class OneByteBox:
    """Shows the last byte written on its lines, so we return them to zero. Faults raise InputError."""

    def __init__(self, port: str, baud: int, pulse_ms: int) -> None:
        self._name = port
        self._pulse_s = pulse_ms / 1000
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
        except InputError:
            self.close()
            raise

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f'Lost the trigger box on "{self._name}": {error}. Check its cable.') from None

    def _greet(self) -> None:
        self._port.write(b"\0")

    def check(self) -> None:
        """Raise if the box has gone. Does not wait."""
        with self._faults():
            self._port.read(self._port.in_waiting)

    def pulse(self, code: int) -> bool:
        """Raise the lines now. True unless the box refuses."""
        with self._faults():
            try:
                self._port.write(bytes([code]))
                time.sleep(self._pulse_s)
            finally:
                self._port.write(b"\0")
        return True

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()


class OurBox(OneByteBox):
    """The firmware in hardware/: it times the pulse itself, and answers every byte with two."""

    def _greet(self) -> None:
        heard = b""
        deadline = time.perf_counter() + _BOOT_S
        while _GREETING not in heard:
            if time.perf_counter() > deadline:
                raise InputError(
                    f'No rtspindle trigger box answers on "{self._name}". Upload the firmware in hardware/, '
                    'or for another make set box = "one-byte" under [stimulator].'
                )
            self._port.write(_PING)
            heard += self._port.read(len(_GREETING))
        self._pinged_at = time.perf_counter()
        self._unanswered_pings = 0

    def check(self) -> None:
        with self._faults():
            if self._port.read(self._port.in_waiting):
                self._unanswered_pings = 0
            if time.perf_counter() - self._pinged_at < _PING_EVERY_S:
                return
            if self._unanswered_pings * _PING_EVERY_S >= _SILENT_S:
                raise OSError("it has stopped answering")
            self._port.write(_PING)
            self._pinged_at = time.perf_counter()
            self._unanswered_pings += 1

    def pulse(self, code: int) -> bool:
        byte = bytes([code])
        heard = b""
        with self._faults():
            self._port.write(byte)
            deadline = time.perf_counter() + _ANSWER_S
            # A ping's answer may come first.
            while not heard.endswith((_PULSED + byte, _REFUSED + byte)):
                if time.perf_counter() > deadline:
                    raise OSError("it did not acknowledge a pulse")
                heard += self._port.read(1)
        return heard.endswith(_PULSED + byte)


def open_box(port: str, settings: StimulatorSettings) -> OneByteBox:
    if settings.box == "rtspindle":
        return OurBox(port, _OUR_BAUD, settings.pulse_ms)
    return OneByteBox(port, settings.baud, settings.pulse_ms)
