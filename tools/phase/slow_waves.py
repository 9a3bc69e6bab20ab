"""The slow-wave figures of docs/phase.md."""

import csv
from collections import Counter, defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import signal

from rtspindle.events import POLARITY, TRIAL_KINDS
from rtspindle.intervals import contains, merge, total_s
from rtspindle.report import drawing
from rtspindle.scoring import phase
from tools.evaluation.artefacts import ARTEFACTS
from tools.evaluation.common import print_table
from tools.evaluation.plots import canvas
from tools.phase import disturbances
from tools.phase.study import HEADER, WARM_UP_S, Study, Tally, dues_s, with_samples
from tools.training import artefacts
from tools.training.corpus import Person, is_cut_from_another

_PEERS_SPAN_S = np.array([[WARM_UP_S, 360.0]])
_PEERS = {"twave": "TWave", "portiloop": "Portiloop"}
_CURVE_PER_MIN = (3, 5, 8, 11, 14, 18, 22)
_POLARITY_S = 600.0

Spoiler = Callable[[Person, np.random.Generator], Person]


def deep(study: Study) -> None:
    tallies: defaultdict[str, Tally] = defaultdict(Tally)
    wide, stated = Tally(band_hz=phase.WIDE_BAND_HZ), []
    for person in study.group("deep"):
        events = study.run(person, "slow-wave")
        stated += [event.probability for event in events if event.kind in TRIAL_KINDS and event.probability]
        for tally in (tallies["All"], wide, tallies[person.sleeper]):
            tally.add(person, dues_s(events))
    rows = [[name, *tally.cells()] for name, tally in [*tallies.items(), ("All, at 0.5-4 Hz", wide)]]
    print_table("slow-wave in unbroken N3", ("Sleeper", *HEADER), rows)
    print(f"\nThe trials' own certainty is {np.mean(stated):.0%} on average.")


def rates(study: Study) -> None:
    ours = {per_min: Tally() for per_min in _CURVE_PER_MIN}
    peers = {name: Tally() for name in _PEERS.values()}
    for person in study.longest:
        first = with_samples(person, person.channels[0][: round((_PEERS_SPAN_S[0, 1] + 1) * person.rate_hz)])
        for per_min, tally in ours.items():
            changes: dict[str, float] = {"phase.per_min": per_min, "phase.lead_ms": 20, "max_per_min": 240}
            changes["min_interval_s"] = 2.5 if per_min <= 8 else 0.5
            tally.add(person, dues_s(study.run(first, "slow-wave", changes)), _PEERS_SPAN_S)
        for prefix, name in _PEERS.items():
            path = study.data / "peers" / "slow-waves" / f"{prefix}_{person.name}.tsv"
            if path.exists():
                rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines(), delimiter="\t")
                peers[name].add(person, np.array([float(row["onset"]) for row in rows]), _PEERS_SPAN_S)
    peers = {name: tally for name, tally in peers.items() if tally.errors_deg}
    named = {f"per_min = {per_min}": tally for per_min, tally in ours.items()} | peers
    print_table("Spread against rate", ("", *HEADER), [[name, *one.cells()] for name, one in named.items()])
    if study.plots:
        figure, axes = canvas("Stimuli a minute", "Circular SD of the phase (°)")
        points = [(tally.per_min, tally.error.sd_deg) for tally in ours.values()]
        axes.plot(*zip(*points, strict=True), "o-", color=drawing.DETECTED)
        axes.annotate("rtspindle, 20 ms of lead", points[2], (4, -16), textcoords="offset points")
        for name, tally in peers.items():
            axes.plot(tally.per_min, tally.error.sd_deg, "o", color=drawing.STIMULUS)
            axes.annotate(
                f"{name}, no lead",
                (tally.per_min, tally.error.sd_deg),
                (0, 8),
                textcoords="offset points",
                ha="center",
            )
        axes.set(xlim=(0, 24), ylim=(0, 75))
        figure.savefig(study.plots / "phase-rate.png")


