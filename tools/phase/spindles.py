"""The spindle figures of docs/phase.md."""

from typing import Any

import numpy as np

from rtspindle.events import WITHHELD
from rtspindle.intervals import contains
from rtspindle.scoring import phase
from tools.evaluation.common import print_table
from tools.phase.expectation import has_spindles, is_followed, up_states
from tools.phase.study import Study, Tally, dues_s

_CHANGES: dict[str, dict[str, Any]] = {
    "As shipped": {},
    "Aimed at 180°": {"phase.phase_deg": 180},
    "60 ms of lead": {"phase.lead_ms": 60},
    "certainty = 0.9": {"phase.certainty": 0.9},
}
_BLOCK_S, _RESAMPLES = 300.0, 2000


def spindle_phase(study: Study) -> None:
    rows = []
    for name, changes in _CHANGES.items():
        sets = {"All": study.group("dreams", "nights", "ordered")}
        if not changes:
            sets |= {"DREAMS": study.group("dreams"), "Nights": study.group("nights", "ordered")}
        for label, people in sets.items():
            tally, missed = Tally(changes.get("phase.phase_deg", 0), phase.SPINDLE_BAND_HZ), 0
            for person in people:
                events = study.run(person, "spindle-phase", changes)
                tally.add(person, dues_s(events), np.array([[0, person.duration_s]]))
                missed += sum((event.kind, event.reason) == (WITHHELD, "no_wave") for event in events)
            given = len(tally.errors_deg)
            rows.append([name, label, given, f"{given / (given + missed):.0%}", *tally.cells()[1:3]])
    print_table(
        "spindle-phase", ("", "Data", "Stimuli", "Of spindles past the gates", "Error", "Within 45°"), rows
    )


def expected_spindles(study: Study) -> None:
    """Against all other up-states of the same sleeper that were sure enough and outside a spindle."""
    rows = []
    for name, groups in {"DREAMS": ("dreams",), "Model-labelled nights": ("nights", "ordered")}.items():
        for terms, kept in {"Warning and forecast": [1, 1, 1, 1], "Warning alone": [1, 1, 0, 0]}.items():
            blocks = []  # in each: those chosen, those followed, and as many as of other up-states
            for person in filter(has_spindles, study.group(*groups)):
                weights = study.weights_for(person)
                weights = weights | {"expectation": weights["expectation"] * kept}
                own = Study(study.data, [person], lambda _, weights=weights: weights, None)  # type: ignore[misc]
                chosen_s = dues_s(
                    own.run(person, "slow-wave", {"target": "expected_spindle", "phase.per_min": 3})
                )
                chosen_s = chosen_s[contains(person.scored_nrem, chosen_s)]
                others_s = np.setdiff1d(up_states(person, weights)[0], chosen_s)
                usual, followed = is_followed(person, others_s).mean(), is_followed(person, chosen_s)
                for block in np.unique(chosen_s // _BLOCK_S):
                    within = followed[chosen_s // _BLOCK_S == block]
                    blocks.append((len(within), within.sum(), len(within) * usual))
            counts = np.array(blocks)
            drawn = counts[
                np.random.default_rng(0).integers(len(counts), size=(_RESAMPLES, len(counts)))
            ].sum(axis=1)
            low, high = np.percentile(drawn[:, 1] / drawn[:, 2], [2.5, 97.5])
            chosen, right, expected = counts.sum(axis=0)
            ratio = f"{right / expected:.2f} ({low:.2f}–{high:.2f})"
            rows.append(
                [name, terms, f"{chosen:.0f}", f"{right / chosen:.1%}", f"{expected / chosen:.1%}", ratio]
            )
    print_table(
        "expected_spindle", ("Data", "Chosen by", "Chosen", "Followed", "Others", "Times as often"), rows
    )
