"""The detector's end of every link. Use it from one thread; no call waits for the network."""

from typing import TYPE_CHECKING, Any, Self

import msgspec
from pylsl import local_clock

from rtspindle import events
from rtspindle.config.addresses import parse_mqtt
from rtspindle.config.output import OutputSettings
from rtspindle.events import Event, mask
from rtspindle.links import control
from rtspindle.links.control import Command
from rtspindle.links.markers import MarkerStream
from rtspindle.links.zmq_server import ZmqServer

if TYPE_CHECKING:
    from rtspindle.links.mqtt import MqttLink

_TIMED_KINDS = frozenset({events.STIMULUS, events.SHAM, events.HEARTBEAT})
_telemetry_encoder = msgspec.json.Encoder(enc_hook=lambda array: array.tolist())


class Publisher:
    """Binds when made. `session_id` must be new in each process, since `seq` starts again from 0."""

    def __init__(
        self, settings: OutputSettings, session_id: str, *, blinded: bool = False, first_id: str | None = None
    ) -> None:
        """A resumed session's markers keep its `first_id`, so that a recorder finds them again by itself."""
        self.blinded = blinded
        self._session_id = session_id
        self._seq = 0
        self._inbox = control.Inbox(session_id)
        self._mqtt: MqttLink | None = None
        self._markers: MarkerStream | None = None
        self._zmq = ZmqServer(settings)
        try:
            self._mqtt = _open_mqtt(settings)
            self._markers = MarkerStream(first_id or session_id) if settings.markers else None
        except BaseException:
            self.close()
            raise

    @property
    def address(self) -> str:
        """What a subscriber on this machine connects to."""
        return str(self._zmq.address.for_connecting())

    def publish(self, event: Event) -> None:
        """Send an event everywhere. Its `session` and `seq` are set in place."""
        event.session, event.seq = self._session_id, self._seq
        self._seq += 1
        sent = event
        if event.kind in _TIMED_KINDS:
            sent_at = local_clock()
            sent = msgspec.structs.replace(event, details={**(event.details or {}), "sent_at": sent_at})
            if event.kind == events.HEARTBEAT:
                self._inbox.note_heartbeat(sent_at)
        topic, payload = events.TOPIC_PREFIX + event.kind, events.encode(sent)
        self._zmq.send(topic.encode(), payload)
        if self._mqtt is not None:
            self._mqtt.send(topic, payload)
        if self._markers is not None and event.kind != events.HEARTBEAT:
            self._markers.push(mask(event) if self.blinded else event)

    def heartbeat(self, time_s: float, lsl_time: float | None, details: dict[str, Any]) -> None:
        ports = {"control_port": self._zmq.control_port, "telemetry_port": self._zmq.telemetry_port}
        self.publish(Event(events.HEARTBEAT, time_s, details=details | ports, lsl_time=lsl_time))

    @property
    def telemetry_wanted(self) -> bool:
        return self._zmq.telemetry_wanted

    def telemetry(self, payload: dict[str, Any]) -> None:
        """Values may be numpy arrays. NaN arrives as None."""
        self._zmq.send_telemetry(_telemetry_encoder.encode(payload))

    def poll(self) -> list[Command | Event]:
        """The operator's commands and the stimulator's reports that have come in."""
        messages = [self._inbox.admit(payload, commands=True) for payload in self._zmq.receive()]
        if self._mqtt is not None:
            for _ in range(min(self._mqtt.incoming.qsize(), control.BATCH_LIMIT)):
                _, payload, retained = self._mqtt.incoming.get_nowait()
                if not retained:
                    messages.append(self._inbox.admit(payload, commands=self._mqtt.login.carries_commands))
        return [message for message in messages if message is not None]

    def links(self) -> dict[str, bool]:
        """Whether each link that can fail is up. Empty without a broker."""
        return {} if self._mqtt is None else {"broker": self._mqtt.connected}

    @property
    def problem(self) -> str | None:
        """Why the broker is out of reach, as a line for the user."""
        return None if self._mqtt is None else self._mqtt.problem

    def close(self) -> None:
        if self._mqtt is not None:
            self._mqtt.close()
        self._zmq.close()
        self._markers = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _open_mqtt(settings: OutputSettings) -> "MqttLink | None":
    if settings.mqtt is None:
        return None
    from rtspindle.links.login import login_for
    from rtspindle.links.mqtt import MqttLink

    return MqttLink(login_for(parse_mqtt(settings.mqtt), settings), control.MQTT_TOPIC)
