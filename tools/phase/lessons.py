"""What the forecasters learn from: the engine's own inputs, beside the offline truth."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from scipy import fft, signal

from rtspindle.detection import trace
from rtspindle.detection.detector import Detector
from rtspindle.detection.phase import forecast, locking, perceptron, polarity
from rtspindle.detection.phase.aim import Aim
from rtspindle.detection.sweep import iterate_steps
from rtspindle.detection.weights import Weights
from rtspindle.intervals import contains, merge
from rtspindle.scoring import phase
from tools.phase import disturbances
from tools.training.artefacts import Lead, Leads, spoil
from tools.training.corpus import Person

# A horizon is the lead, the front end's 15 ms, and up to 10 ms. Most lie near the shipped leads.
SLOW_HORIZONS_S = np.array([0.038, 0.07, 0.085, 0.16, 0.22, 0.28])
SPINDLE_HORIZONS_S = np.array([0.03, 0.043, 0.055, 0.075, 0.1, 0.125])
GENUINE, SPURIOUS, MOVED, UNKNOWN = range(4)  # N2 or N3; wake or REM; a movement in N2 or N3
_THINNING = 7  # neighbouring steps are nearly alike
_COPIES = 5  # the first is the recording as it is
_LONGEST_DAY_S = 3600.0
_STAGE_DOUBT_S = 10.0  # epochs last 30 s, so a stage's edges are not to be trusted
_COLOUR_KNOTS_HZ = np.array([0.1, 0.25, 0.5, 1, 2, 4, 10, 30])
_COLOUR_SD = np.array([0.4, 0.3, 0.15, 0.1, 0.1, 0.15, 0.15, 0.25])
_MOVEMENTS_PER_MIN = 0.4  # simulated, and as many recorded
_UNSEEN_S = 0.25  # a movement fades in and out, and cannot be told at its very edges
_WEAKEST_SPINDLE = 0.1  # the onset probability. Weak ones teach the forecaster when to be unsure


@dataclass(frozen=True)
class Lesson:
    """One row a step. Numbers are float16, to fit in memory."""

    sleeper: str
    inputs: np.ndarray
    waves: np.ndarray  # steps x horizons x 2, in the forecast's own terms. 0 where there is none to learn
    kinds: np.ndarray
    polarity_terms: np.ndarray  # one row a tick, of undisturbed N2 and N3


@dataclass(frozen=True)
class _Copy:
    clean_uv: np.ndarray
    spoilt_uv: np.ndarray
    rate_hz: float
    speed: float = 1.0
    moved_s: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))


def blank_phase_weights() -> Weights:
    weights = {"polarity": np.zeros(polarity.WEIGHTS[1]), "expectation": np.zeros(locking.EXPECTATION_TERMS)}
    for model in ("slow_wave", "spindle"):
        weights |= {
            f"{model}.{name}": np.zeros(perceptron.WEIGHTS[name].shape)
            for name in perceptron.WEIGHTS.names or ()
        }
    return weights


def _altered(
    person: Person, samples_uv: np.ndarray, rng: np.random.Generator, leads: Leads, recorded: list[Lead]
) -> _Copy:
    """A quicker or slower sleeper with another spectrum, on another amplifier, with artefacts."""
    speed = float(np.exp(rng.uniform(-0.12, 0.12)))
    ratio = Fraction(rng.choice([100, 128, 200, 256, 256]) / person.rate_hz).limit_denominator(32)
    samples_uv = signal.resample_poly(samples_uv, ratio.numerator, ratio.denominator)
    rate_hz, length = person.rate_hz * ratio * speed, fft.next_fast_len(len(samples_uv), real=True)
    frequencies_hz = np.maximum(fft.rfftfreq(length, 1 / rate_hz), 1e-3)
    gains = np.exp(np.interp(np.log(frequencies_hz), np.log(_COLOUR_KNOTS_HZ), rng.normal(0, _COLOUR_SD)))
    # Another high-pass than the recording's own, taken to be 0.3 Hz, turns slow waves forwards or back.
    gains = gains * (0.3 + 1j * frequencies_hz) / (rng.choice([0.1, 0.3, 0.3, 0.5]) + 1j * frequencies_hz)
    clean_uv = fft.irfft(fft.rfft(samples_uv, length) * gains, length)[: len(samples_uv)]
    moves = [
        disturbances.movements(len(clean_uv), rate_hz, rng, _MOVEMENTS_PER_MIN, cuts)
        for cuts in ((), recorded)
    ]
    moves_uv, moved_s = sum(added for added, _ in moves), merge(np.concatenate([spans for _, spans in moves]))
    eyes_uv = disturbances.eye_movements(len(clean_uv), rate_hz, rng, rng.uniform(0, 120))
    eyes_uv *= contains(person.hypnogram.intervals("W", "R"), np.arange(len(clean_uv)) / rate_hz * speed)
    return _Copy(clean_uv, spoil(clean_uv + moves_uv + eyes_uv, rate_hz, rng, leads), rate_hz, speed, moved_s)


def _copies(person: Person, count: int, seed: int, leads: Leads, recorded: list[Lead]) -> Iterator[_Copy]:
    samples_uv = person.channels[0] - person.channels[0].mean()
    if person.group == "daytime":
        samples_uv = samples_uv[: round(_LONGEST_DAY_S * person.rate_hz)]
    rng = np.random.default_rng([seed, *f"{person.group}/{person.name}".encode()])
    yield _Copy(samples_uv, samples_uv, person.rate_hz)
    for _ in range(count - 1):
        yield _altered(person, samples_uv, rng, leads, recorded)


def _run(copy: _Copy, aim: Aim) -> dict[str, np.ndarray]:
    """Every few steps of the slow wave, or each step of a spindle, and the polarity terms of each tick."""
    detector = Detector(copy.rate_hz, 1)
    detector.aim(aim, {0: False}, blank_phase_weights())
    detector._shared["phase"]["keeps_views"] = True
    state, pieces, done = detector._shared["phases"][0, 0], [], 0
    for rows, _ in iterate_steps(detector, copy.spoilt_uv):
        steps, done = np.arange(done, done + len(rows)), done + len(rows)
        is_taught = rows["score"] > _WEAKEST_SPINDLE if aim.method == "spindle" else steps % _THINNING == 0
        kept, ticks = rows["usable"] & is_taught, rows["usable"] & (steps % (2 * polarity.TICK_STEPS) == 0)
        slots = steps[ticks] // polarity.TICK_STEPS % locking.POLARITY_TICKS
        pieces.append(
            {
                "time_s": rows["sample"][kept] / copy.rate_hz,
                "views": state["views"][steps[kept] & trace.MASK],
                "tick_s": rows["sample"][ticks] / copy.rate_hz,
                "terms": state["polarity_terms"][slots].astype(np.float16),
            }
        )
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _small(values: np.ndarray) -> np.ndarray:
    return values.clip(-1e3, 1e3).astype(np.float16)


def _waves(copy: _Copy, run: dict[str, np.ndarray], band: forecast.Band) -> np.ndarray:
    is_slow, views = band == forecast.SLOW_WAVE, run["views"]
    horizons_s = SLOW_HORIZONS_S if is_slow else SPINDLE_HORIZONS_S
    truth = phase.analytic(
        copy.clean_uv, copy.rate_hz, phase.SLOW_BAND_HZ if is_slow else phase.SPINDLE_BAND_HZ
    )
    waves = phase.between_samples(
        truth, copy.rate_hz, (run["time_s"] - views["horizon_s"])[:, None] + horizons_s
    )
    waves *= np.exp(-1j * (views["reference"][:, None] + 2 * np.pi * band.usual_hz * horizons_s))
    waves = np.nan_to_num(waves / views["size_uv"][:, None])
    return _small(np.stack([waves.real, waves.imag], -1))


def _within(person: Person, stages: tuple[str, ...], times_s: np.ndarray) -> np.ndarray:
    spans = merge(person.hypnogram.intervals(*stages))
    return contains(spans, times_s - _STAGE_DOUBT_S) & contains(spans, times_s + _STAGE_DOUBT_S)


def _kinds(person: Person, copy: _Copy, taught: tuple[str, ...], times_s: np.ndarray) -> np.ndarray:
    asleep = _within(person, taught, times_s * copy.speed)
    kinds = np.where(_within(person, ("W", "R"), times_s * copy.speed), SPURIOUS, UNKNOWN)
    kinds[asleep & ~contains(copy.moved_s, times_s)] = GENUINE
    kinds[asleep & contains(copy.moved_s + np.array([_UNSEEN_S, -_UNSEEN_S]), times_s)] = MOVED
    return kinds.astype(np.int8)


def slow_wave_lessons(people: list[Person], seed: int, leads: Leads) -> Iterator[Lesson]:
    in_deep = {person.sleeper for person in people if person.group == "deep"}
    for person in people:
        # Outside `deep`, the N3 of these is the same again.
        taught = ("N2",) if person.sleeper in in_deep and person.group != "deep" else ("N2", "N3")
        count = 2 if person.group in ("staged", "daytime") else _COPIES
        # A sleeper gets no movements but their own, so that leaving them out leaves these out too.
        for copy in _copies(
            person, count, seed, leads, disturbances.recorded_movements(people, person.sleeper)
        ):
            run = _run(copy, Aim("slow_wave"))
            kinds, waves = _kinds(person, copy, taught, run["time_s"]), _waves(copy, run, forecast.SLOW_WAVE)
            # There, epochs may not follow on.
            is_joined = (person.group == "staged") & (abs(run["time_s"] * copy.speed % 30 - 15) > 13)
            waves[(kinds == SPURIOUS) | is_joined] = 0
            # DREAMS's polarity is itself a guess.
            is_upright = (_kinds(person, copy, taught, run["tick_s"]) == GENUINE) & (person.group != "dreams")
            kept = kinds != UNKNOWN
            inputs = _small(run["views"]["inputs"][kept])
            yield Lesson(person.sleeper, inputs, waves[kept], kinds[kept], run["terms"][is_upright])


def spindle_lessons(people: list[Person], seed: int, leads: Leads) -> Iterator[Lesson]:
    for person in people:
        count = {"dreams": 2 * _COPIES, "nights": _COPIES, "ordered": _COPIES, "deep": 2}.get(person.group)
        for copy in _copies(person, count, seed, leads, []) if count else ():
            run = _run(copy, Aim("spindle"))
            inputs, waves = _small(run["views"]["inputs"]), _waves(copy, run, forecast.SPINDLE)
            yield Lesson(
                person.sleeper, inputs, waves, np.full(len(inputs), UNKNOWN, np.int8), run["terms"][:0]
            )
