"""What `rtspindle.replay` and `rtspindle.read_session` give."""

import io
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rtspindle import events as kinds
from rtspindle.api import to_mne
from rtspindle.api.arguments import optional, told
from rtspindle.errors import InputError
from rtspindle.events import Event
from rtspindle.report.summary import Assessment
from rtspindle.report.wording import summary_lines
from rtspindle.sources.recording import Selection
from rtspindle.tables.events import EVENT_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EPOCH_CODES = {kinds.STIMULUS: 1, kinds.SHAM: 2, kinds.TRIAL: 3, "spindle": 4}
_COUNTS, _ESTIMATES = ("spindles", "triggers", "hits"), ("precision", "recall", "f1")
_SCORE_COLUMNS: dict[str, type] = {
    "system": str,
    "stage": str,
    "minutes": float,
    **dict.fromkeys(_COUNTS, int),
    **{name + bound: float for name in _ESTIMATES for bound in ("", "_low", "_high")},
    "false_per_min": float,
    "median_delay_s": float,
}


class NightRecord:
    """One night. Times are seconds from the first sample. While it is blinded, every trial is a `trial`.

    `spindles`, `trials` and `scores` are NumPy structured arrays, the first two with the columns of
    spindles.tsv and trials.tsv. `events` is every Event, and `summary` is summary.json as a dict.
    """

    def __init__(
        self, events: Iterable[Event], assessment: Assessment, selection: Selection, raw: Any
    ) -> None:
        self.channels = selection.names
        self.summary: dict[str, Any] = assessment.figures
        self.notes = told(self.summary["notes"])
        self.spindles, self.trials = (
            _table({name: kind for name, (kind, _) in columns.items()}, rows, whole=["trial"])
            for columns, rows in map(assessment.tables.__getitem__, ("spindles.tsv", "trials.tsv"))
        )
        self.scores = _table(_SCORE_COLUMNS, list(_score_rows(self.summary["score"])), whole=_COUNTS)
        self._events, self._glance, self._selection, self._raw = events, assessment.glance, selection, raw
        self._played = np.isin(
            self.trials["trial"], [one.decision.trial or 0 for one in assessment.night.played()]
        )
        self._mne = to_mne.MneView(selection, raw)

    @cached_property
    def events(self) -> list[Event]:
        return list(self._events)

    def __repr__(self) -> str:
        name = self.summary["recording"]["name"]
        return f"<NightRecord of {name}: {len(self.spindles)} spindles, {len(self.trials)} trials>"

    def __str__(self) -> str:
        """What the command prints."""
        return "\n".join(summary_lines(self.summary | {"notes": self.notes}))

    def to_data_frame(self, table: Literal["events", "spindles", "trials", "scores"]) -> Any:
        """One of the tables in pandas. That of the events has the columns of events.tsv."""
        if table not in ("events", "spindles", "trials", "scores"):
            raise InputError(f'There is no table "{table}". Choose events, spindles, trials or scores.')
        if table != "events":
            return optional("pandas").DataFrame(getattr(self, table))
        rows = [
            tuple(getattr(event, field) for field, _, _ in EVENT_COLUMNS.values()) for event in self.events
        ]
        return optional("pandas").DataFrame(
            _table({name: one[1] for name, one in EVENT_COLUMNS.items()}, rows)
        )

    def to_annotations(self) -> Any:
        """The spindles, and the trials that took place, as `mne.Annotations` for `raw.set_annotations`."""
        spindles, trials = self.spindles, self.trials[self._played]
        return self._mne.annotations(
            np.r_[spindles["onset"], trials["onset"]],
            np.r_[spindles["duration"], trials["duration"]],
            spindles["trial_type"].tolist() + trials["trial_type"].tolist(),
            spindles["channel"].tolist() + [""] * len(trials),
        )

    def to_epochs(
        self,
        around: Literal["trials", "spindles"] = "trials",
        tmin: float = -2.0,
        tmax: float = 3.0,
        **options: Any,
    ) -> Any:
        """`mne.Epochs` around the trials that took place, or the spindles' starts. `options` go to MNE.

        They hold every channel of the caller's Raw, as it is now, or else the channels detected on.
        """
        if around not in ("trials", "spindles"):
            raise InputError(f'around cannot be "{around}". Choose trials or spindles.')
        rows = self.trials[self._played] if around == "trials" else self.spindles
        if not len(rows):
            lacks_protocol = around == "trials" and not self.summary["stimulation"]
            remedy = ' It needs a protocol, such as config="spindle-triggered".' if lacks_protocol else ""
            raise InputError(f"The night has no {around} to cut epochs around.{remedy}")
        raw, first_s = self._raw, self._selection.recording.cropped_s
        if raw is None:
            raw, first_s = to_mne.as_raw(self._selection), 0.0
        return to_mne.epochs(
            raw, first_s + rows["onset"], rows, _EPOCH_CODES, {"tmin": tmin, "tmax": tmax, **options}
        )

    def plot(self) -> "Figure":
        """The report's night at a glance. A notebook shows it by itself."""
        return self._glance()

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.plot().savefig(picture, format="png", dpi=100, facecolor="white")
        return picture.getvalue()


def _table(
    columns: dict[str, type], rows: Sequence[tuple[Any, ...]], whole: Sequence[str] = ()
) -> np.ndarray:
    """What does not apply is NaN, or empty text. So only the `whole` columns, never empty, are integers."""
    arrays = {}
    for index, (name, kind) in enumerate(columns.items()):
        cells = [row[index] for row in rows]
        if kind is str:
            arrays[name] = np.array([cell or "" for cell in cells], str)
        else:
            arrays[name] = np.array(cells, int if name in whole else object if kind is dict else float)
    table = np.empty(len(rows), [(name, array.dtype) for name, array in arrays.items()])
    for name, array in arrays.items():
        table[name] = array
    return table


def _score_rows(score: dict[str, Any] | None) -> Iterator[tuple[Any, ...]]:
    systems: list[dict[str, Any]] = [score | {"name": "rtspindle"}, *score["other_systems"]] if score else []
    for system in systems:
        for stage, figures in {"all": system["onsets"], **system["by_stage"]}.items():
            estimates = (figures[name][bound] for name in _ESTIMATES for bound in ("value", "low", "high"))
            counts = (figures[name] for name in _COUNTS)
            rest = figures["false_per_min"], figures["median_delay_s"]
            yield system["name"], stage, figures["minutes"], *counts, *estimates, *rest
