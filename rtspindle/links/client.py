"""The subscriber's end of a link, as the stimulator and the monitor use it."""

import queue
import threading
import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from rtspindle import events
from rtspindle.config.addresses import MqttAddress, ZmqAddress, parse_mqtt, parse_zmq
from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.links import control, curve
from rtspindle.links.control import Command
from rtspindle.links.sockets import new_socket

__all__ = ["Client", "Command", "Received", "connect"]

_FLUSH_MS = 500
_RETRY_S = 1.0
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Received(NamedTuple):
    """Either an event or telemetry."""

    event: Event | None
    telemetry: dict[str, Any] | None
    retained: bool  # The broker kept it from earlier.
    received_at: float  # time.perf_counter() as `receive` returned it, so time spent in queues counts


class Client(ABC):
    """Call `receive` and `close` from one thread. Any thread may call `send` and set `telemetry`."""

    telemetry = False
    can_command = True
    _heartbeat: Event | None = None

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why the link is down, as a line for the user."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _next(self, timeout_s: float) -> Received | None: ...

    @abstractmethod
    def _send(self, payload: bytes) -> bool: ...

    def receive(self, timeout_s: float) -> Received | None:
        """The next message, or None once the time is up. Garbage is skipped."""
        deadline = time.perf_counter() + timeout_s
        while True:
            received = self._next(max(0.0, deadline - time.perf_counter()))
            if received is not None or time.perf_counter() >= deadline:
                return received

    def send(self, message: Command | Event) -> bool:
        """Never waits. False where it cannot go: no heartbeat received yet, link down, or not allowed."""
        if self._heartbeat is None or (isinstance(message, Command) and not self.can_command):
            return False
        payload = control.seal(message, self._heartbeat)
        return payload is not None and self._send(payload)

    def _event(self, topic: str, payload: bytes, *, retained: bool = False) -> Received | None:
        event = events.decode(payload)
        if event is None or topic != events.TOPIC_PREFIX + event.kind:
            return None
        if event.kind == events.HEARTBEAT and not retained and "sent_at" in (event.details or {}):
            self._follow(event)
        return Received(event, None, retained, time.perf_counter())

    def _follow(self, heartbeat: Event) -> None:
        self._heartbeat = heartbeat

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def connect(address: str, settings: OutputSettings, *, telemetry: bool = False) -> Client:
    """Follow a detector, which need not be running yet. Telemetry comes over ZMQ only."""
    client: Client
    if address.strip().lower().startswith("mqtt"):
        client = _MqttClient(parse_mqtt(address), settings)
    else:
        client = _ZmqClient(parse_zmq(address).for_connecting(), settings)
    client.telemetry = telemetry
    return client


class _MqttClient(Client):
    def __init__(self, address: MqttAddress, settings: OutputSettings) -> None:
        from rtspindle.links.login import login_for
        from rtspindle.links.mqtt import MqttLink

        self._link = MqttLink(login_for(address, settings), events.TOPIC_PREFIX + "+")
        self.can_command = self._link.login.carries_commands

    @property
    def problem(self) -> str | None:
        return self._link.problem

    def close(self) -> None:
        self._link.close()

    def _next(self, timeout_s: float) -> Received | None:
        try:
            message = self._link.incoming.get(timeout=timeout_s)
        except queue.Empty:
            return None
        return self._event(message.topic, message.payload, retained=message.retained)

    def _send(self, payload: bytes) -> bool:
        return self._link.send(control.MQTT_TOPIC, payload)


