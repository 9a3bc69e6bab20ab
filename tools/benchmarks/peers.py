"""The other processes of a live benchmark, written as a user would write them, without rtspindle.

python -m tools.benchmarks.peers relay ADDRESS STREAM   pulls from LSL and sends, and nothing else
python -m tools.benchmarks.peers subscribe ADDRESS      prints each message with its time of arrival
"""

import asyncio
import json
import os
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from urllib.parse import urlsplit

_TOPIC = "rtspindle/relay"
_NO_DELAY = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _pulls(stream: str) -> Iterator[bytes]:
    import numpy as np
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", stream, timeout=60)[0])
    buffer = np.empty((4096, inlet.info().channel_count()), np.float32)
    count = 0
    while True:
        _, timestamps = inlet.pull_chunk(0.5, len(buffer), buffer, min_samples=1, as_numpy=True)
        count += len(timestamps)
        yield b'{"kind":"relay","samples":%d}' % count


def _relay_zmq(address: str, stream: str) -> None:
    import zmq

    publisher = zmq.Context().socket(zmq.PUB)
    publisher.bind(address)
    topic, more = _TOPIC.encode(), int(zmq.SNDMORE)
    for payload in _pulls(stream):
        publisher.send(topic, more)
        publisher.send(payload)


async def _relay_mqtt(address: str, stream: str) -> None:
    import aiomqtt

    url = urlsplit(address)
    async with aiomqtt.Client(str(url.hostname), url.port or 0, socket_options=[_NO_DELAY]) as client:
        # Pulling on the event loop's own thread is the fastest relay there is: it has no hand-off.
        for payload in _pulls(stream):
            await client.publish(f"{url.path[1:]}/{_TOPIC}", payload)


def _subscribe_zmq(address: str, take: Callable[[bytes], None]) -> None:
    import zmq

    subscriber = zmq.Context().socket(zmq.SUB)
    subscriber.subscribe("rtspindle/")
    subscriber.connect(address)
    while True:
        subscriber.recv()
        take(subscriber.recv())


def _subscribe_mqtt(address: str, take: Callable[[bytes], None]) -> None:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    url = urlsplit(address)
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: take(bytes(message.payload))
    client.connect(str(url.hostname), url.port or 0)
    client.subscribe(f"{url.path[1:]}/rtspindle/#")
    client.loop_forever()


def _subscribe(address: str) -> None:
    """Prints only when asked, by a line on stdin, so that no output gets in the way of an arrival."""
    arrivals: deque[tuple[float, bytes]] = deque()
    listen = _subscribe_mqtt if address.startswith("mqtt") else _subscribe_zmq
    arguments = address, lambda payload: arrivals.append((time.perf_counter(), payload))
    threading.Thread(target=listen, args=arguments, daemon=True).start()
    for _ in sys.stdin:
        taken = [arrivals.popleft() for _ in range(len(arrivals))]
        print(json.dumps([json.loads(payload) | {"arrived": at} for at, payload in taken]), flush=True)
    os._exit(0)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["subscribe", address]:
            _subscribe(address)
        case ["relay", address, stream] if address.startswith("mqtt"):
            asyncio.run(_relay_mqtt(address, stream))
        case ["relay", address, stream]:
            _relay_zmq(address, stream)
