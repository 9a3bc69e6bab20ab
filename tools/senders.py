"""The ways in which amplifiers' programs stamp their samples. When each was truly taken is known."""

from typing import NamedTuple

import numpy as np

from rtspindle.sources.lsl.clock import Chunk, StreamClock

T0 = 5000.0
HABITS = ("exact", "packet jitter", "even jitter", "sample jitter", "on arrival", "bunched", "radio")


class Sent(NamedTuple):
    numbers: np.ndarray  # by the amplifier's own count, so they skip what was lost
    taken: np.ndarray
    stamps: np.ndarray
    arrivals: np.ndarray

    def pulls(self) -> list[np.ndarray]:
        return _pulls(self.arrivals)


def _pulls(arrivals: np.ndarray) -> list[np.ndarray]:
    return np.split(np.arange(len(arrivals)), np.flatnonzero(np.diff(arrivals)) + 1)


def send(
    habit: str,
    seconds: float,
    *,
    rate: float = 256.0,
    packet: int = 12,
    jitter_s: float = 0.01,
    drift: float = 0.0,
    lost: float | np.ndarray = 0.0,
    seed: int = 0,
) -> Sent:
    """`lost` is a share of the packets, or a mask of them. The first and the last second are whole."""
    rng = np.random.default_rng(seed)
    numbers = np.arange(int(seconds * rate) // packet * packet).reshape(-1, packet)
    taken = T0 + numbers / rate * (1 + drift)
    full = taken[:, -1:]
    delays = rng.exponential(jitter_s if habit in ("on arrival", "bunched", "radio") else 2e-4, full.shape)
    if habit == "radio":  # one packet in 30 is sent again, and holds up those behind it
        delays += (rng.random(full.shape) < 1 / 30) * rng.uniform(0.03, 0.15, full.shape)
    if not isinstance(lost, np.ndarray):
        lost = (rng.random(len(full)) < lost) & (full[:, 0] > T0 + 1) & (full[:, 0] < T0 + seconds - 1)
    numbers, taken, full = numbers[~lost], taken[~lost], full[~lost]
    sent = np.maximum.accumulate(full + delays[~lost])
    counted_back = (np.arange(packet) + 1 - packet) / rate
    stamps = {
        "exact": taken.copy(),
        "packet jitter": full + rng.normal(0, jitter_s, full.shape) + counted_back,
        "even jitter": full + rng.uniform(-jitter_s, jitter_s, full.shape) + counted_back,
        "sample jitter": taken + rng.normal(0, jitter_s, taken.shape),
        "on arrival": sent + counted_back,
        "radio": sent + counted_back,
        "bunched": sent + 1e-5 * np.arange(packet),
    }[habit]
    return Sent(numbers.ravel(), taken.ravel(), stamps.ravel(), np.repeat(sent + 3e-4, packet))


def odd_stamps(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Timestamps at 250 Hz with stretches of every kind of nonsense, and their arrivals."""
    rng = np.random.default_rng(seed)
    habit, packet = str(rng.choice(HABITS)), int(rng.choice([1, 5, 32, 300]))
    _, _, stamps, arrivals = send(habit, 8, rate=250.0, packet=packet, lost=0.03, seed=seed)
    for _ in range(rng.integers(1, 5)):
        part = stamps[rng.integers(len(stamps)) * rng.integers(2) :][: rng.choice([1, 12, 400, 5000])]
        size = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, 20)
        faults = [
            part + size,
            size,
            part[::-1],
            size * rng.random(len(part)),
            rng.choice([np.nan, np.inf, 0.0]),
        ]
        part[:] = faults[rng.integers(len(faults))]
    return stamps, arrivals


def receive(
    stamps: np.ndarray,
    arrivals: np.ndarray,
    rate: float,
    offset_s: float | None = 0.0,
    *,
    trust_timestamps: bool = True,
) -> list[tuple[Chunk, float]]:
    """Calls the clock as an inlet does. Gives chunks of the samples' indices, each with its moment."""
    clock = StreamClock(rate, 0.25, trust_timestamps=trust_timestamps)
    if offset_s is not None:
        clock.offset_s = offset_s
    given = []
    for pull in _pulls(arrivals):
        now, due = arrivals.item(pull[0]), clock.held_until
        given += [(chunk, due) for chunk in (clock.release(due) if due < now else ())]
        clock.tend()
        given += [(chunk, now) for chunk in clock.feed(pull[:, None], stamps[pull], now)]
    return given + [(chunk, now) for chunk in clock.flush()]
