"""`stimulate --test`: the wiring, a sound-meter reading and the hearing threshold, before lights-out."""

import itertools
import math
import random
import time
from datetime import datetime
from pathlib import Path
from typing import Literal

import msgspec
import typer

from rtspindle.config import Settings
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.errors import InputError
from rtspindle.stimulator.audio import Device
from rtspindle.stimulator.bank import Bank, at_level
from rtspindle.stimulator.gate import Refused
from rtspindle.stimulator.levels import Measurement, add_measurement
from rtspindle.stimulator.rig import Rig
from rtspindle.stimulator.sounds import Samples, headroom_dbfs, steady_sound
from rtspindle.stimulator.threshold import find_threshold

_LINE_CODES = (1, 2, 4, 8, 16, 32, 64, 128)
_BETWEEN_PULSES_S = 0.3
_GENTLE_DBFS = -40.0
_METER_S = 30.0
_QUIET_READING_DB = 45.0
_DEFAULT_LEVELS_FILE = "levels.json"


def run_checkup(settings: Settings) -> None:
    with Rig(settings.stimulator) as rig:
        if rig.box is not None:
            _check_trigger_lines(rig)
        if rig.device is not None:
            _SoundCheck(rig, rig.device, settings).run()
    typer.echo("The test is complete.")


def _deliver(rig: Rig, samples: Samples | None, code: int = 0) -> float:
    try:
        delivery = rig.deliver(samples, code, time.perf_counter() + 2)
    except Refused as refusal:
        raise InputError(rig.problem or f"The device dropped a test ({refusal}). Test again.") from None
    if delivery.pulse not in (None, "sent"):
        raise InputError(rig.problem or f"The pulse for code {code} was {delivery.pulse}. Test again.")
    return delivery.starts_at


def _check_trigger_lines(rig: Rig) -> None:
    typer.echo("Trigger box. Watch the amplifier's markers: each line gets one pulse.")
    if not typer.confirm("Send the pulses?", default=True):
        return
    for code in _LINE_CODES:
        _deliver(rig, None, code)
        time.sleep(_BETWEEN_PULSES_S)
    if not typer.confirm(f"Did it show {', '.join(map(str, _LINE_CODES))}, in that order?", default=None):
        raise InputError(
            "The trigger wiring is at fault. A missing code is a broken line, a wrong order is two lines "
            "swapped, and no code at all is the ground wire or the amplifier's trigger settings."
        )


