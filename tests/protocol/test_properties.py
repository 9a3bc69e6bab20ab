"""What holds for any protocol on any night."""

import msgspec
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.config.sound import SoundSettings
from rtspindle.events import Event, mask
from rtspindle.protocol.engine import Protocol
from rtspindle.protocol.gates import REASONS
from tests.support.session import TRIALS, asleep, of_kind

RATE_HZ = 10.0  # coarse, so that timers and events often fall on the same sample
SAMPLES = 6000
HAPPENINGS = {
    ("spindle_onset", None): 30,
    ("spindle_offset", None): 30,
    ("spindle_warning", None): 15,
    ("signal", "good"): 6,
    ("signal", "flat"): 1,
    ("sleep_state", "nrem"): 6,
    ("sleep_state", "other"): 1,
    ("arousal", "start"): 1,
    ("arousal", "end"): 5,
}
seeds = st.integers(0, 2**32)


@st.composite
def protocols(draw):
    def pick(*options):
        return draw(st.sampled_from(options))

    target, block_s = pick("onset", "offset", "warning", "random"), pick(None, 7.33, 60)
    return ProtocolSettings(
        target=target,
        delay_s=pick(0, 0.25, 2) if target in ("onset", "offset") else 0,
        random_per_min=15,
        start_s=pick(None, 0, 33.33),
        stop_s=pick(None, 400),
        nrem_s=pick(0, 10),
        arousal_pause_s=pick(0, 5),
        min_interval_s=pick(0.3, 2.5),
        max_per_min=pick(3, 24),
        max_per_night=pick(15, 5000),
        sham_fraction=pick(0, 0.5),
        block_on_s=block_s,
        block_off_s=block_s,
        seed=draw(seeds),
    )


def night(seed):
    random = np.random.default_rng(seed)
    weights = np.array(list(HAPPENINGS.values())) / sum(HAPPENINGS.values())
    events = asleep("Cz") + asleep("C3")
    for sample in np.sort(random.integers(0, SAMPLES, 900)).tolist():
        kind, state = list(HAPPENINGS)[random.choice(len(weights), p=weights)]
        event = Event(kind, sample / RATE_HZ, "Cz" if random.random() < 0.6 else "C3", state=state)
        if kind == "spindle_offset":
            event.start_s, event.duration_s = event.time - 1, 0.83
        events.append(event)
    return events


def decide(protocol_settings, events, cuts=(), backup="C3"):
    protocol = Protocol(protocol_settings, "Cz", backup)
    protocol.restart(0.0, RATE_HZ)
    decided, rest = [], events
    for sample in [*cuts, SAMPLES]:
        now_s = sample / RATE_HZ
        count = next((index for index, event in enumerate(rest) if event.time > now_s), len(rest))
        answer = protocol.process(rest[:count], now_s)
        assert all(event.time <= now_s + 1e-9 for event in answer)
        decided, rest = decided + answer, rest[count:]
    return decided


@settings(max_examples=40)
@given(protocols(), seeds, st.integers(1, 1500))
def test_chunking_changes_nothing(protocol, seed, pieces):
    cuts = np.sort(np.random.default_rng(seed).integers(0, SAMPLES, pieces)).tolist()
    events = night(seed)
    assert decide(protocol, events, cuts) == decide(protocol, events)


@given(protocols(), seeds, st.floats(1, 599))
def test_the_future_never_changes_the_past(protocol, seed, cut_s):
    def past(events):
        return [event for event in events if event.time < cut_s]

    events = night(seed)
    other = past(events) + [event for event in night(seed + 1) if event.time >= cut_s]
    assert past(decide(protocol, other)) == past(decide(protocol, events))


@settings(max_examples=40)
@given(protocols(), seeds)
def test_no_trial_breaks_a_gate(protocol, seed):
    events = night(seed)
    decided = decide(protocol, events)
    assert np.diff([event.time for event in decided]).min() >= 0
    trials = of_kind(decided, *TRIALS)
    assert [trial.trial for trial in trials] == list(range(1, len(trials) + 1))
    assert len(trials) <= protocol.max_per_night
    for trial in trials:
        assert (protocol.start_s or 0) <= trial.time < (protocol.stop_s or np.inf)
        assert abs(trial.time * RATE_HZ - round(trial.time * RATE_HZ)) < 1e-6
        since_s = np.array([trial.time - other.time for other in trials[: trial.trial - 1]]) + 1e-6
        assert (since_s >= protocol.min_interval_s).all()
        assert (since_s < 60).sum() < protocol.max_per_min
        assert states_within(events, trial, "signal", 0) == {"good"}
        assert states_within(events, trial, "sleep_state", protocol.nrem_s) == {"nrem"}
        assert "start" not in states_within(events, trial, "arousal", protocol.arousal_pause_s)


def states_within(events, trial, kind, last_s):
    changes = [
        e for e in events if (e.kind, e.channel) == (kind, trial.channel) and e.time <= trial.time + 1e-6
    ]
    older = [change.state for change in changes if change.time <= trial.time - last_s + 1e-6]
    return {older[-1] if older else None, *(change.state for change in changes[len(older) :])}


@given(protocols().filter(lambda protocol: protocol.target != "random"), seeds)
def test_every_target_gets_one_answer(protocol, seed):
    events = list({(e.time, e.kind, e.channel): e for e in night(seed) if e.time < 590}.values())
    decided = decide(protocol, events, backup=None)
    targets = [event for event in of_kind(events, f"spindle_{protocol.target}") if event.channel == "Cz"]
    assert len(of_kind(decided, *TRIALS, "withheld")) == len(targets)
    assert {event.reason for event in of_kind(decided, "withheld")} <= set(REASONS)


@given(protocols().filter(lambda protocol: protocol.target != "random"), seeds)
def test_what_a_blinded_operator_sees_does_not_depend_on_which_trials_are_shams(protocol, seed):
    sound = SoundSettings(kind="cues", cue_files=("a.wav", "b.wav"))
    one = msgspec.structs.replace(protocol, blinded=True, sham_code=9, sound=sound)
    other = msgspec.structs.replace(one, seed=one.seed + 1, sham_fraction=0.9)
    events = night(seed)
    assert list(map(mask, decide(one, events))) == list(map(mask, decide(other, events)))


def test_the_mask_hides_what_the_stimulator_reports():
    delivered = Event("delivered", 1.0, trial=3, code=1, sound="tone", details={"played": True}, seq=8)
    assert mask(delivered) == Event("delivered", 1.0, trial=3, seq=8)
    assert mask(Event("dropped", 1.0, trial=3, code=2, reason="late")) == Event(
        "dropped", 1.0, trial=3, reason="late"
    )
    assert delivered.code == 1
