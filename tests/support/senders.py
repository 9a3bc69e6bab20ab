"""The ways in which amplifiers' programs stamp their samples. When each was truly taken is known."""

from typing import NamedTuple

import numpy as np

T0 = 5000.0
HABITS = ("exact", "packet jitter", "even jitter", "sample jitter", "on arrival", "bunched", "radio")


class Sent(NamedTuple):
    numbers: np.ndarray  # by the amplifier's own count, so they skip what was lost
    taken: np.ndarray
    stamps: np.ndarray
    arrivals: np.ndarray

    def pulls(self):
        return np.split(np.arange(len(self.numbers)), np.flatnonzero(np.diff(self.arrivals)) + 1)


def send(habit, seconds, *, rate=256.0, packet=12, jitter_s=0.01, drift=0.0, lost=0.0, seed=0):
    """`lost` is a share of the packets, or a mask of them. The first and the last second are whole."""
    rng = np.random.default_rng(seed)
    numbers = np.arange(int(seconds * rate) // packet * packet).reshape(-1, packet)
    taken = T0 + numbers / rate * (1 + drift)
    full = taken[:, -1:]
    delays = rng.exponential(jitter_s if habit in ("on arrival", "bunched", "radio") else 2e-4, full.shape)
    if habit == "radio":  # one packet in 30 is sent again, and holds up those behind it
        delays += (rng.random(full.shape) < 1 / 30) * rng.uniform(0.03, 0.15, full.shape)
    if np.isscalar(lost):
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
