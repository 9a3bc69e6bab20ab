"""A real monitor process, a real browser, and what a detector would tell them."""

import http.client
import json
import re
import subprocess
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import msgspec

from rtspindle.config.protocol import ProtocolSettings
from rtspindle.protocol.status import ProtocolStatus, describe, switch_state
from tests.support.cli import COMMAND
from tests.support.live import wait_until

_COUNT_PIXELS = """([id, name]) => {
  const canvas = document.getElementById(id);
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const [r, g, b] = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const columns = new Set();
  for (let i = 0; i < data.length; i += 4) {
    if (data[i] === r && data[i + 1] === g && data[i + 2] === b) columns.add((i / 4) % canvas.width);
  }
  return [...columns].sort((first, second) => first - second);
}"""


def heartbeat_details(gate=None, *, blinded=False, given=0, **changes):
    """A healthy heartbeat's details, with `gate` shut."""
    reason = describe(ProtocolSettings(), gate)
    status = ProtocolStatus(
        gate is None, reason, -40.0, (-80.0, -30.0), blinded, given, 0, switch_state(gate), "full_scale"
    )
    return {
        "status": msgspec.to_builtins(status),
        "blinded": blinded,
        "has_protocol": True,
        "links": {"amplifier": True, "disk": True, "broker": True, "stimulator": True},
        "problems": {},
        "data_age_s": 0.004,
        "compute_ms": 0.05,
        "stream": "amplifier",
        "trigger_channel": "Cz",
        "signal": {"Cz": "good"},
        "mains_uv": {"Cz": 2.0},
        "sleep_state": "nrem",
        "folder": None,
    } | changes


def flat_trace(start_s, end_s):
    times_s = [step / 50 for step in range(round(50 * start_s) + 1, round(50 * end_s) + 1)]
    ones = ("onset_probability", "warning_probability", "rp", "se", "ttv")
    return (
        {"time_s": times_s, "usable": [True] * len(times_s)}
        | dict.fromkeys(("eeg_uv", "sigma_uv"), [[0.0, 0.0]] * len(times_s))
        | dict.fromkeys(ones, [0.0] * len(times_s))
    )


class Address:
    def __init__(self, url):
        self.url, self.port = url, urlsplit(url).port
        self.token = parse_qs(urlsplit(url).query)["token"][0]

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def command(self, body, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body)
        return self.request("POST", "/control", body, **{"Authorization": f"Bearer {self.token}"} | headers)


def printed_addresses(run):
    return [Address(url) for url in re.findall(r"http://127\S+(?=\s)", run.output)]


@contextmanager
def monitor(detector_address, *options):
    command = [*COMMAND, "monitor", "--connect", detector_address, *map(str, options)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = Address(process.stdout.readline().strip())
            address.process = process
            yield address
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()


class Page:
    """Fails on leaving if a script failed, or if the page asked for anything from elsewhere."""

    def __init__(self, browser, url, width=1366, height=720):
        self.tab = browser.new_page(viewport={"width": width, "height": height})
        self.tab.set_default_timeout(120_000)
        self.updates, self._faults = [], []
        origin = url.partition("/?")[0].rstrip("/")
        self.tab.on("pageerror", lambda error: self._faults.append(error))
        self.tab.on("request", lambda request: request.url.startswith(origin) or self._faults.append(request))
        self.tab.on(
            "websocket", lambda link: link.on("framereceived", lambda text: self.updates.append(text))
        )
        self.tab.goto(url)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.tab.close()
        assert not self._faults

    def text(self, selector):
        return self.tab.locator(selector).text_content()

    def wait_for(self, selector, text):
        wait_until(lambda: text in self.text(selector), lambda: f"{text!r} in {self.text(selector)!r}")

    def wait_for_title(self, title):
        wait_until(lambda: self.text("#title") == title, lambda: f"{title!r}, not {self.text('#title')!r}")

    def columns(self, canvas_id, colour):
        """The x of each column of a canvas that has a pixel in one of the style sheet's colours."""
        return self.tab.evaluate(_COUNT_PIXELS, [canvas_id, colour])
