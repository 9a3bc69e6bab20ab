"""`demo`: a simulated sleeper, streamed over real LSL to the real detector."""

import os
import socket
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from rtspindle.config import Settings
from rtspindle.config.addresses import parse_zmq
from rtspindle.config.input import InputSettings
from rtspindle.config.output import OutputSettings
from rtspindle.config.phase import SLOW_WAVE_TARGETS
from rtspindle.config.protocol import ProtocolSettings
from rtspindle.live.setup import RunOptions, run_night
from rtspindle.process.interrupt import stop_on_signals
from rtspindle.sources.lsl.player import Player
from rtspindle.sources.lsl.streams import keep_lsl_on_this_machine
from rtspindle.sources.simulator import simulate

_RATE_HZ = 250.0
# Sent at once, so that the detector has settled and seen enough N2 when the user starts to watch.
PRE_ROLL_S = 90.0
_SEED = 12  # has a spindle soon after the pre-roll, so that nobody waits for the first


def run_demo(
    folder: Path, seconds: float, say: Callable[[str], None], protocol: ProtocolSettings | None = None
) -> np.ndarray | None:
    """The simulator's spindles, or None where the demo was stopped before it began."""
    keep_lsl_on_this_machine()
    total_s = PRE_ROLL_S + seconds
    protocol = protocol or ProtocolSettings(sham_fraction=0.3)
    stage: Literal["N2", "N3"] = (
        "N3" if protocol.target in SLOW_WAVE_TARGETS or "N2" not in protocol.stages else "N2"
    )
    samples_uv, spindles = simulate(total_s, _RATE_HZ, seed=_SEED, stage=stage)
    # The simulated sleeper has one channel, and no bedtime.
    unset = dict.fromkeys(("channel", "backup_channel", "stop_s", "start_clock", "stop_clock"))
    name = f"rtspindle-demo-{os.getpid()}"
    settings = Settings(
        input=InputSettings(stream=name),
        protocol=msgspec.structs.replace(protocol, start_s=PRE_ROLL_S, **unset),
        output=OutputSettings(zmq=_usual_or_free_address()),
    )
    options = RunOptions(
        settings, folder, monitor=True, seconds=total_s, pre_roll_s=PRE_ROLL_S, stay_awake=False
    )
    say(f"Demo: {seconds:g} s of SIMULATED {stage} sleep, after {PRE_ROLL_S:g} s sent at once to warm up.")
    over = threading.Event()
    with stop_on_signals() as stop:
        player = Player(name, _RATE_HZ, ["Cz"], stopped=over.is_set)
        amplifier = threading.Thread(target=_play, args=(player, samples_uv), name="simulator")
        amplifier.start()
        try:
            return spindles if run_night(options, stop) else None
        finally:
            over.set()
            amplifier.join()
            player.close()


def _play(player: Player, samples_uv: np.ndarray) -> None:
    if player.wait_for_listener():
        player.start(already_s=PRE_ROLL_S)
        pre_roll, live = np.split(samples_uv, [round(PRE_ROLL_S * _RATE_HZ)])
        player.push(pre_roll, 0.0, every_s=PRE_ROLL_S)
        player.push(live, PRE_ROLL_S)


def _usual_or_free_address() -> str:
    usual = parse_zmq(OutputSettings().zmq)
    try:
        socket.create_server(usual).close()
    except OSError:
        return str(usual._replace(port=0))
    return str(usual)