def _adding(make: Callable[[int, float, np.random.Generator], np.ndarray]) -> Spoiler:
    return lambda one, rng: with_samples(one, one.channels[0] + make(len(one.channels[0]), one.rate_hz, rng))


def _at_rate(rate_hz: float) -> Spoiler:
    def resampled(person: Person, _: np.random.Generator) -> Person:
        up, down = Fraction(rate_hz / person.rate_hz).limit_denominator(1000).as_integer_ratio()
        return with_samples(
            person, signal.resample_poly(person.channels[0], up, down, padtype="mean"), rate_hz
        )

    return resampled


_CHANGES: dict[str, dict[str, Any]] = {
    "As shipped": {},
    "Aimed at -45°": {"phase.phase_deg": -45},
    "Aimed at 180°": {"phase.phase_deg": 180},
    "20 ms of lead": {"phase.lead_ms": 20},
    "150 ms of lead": {"phase.lead_ms": 150},
    "250 ms of lead": {"phase.lead_ms": 250},
    "certainty = 0.85, no rate": {"phase.per_min": None, "phase.certainty": 0.85},
    "Ngo's rule": {"phase.per_min": None, "phase.method": "threshold"},
}
_ARTEFACTS = {name: _adding(make) for name, make in ARTEFACTS.items()}
_SPOILERS: dict[str, Spoiler] = {
    **_ARTEFACTS,
    "2% of 50 ms packets lost": lambda one, rng: with_samples(
        one, artefacts.with_loss(one.channels[0], round(0.05 * one.rate_hz), 0.02, rng)
    ),
    "Half the amplitude": lambda one, _: with_samples(one, one.channels[0] / 2),
    "At 100 Hz": _at_rate(100.0),
    "At 250 Hz": _at_rate(250.0),
    "At 2048 Hz": _at_rate(2048.0),
}


def variants(study: Study) -> None:
    """Artefacts are scored against the recording without them."""
    tallies = {name: Tally(changes.get("phase.phase_deg", 0)) for name, changes in _CHANGES.items()}
    tallies |= {name: Tally() for name in (*_SPOILERS, "In N2")}
    for number, person in enumerate(study.longest):
        for name, changes in _CHANGES.items():
            tallies[name].add(person, dues_s(study.run(person, "slow-wave", changes)))
        for name, spoil in _SPOILERS.items():
            tallies[name].add(
                person, dues_s(study.run(spoil(person, np.random.default_rng(number)), "slow-wave"))
            )
    for person in study.group("nights", "ordered", "dreams"):
        tallies["In N2"].add(person, dues_s(study.run(person, "slow-wave")), person.hypnogram.intervals("N2"))
    print_table(
        "Other settings and signals", ("", *HEADER), [[name, *one.cells()] for name, one in tallies.items()]
    )


def trains(study: Study) -> None:
    rows = []
    for name, changes in {"1.075 s later": {}, "On the next wave": {"train.interval_s": None}}.items():
        first, second = Tally(), Tally()
        for person in study.longest:
            trials = [
                event for event in study.run(person, "slow-wave-sham", changes) if event.kind in TRIAL_KINDS
            ]
            is_second = np.diff([0, *(trial.train or 0 for trial in trials)]) == 0
            first.add(person, dues_s(trials)[~is_second])
            second.add(person, dues_s(trials)[is_second])
        rows += [[name, "First", *first.cells()], [name, "Second", *second.cells()]]
    print_table("slow-wave-sham", ("Second click", "Click", *HEADER), rows)


