"""Measures what imperfect streams cost: python -m tools.streams [losses] [bridges] [clock] [inlet]

losses   F1 on DREAMS with 2% of the packets lost, for each way of stamping, from a file and live
bridges  the onsets that only the signal with such losses gives, in sleep and in wake
clock    the smooth sample clock against the true sampling times
inlet    the CPU time of asking for each sample at once, at 256 channels, through real LSL
"""

import argparse
import multiprocessing
import time
from collections.abc import Iterator
from fractions import Fraction
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pylsl
from scipy.signal import resample_poly

from rtspindle.config.input import InputSettings
from rtspindle.detection.detector import Detector
from rtspindle.detection.sweep import onset_scores
from rtspindle.events import SPINDLE_ONSET
from rtspindle.scoring.hits import OnsetScore, score_onsets
from rtspindle.sources.lsl.inlet import Inlet
from rtspindle.sources.lsl.sample_clock import SampleClock
from rtspindle.sources.lsl.streams import describe, open_inlet
from rtspindle.sources.xdf.timing import StreamTiming
from tools.benchmarks import rig
from tools.benchmarks.common import add_data_option
from tools.evaluation.common import print_table
from tools.senders import HABITS, T0, Sent, receive, send
from tools.training.artefacts import with_loss
from tools.training.corpus import Person, load_dreams, load_people

_RATE_HZ, _PACKET, _LOST = 256.0, 12, 0.02
_SAME_S = 1.0  # onsets this near are of one spindle
_DENSE_CHANNELS, _DENSE_RATE_HZ, _DENSE_CHUNK, _DENSE_S = 256, 1000.0, 20, 20.0


def _places_in_a_file(sent: Sent) -> np.ndarray:
    timing = StreamTiming(_RATE_HZ)
    timing.add_stamps(sent.stamps)
    found = timing.finish()
    missing = np.bincount(found.loss_samples, found.loss_lengths, len(sent.stamps))
    for gap in found.gaps:
        missing[gap.sample] += round((gap.duration_s or 0) * _RATE_HZ)
    return np.arange(len(missing)) + missing.cumsum().astype(int)


def _places_live(sent: Sent) -> np.ndarray:
    places, end = [], 0
    for chunk, _ in receive(sent.stamps, sent.arrivals, _RATE_HZ):
        end += round(chunk.gap_s * _RATE_HZ) + len(chunk.samples)
        places += [] if chunk.lost else [np.arange(end - len(chunk.samples), end)]
    return np.concatenate(places)


def _at_our_rate(person: Person) -> np.ndarray:
    ratio = Fraction(_RATE_HZ / person.rate_hz).limit_denominator(200)
    return resample_poly(person.channels[0], ratio.numerator, ratio.denominator)


def _onsets_s(samples_uv: np.ndarray) -> np.ndarray:
    found = Detector(_RATE_HZ, ["EEG"]).process(samples_uv)
    return np.array([event.time for event in found if event.kind == SPINDLE_ONSET])


def _f1(people: list[Person], habit: str, lost: float, *, live: bool) -> float:
    """A file's onsets are scored at its own times, and live ones at the instant when they happened."""
    score = OnsetScore()
    for seed, person in enumerate(people):
        sent = send(habit, person.duration_s, rate=_RATE_HZ, lost=lost, seed=seed)
        places = _places_live(sent) if live else _places_in_a_file(sent)
        given_uv = np.full(places[-1] + 1, np.nan)
        given_uv[places] = _at_our_rate(person)[sent.numbers]
        times_s = _onsets_s(given_uv)
        if live:
            times_s = np.interp(times_s, places / _RATE_HZ, sent.taken - T0)
        score += score_onsets(times_s, person.spindles, (0.0, person.scored_s))
    return score.f1


def losses(data: Path) -> None:
    people = load_dreams(data)
    rows = [["no loss", *[f"{_f1(people, 'exact', 0, live=False):.3f}"] * 2]]
    rows += [
        [habit, *(f"{_f1(people, habit, _LOST, live=live):.3f}" for live in (False, True))]
        for habit in HABITS
    ]
    print_table("F1 with 2% of the packets left out", ["Timestamps", "File", "Live"], rows)


def _compare_with_whole(person: Person, seed: int) -> tuple[int, int, list[float]]:
    """The onsets without and with losses, and the whole signal's best probability near each new one."""
    whole_uv = _at_our_rate(person)
    lossy_uv = with_loss(whole_uv, _PACKET, _LOST, np.random.default_rng(seed))
    whole_s, lossy_s = _onsets_s(whole_uv), _onsets_s(lossy_uv)
    times_s, scores = onset_scores(Detector(_RATE_HZ, 1), whole_uv)
    new_s = [time_s for time_s in lossy_s if not (np.abs(whole_s - time_s) < _SAME_S).any()]
    return len(whole_s), len(lossy_s), [np.nanmax(scores[np.abs(times_s - one) < _SAME_S]) for one in new_s]


