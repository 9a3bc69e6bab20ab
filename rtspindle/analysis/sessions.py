"""A session's channels beyond those that were detected on."""

from collections.abc import Sequence

from rtspindle.errors import InputError
from rtspindle.session.amplifier import AmplifierSession
from rtspindle.session.stored import Session
from rtspindle.sources.montage import build_montage
from rtspindle.sources.recording import Recording, Selection


class _InMicrovolts(AmplifierSession):
    def select(self, channels: Sequence[str] = (), unit: str | None = None) -> Selection:
        return Recording.select(self, channels, unit or self.settings.input.unit)


def with_every_channel(recording: Recording) -> Recording:
    """All that a session's amplifier sent. Any other recording has all its channels already."""
    if isinstance(recording, Session) and (amplifier := _InMicrovolts(recording.folder)).signals:
        return amplifier
    return recording


def with_channels(recording: Recording, wanted: Sequence[str]) -> Recording:
    """The recording itself, unless it is a session that did not detect on these channels."""
    try:
        build_montage([signal.label for signal in recording.signals], wanted, recording.name)
    except InputError:
        return with_every_channel(recording)
    return recording
