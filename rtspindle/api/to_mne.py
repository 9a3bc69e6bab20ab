"""Our times on MNE's time axis, which begins before a Raw's crop and closes a recording's pauses up."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtspindle.api.arguments import optional
from rtspindle.intervals import runs
from rtspindle.sources.recording import Selection


class MneView:
    """`raw` is the caller's own, where the recording is one."""

    def __init__(self, selection: Selection, raw: Any) -> None:
        self._pauses = selection.recording.pauses
        self._raw_channels: dict[str, tuple[str, ...]] = {}
        self._orig_time, self._first_time_s = None, 0.0
        if raw is not None:
            montage = selection.montage
            for name, terms in zip(montage.names, montage.terms, strict=True):
                self._raw_channels[name] = (raw.ch_names[montage.inputs[terms[0][0]]],)
            if raw.annotations.orig_time is not None:
                self._orig_time, self._first_time_s = raw.annotations.orig_time, raw.first_time

    def annotations(
        self, onsets_s: NDArray, durations_s: NDArray, labels: Sequence[str], channels: Sequence[str]
    ) -> Any:
        places_s, lengths_s = np.reshape(self._pauses, (-1, 2)).T
        paused_s = np.clip(onsets_s[:, None] - (places_s + np.cumsum(lengths_s) - lengths_s), 0, lengths_s)
        return optional("mne").Annotations(
            onset=onsets_s - paused_s.sum(axis=1) + self._first_time_s,
            duration=np.nan_to_num(durations_s),
            description=list(labels),
            orig_time=self._orig_time,
            ch_names=[self._raw_channels.get(name, ()) for name in channels],
        )


def as_raw(selection: Selection) -> Any:
    """Lost packets are bridged. Where more is missing there are zeros, marked so that MNE leaves them out."""
    from rtspindle.scoring.bridging import bridge

    mne, rate_hz = optional("mne"), selection.rate_hz
    samples_uv = bridge(selection.read(), rate_hz)
    missing = ~np.isfinite(samples_uv)
    samples_uv[missing] = 0.0
    raw = mne.io.RawArray(
        samples_uv.T * 1e-6, mne.create_info(list(selection.names), rate_hz, "eeg"), verbose="error"
    )
    firsts, ends = runs(missing.any(axis=1)).T
    return raw.set_annotations(
        mne.Annotations(firsts / rate_hz, (ends - firsts) / rate_hz, "BAD_missing"), verbose="error"
    )


def epochs(
    raw: Any, times_s: NDArray, rows: NDArray, codes: Mapping[str, int], options: dict[str, Any]
) -> Any:
    """`times_s` count from before any crop. Each of the `rows` has a `trial_type`, and becomes metadata."""
    samples = np.round(times_s * raw.info["sfreq"]).astype(int)
    order = np.argsort(samples, kind="stable")
    kinds = rows["trial_type"].tolist()
    events = np.column_stack([samples, np.zeros_like(samples), [codes[kind] for kind in kinds]])[order]
    usual = {
        "event_id": {kind: code for kind, code in codes.items() if kind in kinds},
        "metadata": optional("pandas").DataFrame(rows[order]),
        "event_repeated": "drop",
        "preload": True,
    }
    return optional("mne").Epochs(raw, events, **(usual | options))
