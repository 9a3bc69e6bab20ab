"""The web server: the page's files, its updates, and the operator's commands. Loopback only."""

import asyncio
import contextlib
import os
import secrets
import socket
from collections.abc import Callable
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from rtspindle.errors import InputError
from rtspindle.links.control import TEXT_LIMIT, Command
from rtspindle.monitor.board import Viewer
from rtspindle.monitor.follower import Follower
from rtspindle.process.interrupt import Stop

_HOST = "127.0.0.1"
UPDATE_EVERY_S = 0.25
_ANSWER_S = 4.0
_ANSWER_POLL_S = 0.02
_REQUEST_LIMIT_BYTES = 16 * TEXT_LIMIT
_REFUSALS = {
    "out_of_range": "That is outside the range that the settings allow.",
    "stopped": "The stop time has passed.",
    "no_protocol": "The session has no protocol.",
    "no_phase": "The protocol aims at no phase.",
}
# Not from `mimetypes`: Windows' registry can call a script plain text, which browsers then refuse.
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class WebSite:
    def __init__(self, follower: Follower, port: int) -> None:
        self._follower = follower
        self._token = secrets.token_hex(16)
        self._hosts = (f"{_HOST}:{port}", f"localhost:{port}")
        # Read once, so that an upgrade in mid-night cannot hand a new page to an old server.
        self._files = {
            path.name: path.read_bytes()
            for path in (files(__package__) / "page").iterdir()
            if PurePath(path.name).suffix in _CONTENT_TYPES
        }
        self.url = f"http://{_HOST}:{port}/?token={self._token}"
        self.app = web.Application(middlewares=[self._guard], client_max_size=_REQUEST_LIMIT_BYTES)
        self.app.router.add_get("/updates", self._send_updates)
        self.app.router.add_post("/control", self._pass_command)
        self.app.router.add_get("/{name:[^/]*}", self._send_file)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site can point its own name at loopback, or call us from its page. Both are refused."""
        host = request.headers.get("Host", "").lower()
        if host not in self._hosts or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="Open the address that rtspindle printed.")
        return await handler(request)

    def _is_token(self, given: str) -> bool:
        return given.isascii() and secrets.compare_digest(given, self._token)

    async def _send_file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            raise web.HTTPNotFound
        content_type = _CONTENT_TYPES[PurePath(name).suffix]
        return web.Response(
            body=self._files[name], content_type=content_type, charset="utf-8", headers=_HEADERS
        )

    async def _send_updates(self, request: web.Request) -> web.WebSocketResponse:
        """The page asks for each update, so nothing piles up for one that has stalled."""
        page = web.WebSocketResponse(compress=False, max_msg_size=64)
        await page.prepare(request)
        viewer = Viewer(has_token=self._is_token(request.query.get("token", "")))
        with contextlib.suppress(ConnectionError):
            await page.send_str(self._follower.update_for(viewer))
            async for _ in page:
                await asyncio.sleep(UPDATE_EVERY_S)
                await page.send_str(self._follower.update_for(viewer))
        return page

    async def _pass_command(self, request: web.Request) -> web.Response:
        """Succeeds only once the detector has said that it obeyed."""
        if not self._is_token(request.headers.get("Authorization", "").removeprefix("Bearer ")):
            raise web.HTTPForbidden(text="The controls need the whole address that rtspindle printed.")
        answer = self._follower.send(_read_command(await request.read()))
        if answer is None:
            raise web.HTTPServiceUnavailable(text="The detector cannot be reached.")
        for _ in range(round(_ANSWER_S / _ANSWER_POLL_S)):
            await asyncio.sleep(_ANSWER_POLL_S)
            if event := answer():
                if event.reason in _REFUSALS:
                    raise web.HTTPConflict(text=_REFUSALS[event.reason])
                return web.Response(status=204)
        raise web.HTTPGatewayTimeout(text="The detector has not answered.")


def _read_command(body: bytes) -> Command:
    try:
        command = msgspec.json.decode(body, type=Command)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise web.HTTPBadRequest(text=f"That is not a command: {error}.") from None
    # Unblinding takes the terminal, so that a slip on the page cannot do it.
    if command.action == "unblind" or not command.is_complete:
        raise web.HTTPBadRequest(
            text="Send arm, pause, resume, invert, overrule, level with level_db, note with text, "
            "or stage with stage."
        )
    return command


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(
            f"Cannot serve on port {port}: {cause}. Choose another, or leave out --port."
        ) from None


async def serve(
    listener: socket.socket, follower: Follower, stop: Stop, announce: Callable[[str], None]
) -> None:
    site = WebSite(follower, listener.getsockname()[1])
    runner = web.AppRunner(site.app, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        announce(site.url)
        while not stop.requested:
            await asyncio.sleep(UPDATE_EVERY_S)
        # Lets the pages hear that the session has ended, or they would raise the alarm.
        await asyncio.sleep(3 * UPDATE_EVERY_S)
    finally:
        await runner.cleanup()
