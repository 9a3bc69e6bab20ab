"""From a sample's push into LSL to its event's arrival in another process, beside a bare relay.

One channel of a real night goes to `run`, which records it and follows a protocol, and on a second
stream to the relay. A night holds only some ten events a minute, so the signal between events goes in long
pushes. Then 20 ms chunks follow at their real pace, to each side in turn, and the one that completes an
event is timed. Both sides have been as idle by then as they are between any two chunks of a night.
"""

import contextlib
import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pylsl

from rtspindle import Detector
from rtspindle.errors import InputError
from tools.benchmarks import rig
from tools.benchmarks.common import Bench, Figure
from tools.browser import chromium
from tools.virtual_devices import wait_for

_RATE_HZ = 250
_CHUNK = 5
_CHUNK_S = _CHUNK / _RATE_HZ
_LEAD_IN_CHUNKS = 3
_LONGEST_PUSH_CHUNKS = 500  # more at once could overflow LSL's buffers, or leave a backlog
_SIGNAL_S = 6 * 3600
_WARM_UP_S = 60


class Side(NamedTuple):
    outlet: pylsl.StreamOutlet
    subscriber: rig.Subscriber
    pushed_at: dict[int, float]  # by chunk number


def _newest_sample(message: dict[str, Any]) -> int | None:
    if message["kind"] == "relay":
        return message["samples"] - 1
    return round(message["time"] * _RATE_HZ) if message["kind"].startswith("spindle_") else None


def _eventful_samples(samples: np.ndarray, count: int) -> list[int]:
    """The sample that completes each event; the first, where a chunk has several."""
    by_chunk: dict[int, int] = {}
    for event in Detector(_RATE_HZ, 1).process(samples):
        sample = _newest_sample({"kind": event.kind, "time": event.time})
        if sample is not None and event.time > _WARM_UP_S:
            by_chunk.setdefault(sample // _CHUNK, sample)
    return list(by_chunk.values())[:count]


def _play(samples: np.ndarray, timed: list[int], sides: list[Side]) -> None:
    origin, due, position = pylsl.local_clock(), time.perf_counter(), 0
    for turn, last in enumerate(sample // _CHUNK for sample in timed):
        lead_in = max(last - _LEAD_IN_CHUNKS, position // _CHUNK)
        skipped = range(position // _CHUNK + _LONGEST_PUSH_CHUNKS, lead_in, _LONGEST_PUSH_CHUNKS)
        for chunk in (*skipped, *range(lead_in, last + 1)):
            end = (chunk + 1) * _CHUNK
            for side in sides[:: -1 if turn % 2 else 1]:
                due = max(due, time.perf_counter()) + _CHUNK_S / len(sides)
                time.sleep(max(0.0, due - time.perf_counter()))
                part, timestamp = samples[position:end], origin + end / _RATE_HZ
                side.pushed_at[chunk] = time.perf_counter()
                side.outlet.push_chunk(part, timestamp)
            position = end


def _delays_ms(side: Side, timed: list[int]) -> np.ndarray:
    """A pull may split or join chunks, so a sample has arrived with the first message that covers it."""

    def arrivals() -> list[tuple[int, float]] | None:
        messages = [(_newest_sample(message), message["arrived"]) for message in side.subscriber.fetch()]
        known = [(sample, at) for sample, at in messages if sample is not None]
        return known if known and known[-1][0] >= timed[-1] else None

    covered, times = np.array(wait_for(arrivals, "the last event")).T
    pushed_at = [side.pushed_at[sample // _CHUNK] for sample in timed]
    return 1000 * (times[np.searchsorted(covered, timed)] - pushed_at)


@contextlib.contextmanager
def _page_open(run: rig.Run) -> Iterator[None]:
    address = wait_for(lambda: re.search(r"http://\S+", run.output), "the monitor's address")[0]
    with chromium() as browser:
        browser.new_page().goto(address)
        yield


def _measure(bench: Bench, *, broker_url: str | None = None, page: bool = False) -> list[np.ndarray]:
    samples = bench.eeg(_SIGNAL_S, _RATE_HZ)
    timed = _eventful_samples(samples, 50 if bench.quick else 1500)
    if len(timed) < 1000 and not bench.quick:
        raise InputError(f"The night holds only {len(timed)} events, and 1,000 are needed.")
    (ours, our_outlet), (theirs, their_outlet) = (rig.amplifier(_RATE_HZ, 1, 3600) for _ in range(2))
    our_address = broker_url and f"{broker_url}/ours"
    their_address = f"{broker_url}/relay" if broker_url else rig.zmq_address()
    options = ["--config", "spindle-triggered", "--arm", *["--monitor"] * page]
    options += ["--mqtt", our_address] if our_address else []
    with contextlib.ExitStack() as stack:
        run = stack.enter_context(rig.running(bench.scratch, ours, *options))
        stack.enter_context(rig.started([*rig.PEERS, "relay", their_address, theirs]))
        sides = [
            Side(our_outlet, stack.enter_context(rig.subscribed(our_address or run.address)), {}),
            Side(their_outlet, stack.enter_context(rig.subscribed(their_address)), {}),
        ]
        run.wait_until_connected(our_outlet)
        for side in sides:
            side.subscriber.wait_for_first()
        if page:
            stack.enter_context(_page_open(run))
        _play(samples, timed, sides)
        return [_delays_ms(side, timed) for side in sides]


def _figure(title: str, delays_ms: list[np.ndarray], percentile: int, peer: str) -> Figure:
    ours, theirs = (float(np.percentile(each, percentile)) for each in delays_ms)
    name = "median" if percentile == 50 else f"{percentile}th percentile"
    return Figure(f"{title}, {name} of {len(delays_ms[0]):,}", ours, theirs, "ms", peer, "", None)


def _judged(figure: Figure, times: float, slack_ms: float = 0.0) -> Figure:
    target = f"within {times:g} times" + (f" or {slack_ms:g} ms" if slack_ms else "")
    return figure._replace(target=target, met=figure.ours <= max(times * figure.peer, figure.peer + slack_ms))


def _zmq_figures(title: str, delays_ms: list[np.ndarray]) -> list[Figure]:
    median, tail = (_figure(title, delays_ms, percentile, "bare relay") for percentile in (50, 99))
    return [_judged(median, 1.5, 0.2), _judged(tail, 2, 1)]


def to_zmq(bench: Bench) -> list[Figure]:
    return _zmq_figures("LSL push to ZMQ subscriber", _measure(bench))


def with_page(bench: Bench) -> list[Figure]:
    return _zmq_figures("LSL push to ZMQ subscriber, monitor page open", _measure(bench, page=True))


def to_mqtt(bench: Bench) -> list[Figure]:
    with rig.mosquitto(bench.scratch) as broker:
        delays_ms = _measure(bench, broker_url=broker.url)
    title = "LSL push to MQTT subscriber"
    median, tail = (_figure(title, delays_ms, percentile, "bare aiomqtt relay") for percentile in (50, 99))
    return [_judged(median, 1.5), tail]


ROWS = {"zmq": to_zmq, "monitor": with_page, "mqtt": to_mqtt}
