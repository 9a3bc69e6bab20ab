"""Dimitrov 2021: TFσ peaks beside the Wamsley detector's spindles and any marks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtspindle.analysis.contrasts import contrasts_by_site
from rtspindle.analysis.dimitrov import figures, matching, properties, stability
from rtspindle.analysis.dimitrov.aggregates import Aggregates
from rtspindle.analysis.dimitrov.properties import TF_SIGMA
from rtspindle.analysis.nights import Channel, Night, OpenNight, check_later_nights, each_read, open_nights
from rtspindle.analysis.results import Result, Tables, make_result
from rtspindle.errors import InputError
from rtspindle.intervals import total_s
from rtspindle.progress import Progress, between, each, silent
from rtspindle.scoring.offline import peaks, wamsley
from rtspindle.scoring.offline.artefacts import less_margins_s, without_artefacts
from rtspindle.scoring.offline.signals import PreparedSignal, inside, overlap_counts

_LEAST_ANALYSED_S = 30.0


class _Search(NamedTuple):
    """What one channel's events are judged against."""

    signal: PreparedSignal
    candidates: peaks.Peaks
    analysed_s: np.ndarray  # clean N2, less the margin at each end
    statistic: np.ndarray

    def in_time(self, events_s: np.ndarray) -> np.ndarray:
        return events_s[inside(events_s, self.analysed_s)]

    def in_band(self, events_s: np.ndarray) -> np.ndarray:
        """An event that holds no peak has no frequency, and is kept."""
        frequency_hz = self.describe(events_s)["frequency_hz"]
        return events_s[np.isnan(frequency_hz) | peaks.in_sigma(frequency_hz)]

    def describe(self, events_s: np.ndarray) -> dict[str, np.ndarray]:
        return self.properties(peaks.most_prominent(self.candidates, events_s))

    def properties(self, index: np.ndarray) -> dict[str, np.ndarray]:
        found = self.candidates
        columns = (found.prominence_db, found.duration_s, found.frequency_hz, found.bandwidth_hz)
        return {
            name: np.append(column, np.nan)[index]
            for name, column in zip(properties.LABELS, columns, strict=True)
        }

    def wamsley(self, threshold: float = wamsley.DEFAULT_THRESHOLD) -> np.ndarray:
        return self.in_time(wamsley.find_spindles(self.statistic, self.signal.rate_hz, threshold))


def tf_peaks(nights: Night | Iterable[Night], *, progress: Progress = silent) -> Result:
    """The TFσ peaks of Dimitrov et al. 2021 in N2, compared with Wamsley's spindles and with a night's marks.

    A night's channel defaults to its best central one. A person's first two nights give the stability.
    """
    opened, notes = open_nights(nights)
    check_later_nights(opened, OpenNight.choose)
    collected, aggregates = Tables(), Aggregates()
    for night, channels, of_night in each_read(
        opened, lambda night, _: night.channels(), between(progress, 0, 0.95)
    ):
        for channel, of_channel in each(channels, of_night):
            search = _search(night, channel, between(of_channel, 0.1, 0.6))
            if search is not None:
                _compare(night, channel, search, collected, aggregates, between(of_channel, 0.6, 1))
    if not collected:
        raise InputError(
            f"No recording has {_LEAST_ANALYSED_S:g} s of clean N2 sleep. "
            "Check that the hypnogram belongs to the recording, or choose another --channel."
        )
    tables = collected.by_site()
    events = tables["events"]
    tables["best_thresholds"] = matching.best_thresholds(tables["sweep"])
    tables["properties"] = properties.compare_medians(events)
    tables["property_bins"] = properties.compare_bins(events, tables["rates"])
    tables["stability"] = stability.stability_table(tables["rates"])
    tables["contrasts"] = contrasts_by_site(events[events["method"] == TF_SIGMA], list(properties.LABELS))
    if not (tables["stability"].get("y_night", pd.Series()) == 2).any():
        notes.append("Night-to-night stability needs three people or more with two nights each.")
    drawn = figures.draw(tables, aggregates)
    progress(1.0)
    return make_result("tf-peaks", tables, drawn, notes, opened)


def _search(night: OpenNight, channel: Channel, progress: Progress) -> _Search | None:
    signal = without_artefacts(channel.samples_uv, channel.rate_hz)
    n2 = signal.in_stages(night.hypnogram, ("N2",))
    analysed_s = less_margins_s(n2, signal.rate_hz)
    if total_s(analysed_s) < _LEAST_ANALYSED_S:
        night.note(f"{channel.name} is left out: it has under {_LEAST_ANALYSED_S:g} s of clean N2.")
        return None
    night.note(
        f"{channel.name}: {total_s(analysed_s) / 60:.1f} min analysed; "
        f"{1 - signal.usable.mean():.1%} of the recording is artefact or missing."
    )
    return _Search(
        signal, peaks.find_candidates(signal, n2, progress), analysed_s, wamsley.wavelet_statistic(signal, n2)
    )


def _compare(
    night: OpenNight,
    channel: Channel,
    search: _Search,
    tables: Tables,
    aggregates: Aggregates,
    progress: Progress,
) -> None:
    minutes = total_s(search.analysed_s) / 60
    candidates = search.candidates
    chosen = np.flatnonzero(peaks.is_tf_sigma(candidates) & inside(candidates.intervals_s, search.analysed_s))
    peaks_s = candidates.intervals_s[chosen]
    events = night.event_table(peaks_s).assign(method=TF_SIGMA, **search.properties(chosen))
    tables.add("events", night, channel, events)
    rates = [
        {"method": TF_SIGMA, "minutes": minutes, "events": len(peaks_s), "per_minute": len(peaks_s) / minutes}
    ]
    found = {"wamsley": search.wamsley()}
    if channel.marks_s is not None:
        found["marks"] = search.in_time(channel.marks_s)
    kept = {method: search.in_band(found_s) for method, found_s in found.items()}
    for method, events_s in kept.items():
        events = night.event_table(events_s).assign(method=method, **search.describe(events_s))
        tables.add("events", night, channel, events.assign(is_tf_sigma=overlap_counts(events_s, peaks_s) > 0))
        rates.append(
            {
                "method": method,
                "minutes": minutes,
                "events": len(events_s),
                "per_minute": len(events_s) / minutes,
            }
            | {"outside_sigma": len(found[method]) - len(events_s)}
            | matching.confusion(events_s, peaks_s)
            | {"overlap_percent": matching.overlap_percent(events_s, peaks_s)}
        )
    tables.add("rates", night, channel, pd.DataFrame(rates))
    aggregates.add(f"{night.name}, {channel.name}", search.signal, events_s=kept, peaks_s=peaks_s)
    references = {TF_SIGMA: peaks_s} | {name: kept[name] for name in kept if name == "marks"}
    swept = matching.sweep(lambda level: search.in_band(search.wamsley(level)), references, minutes, progress)
    tables.add("sweep", night, channel, swept)