def bridges(data: Path) -> None:
    everyone, rows = load_people(data), []
    for group in ("dreams", "awake", "daytime"):
        people = [person for person in everyone if person.group == group]
        whole, lossy, bests = zip(*map(_compare_with_whole, people, range(len(people))), strict=True)
        best = np.concatenate(bests)
        hours = sum(person.duration_s for person in people) / 3600
        least = f"{best.min():.2f}" if len(best) else ""
        rows.append([group, f"{hours:.1f}", sum(whole), sum(lossy), len(best), least])
    titles = ["Data", "Hours", "Whole", "With losses", "New", "The whole signal's least probability at those"]
    print_table("Onsets with 2% of the packets as NaN", titles, rows)


def _clock_errors_ms(sent: Sent) -> Iterator[float]:
    clock, next_s = SampleClock(_RATE_HZ, 0.25), 0.0
    for chunk, now in receive(sent.stamps, sent.arrivals, _RATE_HZ):
        if chunk.gap_s:
            clock.skip()
        first_s = next_s + chunk.gap_s
        next_s = first_s + len(chunk.samples) / _RATE_HZ
        if not chunk.lost:
            error_s = clock.taken_at(next_s - 1 / _RATE_HZ) - sent.taken[chunk.samples[-1, 0]]
            if now > T0 + 40 and np.isfinite(error_s):
                yield 1000 * error_s
            clock.add(first_s, chunk.timestamps, 0.0, chunk.received_at)


def clock(_: Path) -> None:
    rows = []
    for habit in HABITS:
        rows.append([habit])
        for lost in (0, _LOST):
            streams = (send(habit, 600, rate=_RATE_HZ, drift=1e-4, lost=lost, seed=seed) for seed in range(3))
            errors_ms = np.concatenate([np.fromiter(_clock_errors_ms(sent), float) for sent in streams])
            off = np.abs(errors_ms) > 3
            rows[-1].append(
                f"{errors_ms[~off].mean():+.2f} ± {errors_ms[~off].std():.2f}, {off.mean():.1%} off"
            )
    print_table("Error in ms, and the share over 3 ms off", ["Timestamps", "No loss", "2% lost"], rows)


def _be_a_dense_amplifier(pipe: Connection) -> None:
    name, outlet = rig.amplifier(_DENSE_RATE_HZ, _DENSE_CHANNELS, buffer_s=30)
    chunk = np.zeros((_DENSE_CHUNK, _DENSE_CHANNELS), np.float32)
    pipe.send(name)
    outlet.wait_for_consumers(60)
    began, cpu_s = time.monotonic(), time.process_time()
    for first in range(0, round((_DENSE_S + 1) * _DENSE_RATE_HZ), _DENSE_CHUNK):
        time.sleep(max(began + first / _DENSE_RATE_HZ - time.monotonic(), 0))
        outlet.push_chunk(chunk)
    pipe.send((time.process_time() - cpu_s) / (_DENSE_S + 1))


def inlet(_: Path) -> None:
    rig.keep_lsl_on_loopback()
    rows, spawn = [], multiprocessing.get_context("spawn")
    for longest in (0, 1, 0, 1):
        ours, theirs = spawn.Pipe()
        sender = spawn.Process(target=_be_a_dense_amplifier, args=(theirs,))
        sender.start()
        (found,) = pylsl.resolve_byprop("name", ours.recv(), timeout=60)
        stream = describe(found)
        assert stream is not None
        chosen = open_inlet(found, one_by_one=bool(longest))
        receiver, detector = (
            Inlet(stream._replace(inlet=chosen, found=None), InputSettings()),
            Detector(_DENSE_RATE_HZ, ["EEG"]),
        )
        count, pulls, waits_s, cpu_s = 0, 0, [], time.process_time()
        while count < _DENSE_S * _DENSE_RATE_HZ:
            for chunk in receiver.pull(0.05):
                detector.process(chunk.samples[:, :1])
                count, pulls = count + len(chunk.samples), pulls + 1
                if count % _DENSE_CHUNK == 0:
                    waits_s.append(pylsl.local_clock() - chunk.timestamps[-1])
        share = (time.process_time() - cpu_s) / _DENSE_S
        rows.append(
            [
                longest,
                f"{share:.1%}",
                f"{ours.recv():.1%}",
                f"{count / pulls:.1f}",
                f"{1000 * np.median(waits_s):.2f}",
            ]
        )
        sender.join()
    print_table(
        "Share of one core",
        ["max_chunklen", "Receiver", "Sender", "Samples a pull", "Push to detected, ms"],
        rows,
    )


def main() -> None:
    parts = {part.__name__: part for part in (losses, bridges, clock, inlet)}
    parser = argparse.ArgumentParser(
        prog="python -m tools.streams", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="all by default")
    add_data_option(parser)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name](options.data)


if __name__ == "__main__":
    main()
