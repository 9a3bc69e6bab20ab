"""A night as a user goes through it, each command in a Windows console. The steps build on each other."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path

from rtspindle import events
from rtspindle.events import Event
from rtspindle.sources.simulator import simulate
from rtspindle.tables.events import EVENTS_NAME, salvage_events
from tools.sound_delay import RATE_HZ, PacedAmplifier
from tools.virtual_devices import NullSink, SimulatedBox
from tools.windows.wine import Console, Wine, windows_path

_INSIDE = windows_path(Path(__file__).with_name("inside.py"))
_NOTE = "tourné à 3 h, 40 µV"
_HELD = "events.tsv is open in another program, such as Excel. Close it there"
# Wide limits, since Wine is slow. The card's name fits its entry under each host API.
_SETTINGS = {
    "output.zmq": "tcp://127.0.0.1:0",
    "input.max_age_s": 2,
    "protocol.target": "random",
    "protocol.random_per_min": 30,
    "protocol.min_interval_s": 1.5,
    "protocol.max_per_min": 30,
    "protocol.require_nrem": False,
    "protocol.arousal_pause_s": 0,
    "protocol.sham_fraction": 0.25,
    "protocol.blinded": True,
    "protocol.stimulus_code": 77,
    "stimulator.audio_device": "Null Output",
    "stimulator.audio_buffer_ms": 150,
    "stimulator.serial_port": "COM9",
    "stimulator.min_interval_s": 0.25,
    "stimulator.max_late_ms": 2000,
}


class Night:
    def __init__(self, wine: Wine, folder: Path, box: SimulatedBox, sink: NullSink) -> None:
        self._wine, self._folder, self._box, self._sink = wine, folder, box, sink
        self._env = wine.env_with_sound(sink.env["PULSE_SERVER"])
        self._session = folder / "Nacht ü 1"
        settings = "".join(f"{key} = {json.dumps(value)}\r\n" for key, value in _SETTINGS.items())
        (folder / "night.toml").write_bytes(settings.encode("utf-8-sig"))  # as Notepad saves it
        wine.plug_in("COM9", box.port)

    @property
    def steps(self) -> list[Callable[[], None]]:
        return [self.doctor, self.demo, self.run, self.resume, self.close_console, self.unblind, self.replay]

    def _start(self, *arguments: object) -> Console:
        return Console([*self._wine.rtspindle, *arguments], self._env, self._folder)

    def _finish(self, *arguments: object, status: int = 0) -> str:
        with self._start(*arguments) as console:
            return console.finish(status)

    def _recorded(self, kind: str, folder: Path | None = None) -> list[Event]:
        table = (folder or self._session) / EVENTS_NAME
        return [event for event in salvage_events(table) if event.kind == kind] if table.exists() else []

    def _ends(self) -> int:
        return sum(event.state == "end" for event in self._recorded(events.SESSION))

    @contextlib.contextmanager
    def _running(self, launcher: list[str], *options: str) -> Iterator[Console]:
        amplifier = PacedAmplifier(simulate(900, RATE_HZ).samples_uv)
        command = [*launcher, "run", "--stream", amplifier.name, "--out", self._session.name, *options]
        with Console(command, self._env, self._folder) as console:
            console.wait_until(amplifier.outlet.have_consumers, "a connection to the amplifier")
            with amplifier.streaming():
                yield console

    def _await_deliveries(self, console: Console, count: int) -> None:
        count += len(self._recorded(events.DELIVERED))
        console.wait_until(lambda: len(self._recorded(events.DELIVERED)) >= count, "trials to be delivered")

    @contextlib.contextmanager
    def _table_in_excel(self) -> Iterator[None]:
        command = [*self._wine.python, _INSIDE, "hold", windows_path(self._session / EVENTS_NAME)]
        with Console(command, self._env, self._folder) as excel:
            excel.wait_for("Holding.")
            before = sorted(self._session.iterdir()), (self._session / EVENTS_NAME).read_bytes()
            yield
            assert before == (sorted(self._session.iterdir()), (self._session / EVENTS_NAME).read_bytes())
            excel.type("\r")
            excel.finish()

    def doctor(self) -> None:
        """It also compiles the detector, and takes the card's quickest entry."""
        text = " ".join(self._finish("doctor", "--config", "night.toml").split())
        assert "MME" in text and "DirectSound" in text, text
        assert 'Windows WASAPI".' in text.partition("The settings choose")[2], text

    def demo(self) -> None:
        assert "F1" in self._finish("demo", "--seconds", 5, "--out", "demo")
        assert (self._folder / "demo" / "report.html").exists()

    def run(self) -> None:
        """With typed commands, a box on a COM port and sound, until Ctrl-C."""
        with self._running(self._wine.rtspindle, "--config", "night.toml", "--monitor") as console:
            console.wait_for("Monitor: http://127.0.0.1")
            console.type("arm\r")
            self._await_deliveries(console, 5)
            console.type(f"pause\rnote {_NOTE}\rlevel -45\rresume\r")
            console.wait_until(lambda: len(self._recorded(events.CONTROL)) >= 5, "the typed commands")
            console.type("\x03")
            console.finish()
        typed = [each for each in self._recorded(events.CONTROL) if each.state in events.OPERATOR_ACTIONS]
        assert [each.state for each in typed] == ["arm", "pause", "note", "level", "resume"], typed
        assert (typed[2].text, typed[3].level_db) == (_NOTE, -45), typed
        assert self._ends() == 1 and (self._session / "report.html").exists()
        assert [pulse.code for pulse in self._box.pulses()] == [77] * len(self._recorded(events.DELIVERED))
        assert self._sink.sounds()

    def resume(self) -> None:
        with self._table_in_excel():
            assert _HELD in self._finish("run", "--resume", "--out", self._session.name, status=1)
        with self._running(self._wine.rtspindle, "--resume", "--no-report") as console:
            self._await_deliveries(console, 1)
            console.type("\x03")
            console.finish()
        assert self._ends() == 2

    def close_console(self) -> None:
        with self._running([*self._wine.python, _INSIDE, "close"], "--resume") as console:
            self._await_deliveries(console, 1)
            (self._folder / "close").touch()
            console.finish()
        assert self._ends() == 3, "The session was not closed."
        assert not (self._session / ".lock").exists(), "The recording was not closed."

    def unblind(self) -> None:
        with self._table_in_excel():
            assert _HELD in self._finish("unblind", self._session.name, status=1)
        assert not self._recorded(events.STIMULUS)
        assert "Unblinded." in self._finish("unblind", self._session.name)
        assert self._recorded(events.STIMULUS) and not self._recorded(events.TRIAL)

    def replay(self) -> None:
        self._finish("replay", self._session.name, "--out", "replayed")
        for kind in (events.SPINDLE_ONSET, events.STIMULUS, events.SHAM):
            live, again = (self._recorded(kind, each) for each in (self._session, self._folder / "replayed"))
            assert [each.time for each in live] == [each.time for each in again], kind
        assert (self._folder / "replayed" / "report.html").exists()
