import uuid

import numpy as np
import pylsl
import pytest
from pylsl.util import LostError

from rtspindle.sources.lsl import pull
from tests.support.live import wait_until


@pytest.mark.parametrize("sample_format", ["float32", "double64", "int16", "int32"])
@pytest.mark.parametrize("has_private_parts", [True, False])
def test_every_sample_comes_once_with_its_timestamp_and_a_lost_stream_is_told(
    sample_format, has_private_parts, monkeypatch
):
    if not has_private_parts:
        monkeypatch.setattr(pull, "_PRIVATE_PARTS", ("renamed_by_an_upgrade",))
    name = uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "test", 3, 100, sample_format, name))
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0], recover=False)
    inlet.info(30)
    inlet.open_stream(30)
    puller = pull.puller(inlet, 4)
    assert hasattr(puller, "__self__") == has_private_parts, "pylsl has moved the parts that pull.py uses"
    assert puller(0.01)[0].shape == (0, 3)
    sent, stamps = np.arange(-15, 15).reshape(10, 3), [5.0 + number**2 for number in range(10)]
    for sample, stamp in zip(sent.tolist(), stamps, strict=True):
        outlet.push_sample(sample, stamp)
    wait_until(lambda: inlet.samples_available() == 10)
    samples, timestamps = zip(*(puller(30) for _ in range(3)), strict=True)
    assert [len(part) for part in samples] == [4, 4, 2]
    np.testing.assert_array_equal(np.concatenate(samples), sent)
    assert np.concatenate(timestamps).tolist() == stamps
    del outlet
    with pytest.raises(LostError):
        wait_until(lambda: len(puller(0.1)[0]))