class _SoundCheck:
    def __init__(self, rig: Rig, device: Device, settings: Settings) -> None:
        self._rig = rig
        self._device = device
        self._is_configured = settings.stimulator.levels_file is not None
        self._path = Path(settings.stimulator.levels_file or _DEFAULT_LEVELS_FILE)
        protocol = settings.protocol or ProtocolSettings()
        self._sound = protocol.sound
        limits = msgspec.structs.replace(settings.stimulator, levels_file=str(self._path))
        self._bank = Bank(protocol, limits, device)
        self._sounds = itertools.cycle(self._bank.sounds)
        self._chance = random.Random()

    def run(self) -> None:
        typer.echo(f'Sound, on "{self._device.label}". Set its volume now and leave it there for the night.')
        self._check_wiring()
        if typer.confirm("Take a sound-meter reading?", default=True):
            self._read_meter()
        else:
            self._tell_of_earlier("spl", "reading")
        if typer.confirm("Find the participant's hearing threshold?", default=True):
            self._find_threshold()
        else:
            self._tell_of_earlier("threshold", "threshold")
        if self._bank.levels.measured and not self._is_configured:
            typer.echo(f"Add this under [stimulator]: levels_file = '{self._path.resolve()}'")
        self._bank.check_protocol()
        level_dbfs = self._bank.levels.to_dbfs(self._sound.level_db, self._sound.level_scale)
        assert level_dbfs is not None
        typer.echo(f"The protocol starts at {self._bank.levels.describe(level_dbfs)}.")
        while typer.confirm("Play the stimulus at that level?", default=False):
            self._play(level_dbfs)

    def _tell_of_earlier(self, scale: str, what: str) -> None:
        if earlier := self._bank.levels.measured.get(scale):
            when = f"{earlier.measured:%Y-%m-%d %H:%M}"
            typer.echo(f"The {what} of {when} stays in use. It is wrong if the volume has changed since.")

    def _play(self, level_dbfs: float) -> None:
        sound = next(self._sounds)
        ends_at = _deliver(self._rig, at_level(sound, level_dbfs)) + len(sound) / self._device.rate_hz
        time.sleep(max(ends_at - time.perf_counter(), 0))
        self._wait_for_silence()

    def _wait_for_silence(self) -> None:
        while self._rig.speaker is not None and self._rig.speaker.is_playing:
            time.sleep(0.01)
            self._rig.tend()

    def _check_wiring(self) -> None:
        level_dbfs = min(_GENTLE_DBFS, self._bank.ceiling_dbfs)
        typer.echo("Take the earphones off the participant: the volume has not been measured yet.")
        if not typer.confirm(f"Play the stimulus three times at {level_dbfs:.0f} dBFS?", default=True):
            return
        for _ in range(3):
            self._play(level_dbfs)
            time.sleep(_BETWEEN_PULSES_S)
        if not typer.confirm("Did it come from the participant's earphones or speaker?", default=None):
            raise InputError("The sound went astray. Check audio_device, the cable, the volume and mute.")

    def _read_meter(self) -> None:
        steady = steady_sound(self._sound, self._device.rate_hz, _METER_S)
        level_dbfs = min(_GENTLE_DBFS, self._bank.ceiling_dbfs, headroom_dbfs(steady))
        typer.echo(f"Put the meter where the ear will be. The sound is held for up to {_METER_S:g} s.")
        reading_db = math.nan
        while not 20 <= reading_db <= 130:
            _deliver(self._rig, at_level(steady, level_dbfs))
            answer = typer.prompt(
                "Reading in dB SPL, 20 to 130 (Enter plays it again)", "", show_default=False
            )
            self._rig.silence()
            self._wait_for_silence()
            reading_db = _number(answer)
        if reading_db < _QUIET_READING_DB:
            typer.echo(
                "A reading this low may be the room's noise. If so, turn the volume up and test again."
            )
        self._save("spl", level_dbfs - reading_db)

    def _find_threshold(self) -> None:
        typer.echo(
            "Fit the earphones as for the night. Some trials are silent. Keep the screen out of sight."
        )
        typer.prompt("Press Enter when the participant is ready", "", show_default=False)
        # Soft enough on a loud system, and clearly audible on a measured one.
        start_dbfs = self._bank.levels.to_dbfs(40, "spl") or -60.0
        self._save(
            "threshold", find_threshold(self._heard, start_dbfs, self._bank.ceiling_dbfs, self._chance)
        )

    def _heard(self, level_dbfs: float | None) -> bool:
        time.sleep(self._chance.uniform(0.3, 1.2))  # a rhythm could be followed without hearing
        self._play(-math.inf if level_dbfs is None else level_dbfs)
        return typer.confirm("Heard?", default=None)

    def _save(self, scale: Literal["spl", "threshold"], zero_dbfs: float) -> None:
        now = datetime.now().astimezone().replace(microsecond=0)
        signature = self._sound.signature
        add_measurement(
            self._path, Measurement(scale, round(zero_dbfs, 2), self._device.label, signature, now)
        )
        self._bank.load_levels()
        what, dbfs = (
            ("threshold", zero_dbfs) if scale == "threshold" else ("ceiling", self._bank.ceiling_dbfs)
        )
        typer.echo(f"The {what} is {self._bank.levels.describe(dbfs)}. Saved in {self._path}.")


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".").casefold().partition("db")[0])
    except ValueError:
        return math.nan
