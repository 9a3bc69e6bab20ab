"""One MQTT connection on a thread of its own. It reconnects for ever and never makes its user wait."""

import asyncio
import contextlib
import logging
import queue
import socket
import ssl
import threading
import time
from collections import deque
from typing import NamedTuple

import aiomqtt

from rtspindle.errors import InputError
from rtspindle.links.login import Login

MESSAGE_LIFETIME_S = 1.0
_QUEUE_LIMIT = 10_000
_INCOMING_LIMIT_BYTES = 262_144
_KEEPALIVE_S = 5
_TIMEOUT_S = 5.0
_RETRY_S = 0.5
_FIRST_ATTEMPT_WAIT_S = 3.0
_FLUSH_S = 1.0
_FIRST_FAILURE_CODE = 0x80
_LOGIN_REFUSED = (4, 5, 134, 135)  # bad name or password, and not authorised, in MQTT 3 and 5

# The state of the link is reported through `problem`; the library's own lines would tear the status line.
_quiet = logging.getLogger(__name__)
_quiet.addHandler(logging.NullHandler())
_quiet.propagate = False


class Message(NamedTuple):
    topic: str  # without the address's prefix
    payload: bytes
    retained: bool


class MqttLink:
    """Sends at most once: what cannot go out at once is dropped, never kept for the next connection."""

    def __init__(self, login: Login, subscription: str) -> None:
        self.login = login
        self.problem: str | None = f"Connecting to the broker at {login.address}."
        self.incoming: queue.Queue[Message] = queue.Queue(_QUEUE_LIMIT)
        self._subscription = subscription
        self._outgoing: deque[tuple[float, str, bytes]] = deque(maxlen=_QUEUE_LIMIT)
        self._wake = asyncio.Event()
        self._closing = False
        self._refused = False
        self._attempted = threading.Event()
        # Windows' default loop cannot watch a socket, which aiomqtt needs.
        self._loop = asyncio.SelectorEventLoop()
        self._task = self._loop.create_task(self._stay_connected())
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()
        self._attempted.wait(_FIRST_ATTEMPT_WAIT_S)
        if self._refused:  # Waiting will not mend it, and the user is still at the keyboard.
            problem = self.problem
            self.close()
            raise InputError(problem)

    @property
    def connected(self) -> bool:
        return self.problem is None

    def send(self, topic: str, payload: bytes) -> bool:
        if self.problem is not None or self._closing:
            return False
        self._outgoing.append((time.monotonic() + MESSAGE_LIFETIME_S, topic, payload))
        self._loop.call_soon_threadsafe(self._wake.set)
        return True

    def close(self) -> None:
        if self._closing:
            return
        self._closing = True
        with contextlib.suppress(RuntimeError):  # The loop may already have seen `_closing` and ended.
            self._loop.call_soon_threadsafe(self._wake.set)
            self._thread.join(_FLUSH_S if self.connected else 0)
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(_FLUSH_S)

    def _run(self) -> None:
        with contextlib.closing(self._loop), contextlib.suppress(asyncio.CancelledError):
            self._loop.set_exception_handler(lambda loop, context: _quiet.debug(context))
            self._loop.run_until_complete(self._task)

    async def _stay_connected(self) -> None:
        while not self._closing:
            try:
                await self._serve()
            except Exception as error:  # Whatever the broker does, the night goes on and we try again.
                self.problem, self._refused = _explain(error, self.login)
                self._attempted.set()
                await asyncio.sleep(_RETRY_S)

    async def _serve(self) -> None:
        async with self._new_client() as client:
            topic = self.login.address.prefix + self._subscription
            (granted,) = await client.subscribe(topic)
            if getattr(granted, "value", granted) >= _FIRST_FAILURE_CODE:
                raise PermissionError(topic)
            self._outgoing.clear()
            self.problem = None
            self._attempted.set()
            tasks = [asyncio.create_task(job(client)) for job in (self._write, self._read)]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                self.problem = f"Lost the broker at {self.login.address}."
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            done.pop().result()

    def _new_client(self) -> aiomqtt.Client:
        address = self.login.address
        return aiomqtt.Client(
            address.host,
            address.port,
            username=address.user,
            password=self.login.password,
            tls_context=self.login.tls,
            clean_session=True,
            keepalive=_KEEPALIVE_S,
            timeout=_TIMEOUT_S,
            max_queued_incoming_messages=_QUEUE_LIMIT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet,
        )

    async def _write(self, client: aiomqtt.Client) -> None:
        prefix = self.login.address.prefix
        while self._outgoing or not self._closing:
            if not self._outgoing:
                await self._wake.wait()
                self._wake.clear()
                continue
            expires_at, topic, payload = self._outgoing.popleft()
            if time.monotonic() < expires_at:
                await client.publish(prefix + topic, payload)

    async def _read(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            payload = message.payload
            if isinstance(payload, bytes) and len(payload) <= _INCOMING_LIMIT_BYTES:
                topic = message.topic.value.removeprefix(self.login.address.prefix)
                with contextlib.suppress(queue.Full):
                    self.incoming.put_nowait(Message(topic, payload, bool(message.retain)))


def _explain(error: Exception, login: Login) -> tuple[str, bool]:
    """What went wrong and what to do, and whether it is a refusal rather than an absence."""
    address = login.address
    cause = error.__context__
    if isinstance(error, PermissionError) and error.errno is None:
        return (
            f"The broker at {address} refused the subscription to {error}. Allow it there.",
            False,
        )
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"The certificate of the broker at {address} is not trusted: {cause.verify_message.rstrip('.')}. "
            "Set output.mqtt_ca_file to the certificate that signed it, and use the host name that it holds."
        ), True
    if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _LOGIN_REFUSED:
        who = f'user "{address.user}". Check' if address.user else "a login without a user. Give"
        return f"The broker at {address} refused {who} the user (USER@ before the host) and password.", True
    takes = "takes TLS" if address.tls else "does not need TLS (mqtts://)"
    return (
        f"No link to the broker at {address} ({error}). Check that it runs, and that the port {takes}.",
        False,
    )
