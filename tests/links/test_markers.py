import uuid

import pylsl
import pytest

from rtspindle.config.output import OutputSettings
from rtspindle.events import Event
from rtspindle.links.client import connect
from tests.support.wire import drain, join, publisher


@pytest.mark.parametrize(
    ("blinded", "trials"), [(False, ["stimulus/Cz", "sham/Cz"]), (True, ["trial/Cz", "trial/Cz"])]
)
def test_markers_are_timed_labels_and_only_they_are_blinded(blinded, trials):
    session = uuid.uuid4().hex
    with (
        publisher(session=session, blinded=blinded, markers=True) as sender,
        connect(sender.address, OutputSettings()) as client,
    ):
        (info,) = pylsl.resolve_byprop("source_id", f"rtspindle-{session}", timeout=30)
        inlet = pylsl.StreamInlet(info, recover=False)
        inlet.open_stream(30)
        join(sender, client)
        sender.publish(Event("signal", 1.0, "µ", state="flat", lsl_time=11.0))
        sender.publish(Event("stimulus", 2.0, "Cz", code=1, lsl_time=12.0))
        sender.publish(Event("sham", 3.0, "Cz", code=2, lsl_time=13.0))
        markers = [inlet.pull_sample(30) for _ in range(3)]
        inlet.close_stream()
        assert [event.kind for event in drain(sender, client)] == ["signal", "stimulus", "sham"]
    assert (info.name(), info.type(), info.nominal_srate()) == ("rtspindle", "Markers", 0)
    assert markers == [(["signal/flat/µ"], 11.0), ([trials[0]], 12.0), ([trials[1]], 13.0)]
