"""The detector's three ZMQ sockets: events out, telemetry out, commands and reports in."""

import zmq

from rtspindle.config.addresses import ZmqAddress, is_loopback, parse_zmq
from rtspindle.config.output import OutputSettings
from rtspindle.errors import InputError
from rtspindle.links import control, curve
from rtspindle.links.sockets import new_socket

# Messages held for each subscriber. Past this, a stuck one loses messages and the others do not.
_EVENT_BACKLOG = 10_000
_TELEMETRY_BACKLOG = 20
_FLUSH_MS = 500
# Plain integers: pyzmq's enums cost microseconds on the path of every event.
_MORE, _EVENTS, _POLLIN = int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)


class ZmqServer:
    def __init__(self, settings: OutputSettings) -> None:
        address = parse_zmq(settings.zmq)
        keys = curve.keys_for(address, settings, detector=True)
        self._context = zmq.Context()
        self._gatekeeper = None if keys is None else curve.Gatekeeper(self._context, keys)
        self._sockets: list[zmq.Socket] = []
        self._telemetry_subscriptions: set[bytes] = set()
        try:
            self._bind_all(address)
        except InputError:
            self.close()
            raise

    def _bind_all(self, address: ZmqAddress) -> None:
        self._events, port = self._bind(zmq.PUB, address, _EVENT_BACKLOG)
        self._events.linger = _FLUSH_MS
        self.address = address._replace(port=port)
        # A firewall needs ports that are known beforehand; on one machine any free ones do.
        fixed = address.port != 0 and not is_loopback(address.host)
        second, third = (address._replace(port=port + step if fixed else 0) for step in (1, 2))
        self._control, self.control_port = self._bind(zmq.PULL, second, _EVENT_BACKLOG)
        self._telemetry, self.telemetry_port = self._bind(zmq.XPUB, third, _TELEMETRY_BACKLOG)

    def _bind(self, kind: int, address: ZmqAddress, backlog: int) -> tuple[zmq.Socket, int]:
        socket = new_socket(self._context, kind, address)
        self._sockets.append(socket)
        socket.sndhwm = backlog
        socket.maxmsgsize = control.MESSAGE_LIMIT_BYTES
        if self._gatekeeper is not None:
            self._gatekeeper.secure(socket)
        try:
            socket.bind(str(address))
        except zmq.ZMQError as error:
            remedy = (
                "Another rtspindle may be running. Stop it, or choose another port with --zmq."
                if error.errno == zmq.EADDRINUSE
                else "Give --zmq one of this machine's own IP addresses, and a port from 1024 to 65533."
            )
            raise InputError(
                f"Cannot publish on {address}: {zmq.strerror(error.errno or 0)}. {remedy}"
            ) from None
        return socket, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def send(self, topic: bytes, payload: bytes) -> None:
        self._events.send(topic, _MORE)
        self._events.send(payload)

    def send_telemetry(self, payload: bytes) -> None:
        self._telemetry.send(payload)

    @property
    def telemetry_wanted(self) -> bool:
        for change in _waiting(self._telemetry):
            if change[:1] == b"\x01":
                self._telemetry_subscriptions.add(change[1:])
            elif change[:1] == b"\x00":
                self._telemetry_subscriptions.discard(change[1:])
        return bool(self._telemetry_subscriptions)

    def receive(self) -> list[bytes]:
        return _waiting(self._control)

    def close(self) -> None:
        for socket in self._sockets:
            socket.close()
        if self._gatekeeper is not None:
            self._gatekeeper.close()
            self._gatekeeper = None
        self._context.destroy()


def _waiting(socket: zmq.Socket) -> list[bytes]:
    frames: list[bytes] = []
    while len(frames) < control.BATCH_LIMIT and socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
        frames.append(socket.recv())
    return frames