class _ZmqClient(Client):
    def __init__(self, address: ZmqAddress, settings: OutputSettings) -> None:
        if address.port == 0:
            raise InputError(f"Cannot connect to {address}. Give the port that `rtspindle run` printed.")
        self._address = address
        self._keys = curve.keys_for(address, settings, detector=False)
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._control_lock = threading.Lock()
        self._control: zmq.Socket | None = None
        self._telemetry: zmq.Socket | None = None
        self._ports: tuple[int, int] | None = None
        self._absent = f"No detector at {address}. Check that `rtspindle run` is running."
        self._problem: str | None = self._absent
        self._retry_at: float | None = None
        self._events = self._subscriber()
        self._handshakes = self._events.get_monitor_socket(
            _HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._poller.register(self._handshakes, zmq.POLLIN)
        try:
            self._events.connect(str(address))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"Cannot connect to {address}: {error.strerror}. Check the host.") from None

    @property
    def problem(self) -> str | None:
        return self._problem

    def close(self) -> None:
        with self._control_lock:
            if self._control is not None:
                self._control.close(_FLUSH_MS)
                self._control = None
        self._context.destroy()

    def _socket(self, kind: int) -> zmq.Socket:
        socket = new_socket(self._context, kind, self._address)
        if self._keys is not None:
            curve.secure_client(socket, self._keys)
        return socket

    def _subscriber(self) -> zmq.Socket:
        socket = self._socket(zmq.SUB)
        socket.subscribe(b"")
        self._poller.register(socket, zmq.POLLIN)
        return socket

    def _next(self, timeout_s: float) -> Received | None:
        self._retry_if_refused()
        if self.telemetry and self._telemetry is None and self._ports is not None:
            self._telemetry = self._subscriber()
            self._telemetry.connect(str(self._address._replace(port=self._ports[1])))
        elif not self.telemetry:
            self._drop_telemetry()
        # Rounded up, or the last millisecond of a wait would be spent spinning.
        ready = dict(self._poller.poll(int(min(timeout_s, _RETRY_S) * 1000 + 0.999)))
        if self._handshakes in ready:
            self._note_handshake()
        if self._events in ready:
            frames = self._events.recv_multipart()
            return self._event(frames[0].decode(errors="replace"), frames[1]) if len(frames) == 2 else None
        if self._telemetry is not None and self._telemetry in ready:
            return _telemetry(self._telemetry.recv())
        return None

    def _note_handshake(self) -> None:
        outcome = recv_monitor_message(self._handshakes)["event"]
        if outcome == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._problem = self._retry_at = None
        elif outcome & _HANDSHAKE_FAILED:
            self._problem = (
                f"{self._address} refused the connection. Check that it is the detector's address, and "
                "that output.keys_dir names the same keys at both ends, or none at either."
            )
            self._retry_at = self._retry_at or time.perf_counter() + _RETRY_S
        elif self._problem is None:
            self._problem = self._absent

    def _retry_if_refused(self) -> None:
        # ZMQ gives up for good after a refusal, but the detector may come back with the right keys.
        if self._retry_at is not None and time.perf_counter() >= self._retry_at:
            self._retry_at = None
            self._events.disconnect(str(self._address))
            self._events.connect(str(self._address))

    def _follow(self, heartbeat: Event) -> None:
        ports = _ports(heartbeat)
        same_session = self._heartbeat is not None and self._heartbeat.session == heartbeat.session
        if ports is not None and not (same_session and ports == self._ports):
            self._ports = ports
            self._drop_telemetry()
            with self._control_lock:
                if self._control is not None:
                    self._control.close()
                self._control = self._socket(zmq.PUSH)
                self._control.connect(str(self._address._replace(port=ports[0])))
        self._heartbeat = heartbeat

    def _drop_telemetry(self) -> None:
        if self._telemetry is not None:
            self._poller.unregister(self._telemetry)
            self._telemetry.close()
            self._telemetry = None

    def _send(self, payload: bytes) -> bool:
        with self._control_lock:
            if self._control is None or self._problem == self._absent:
                return False
            try:
                self._control.send(payload, zmq.NOBLOCK)
            except zmq.Again:
                return False
        return True


def _ports(heartbeat: Event) -> tuple[int, int] | None:
    details = heartbeat.details or {}
    ports = details.get("control_port", 0), details.get("telemetry_port", 0)
    return ports if all(type(port) is int and 0 < port <= 65535 for port in ports) else None


def _telemetry(payload: bytes) -> Received | None:
    try:
        return Received(None, msgspec.json.decode(payload, type=dict), False, time.perf_counter())
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
