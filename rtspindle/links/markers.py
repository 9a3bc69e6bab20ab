"""Events as an LSL marker stream, for a recorder to keep beside the EEG."""

import pylsl

from rtspindle.events import FORMAT_VERSION, Event
from rtspindle.wording import event_label

STREAM_NAME = "rtspindle"


class MarkerStream:
    def __init__(self, session_id: str) -> None:
        info = pylsl.StreamInfo(
            STREAM_NAME, "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"rtspindle-{session_id}"
        )
        info.desc().append_child_value("version", str(FORMAT_VERSION))
        self._outlet = pylsl.StreamOutlet(info)

    def push(self, event: Event) -> None:
        label = f"{event_label(event)}/{event.channel}" if event.channel else event_label(event)
        self._outlet.push_sample([label], event.lsl_time or 0.0)
