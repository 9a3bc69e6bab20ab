"""A session's other signals: every channel as the amplifier sent it, on the session's own time axis."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtspindle.errors import InputError
from rtspindle.markup import child_text, parse_xml
from rtspindle.session.encoding import FORMATS
from rtspindle.session.reading import Stretch, read_amplifier
from rtspindle.session.stored import Session
from rtspindle.sources.channels import unique_labels
from rtspindle.sources.montage import build_montage
from rtspindle.sources.recording import Selection, Signal

_DTYPES = {name: np.dtype(dtype).newbyteorder("<") for dtype, name in FORMATS.items()}

_Channel = tuple[str, str]  # label and unit: one that returns in another unit is another channel


class _Layout(NamedTuple):
    dtype: np.dtype
    columns: dict[_Channel, int]


class AmplifierSession(Session):
    """Values stay in the units that `signals` states. A channel is NaN while the amplifier lacked it."""

    @cached_property
    def signals(self) -> list[Signal]:  # type: ignore[override]
        """Empty where the channels detected on were all that the amplifier sent."""
        labels = unique_labels([label for label, _ in self._channels])
        rate_hz = max(self.outline.rates_hz, default=0.0)
        return [Signal(label, rate_hz, unit) for label, (_, unit) in zip(labels, self._channels, strict=True)]

    def select(self, channels: Sequence[str] = (), unit: str | None = None) -> Selection:
        labels = [signal.label for signal in self.signals]
        montage = build_montage(labels, channels or labels, self.name)
        scales = (1.0,) * len(montage.inputs)
        return Selection(self, montage, scales, self.signals[0].rate_hz, self.duration_s, tuple(self.notes))

    @cached_property
    def _layouts(self) -> dict[bytes, _Layout]:
        headers = dict.fromkeys(rows.header for rows in read_amplifier(self.recordings))
        return {header: self._read_layout(header) for header in headers}

    @cached_property
    def _channels(self) -> list[_Channel]:
        return list(dict.fromkeys(each for layout in self._layouts.values() for each in layout.columns))

    def _read_layout(self, header: bytes) -> _Layout:
        info = parse_xml(header.decode(errors="replace"), self.name)
        channels = [(child_text(each, "label"), child_text(each, "unit")) for each in info.iter("channel")]
        dtype = _DTYPES.get(child_text(info, "channel_format"))
        if dtype is None:
            raise self._damaged()
        return _Layout(dtype, {channel: column for column, channel in enumerate(channels)})

    def _stretches(self, indices: list[int]) -> Iterator[tuple[Stretch, np.ndarray]]:
        columns = {
            header: np.array([layout.columns.get(self._channels[index], -1) for index in indices])
            for header, layout in self._layouts.items()
        }
        for header, stretch in read_amplifier(self.recordings):
            try:
                values = stretch.values(self._layouts[header].dtype.str)[:, columns[header]]
            except (ValueError, LookupError):
                raise self._damaged() from None
            yield stretch, np.where(columns[header] < 0, np.nan, values.astype(np.float64))

    def _damaged(self) -> InputError:
        return InputError(
            f"The amplifier's channels in {self.folder} are damaged. Restore the folder from a copy."
        )
