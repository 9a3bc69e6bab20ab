"""Events as an LSL marker stream, for a recorder to keep beside the EEG."""

import pylsl

from rtspindle.events import FORMAT_VERSION, Event

STREAM_NAME = "rtspindle"


class MarkerStream:
    def __init__(self, session_id: str) -> None:
        info = pylsl.StreamInfo(
            STREAM_NAME, "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"rtspindle-{session_id}"
        )
        info.desc().append_child_value("version", str(FORMAT_VERSION))
        self._outlet = pylsl.StreamOutlet(info)

    def push(self, event: Event) -> None:
        # Short labels, since EEG software makes one event type of each distinct string.
        label = "/".join(part for part in (event.kind, event.state, event.channel) if part)
        self._outlet.push_sample([label], event.lsl_time or 0.0)