def silence(study: Study) -> None:
    seconds: Counter[tuple[str, str]] = Counter()
    given: Counter[tuple[str, str]] = Counter()
    with_eyes: Counter[tuple[str, str]] = Counter()
    people = study.group("awake", "daytime", "staged", "nights", "ordered", "dreams")
    for number, person in enumerate(one for one in people if not is_cut_from_another(one, people)):
        samples_uv, rng = person.channels[0], np.random.default_rng(number)
        is_open_eyed = contains(
            person.hypnogram.intervals("W", "R"), np.arange(len(samples_uv)) / person.rate_hz
        )
        eyes_uv = disturbances.eye_movements(len(samples_uv), person.rate_hz, rng) * is_open_eyed
        for counts, one in ((given, person), (with_eyes, with_samples(person, samples_uv + eyes_uv))):
            moments_s = dues_s(study.run(one, "slow-wave"))
            for stage in ("W", "R"):
                counts[stage, person.source] += int(
                    contains(person.hypnogram.intervals(stage), moments_s).sum()
                )
        for stage in ("W", "R"):
            seconds[stage, person.source] += round(total_s(person.hypnogram.intervals(stage)))
    rows = []
    for stage in ("W", "R"):
        keys = [key for key in +seconds if key[0] == stage]
        for name, some in [*((key[1], [key]) for key in keys), ("All", keys)]:
            lasted_s, plain, eyed = (
                sum(counts[key] for key in some) for counts in (seconds, given, with_eyes)
            )
            minutes = lasted_s / 60
            rows.append(
                [stage, name, f"{minutes:.0f}", plain, f"{plain / minutes:.3f}", f"{eyed / minutes:.3f}"]
            )
    print_table(
        "slow-wave in wake and REM",
        ("Stage", "Data", "Minutes", "Stimuli", "A minute", "With eye movements"),
        rows,
    )


def under_way(spans_s: np.ndarray) -> np.ndarray:
    """Movements without their first half second, in which they fade in."""
    return merge(spans_s + np.array([0.5, 0.0]))


def movements(study: Study) -> None:
    """A recorded movement is the sleeper's own, from their wake, added to their N3."""
    counts = {name: np.zeros(4, int) for name in ("Simulated", "Recorded")}
    for number, person in enumerate(study.longest):
        samples_uv, undisturbed_s = person.channels[0], dues_s(study.run(person, "slow-wave"))
        recorded = disturbances.recorded_movements(study.people, person.sleeper)
        for name, cuts in {"Simulated": [], **({"Recorded": recorded} if recorded else {})}.items():
            rng = np.random.default_rng(number)
            added, spans_s = disturbances.movements(len(samples_uv), person.rate_hz, rng, recorded=cuts)
            moments_s = dues_s(study.run(with_samples(person, samples_uv + added), "slow-wave"))
            within = (contains(merge(spans_s), one).sum() for one in (undisturbed_s, moments_s))
            counts[name] += [len(spans_s), *within, contains(under_way(spans_s), moments_s).sum()]
    header = ("", "Movements", "Stimuli at those times without them", "With them", "After their first 0.5 s")
    print_table("Movements in N3", header, [[name, *row] for name, row in counts.items()])


def polarity(study: Study) -> None:
    def verdicts(person: Person) -> list[tuple[float, str | None]]:
        return [
            (event.time, event.state) for event in study.run(person, "slow-wave") if event.kind == POLARITY
        ]

    rows = []
    for name, spoil in {"None": lambda one, _: one, **_ARTEFACTS}.items():
        caught_s = []
        for number, person in enumerate(study.longest):
            first = with_samples(person, -person.channels[0][: round(_POLARITY_S * person.rate_hz)])
            found = verdicts(spoil(first, np.random.default_rng(number)))
            caught_s += [time_s for time_s, state in found if state == "inverted"][:1]
        upright = study.group("deep", "staged", "nights", "ordered", "dreams", "awake")
        wrong = [
            person.name
            for number, person in enumerate(upright)
            if any(state == "inverted" for _, state in verdicts(spoil(person, np.random.default_rng(number))))
        ]
        median = f"{np.median(caught_s) / 60:.1f} min" if caught_s else ""
        rows.append(
            [
                name,
                f"{len(caught_s)} of {len(study.longest)}",
                median,
                f"{len(wrong)} of {len(upright)} {' '.join(wrong)}",
            ]
        )
    print_table(
        "Polarity",
        ("Artefact", "Inverted, caught in 10 min", "Median time", "Upright, called inverted"),
        rows,
    )
