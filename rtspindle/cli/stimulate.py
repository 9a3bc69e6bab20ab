import contextlib
import time
from typing import Annotated

import typer

from rtspindle.cli.options import Config, WithParent


def stimulate(
    config: Config = None,
    connect: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="tcp://HOST:PORT or mqtt://HOST:PORT. Default: output.zmq."),
    ] = None,
    audio_device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sound output, or a part of its name.")
    ] = None,
    serial_port: Annotated[str | None, typer.Option(metavar="PORT", help="The trigger box's port.")] = None,
    test: Annotated[
        bool, typer.Option("--test", help="Check the wiring, read a sound meter, find the hearing threshold.")
    ] = False,
    list_devices: Annotated[
        bool, typer.Option("--list-devices", help="Show the sound outputs and serial ports.")
    ] = False,
    with_parent: WithParent = False,
) -> None:
    """Play the sounds and send the trigger pulses that `run` asks for."""
    from rtspindle.config.loading import load_settings, with_overrides

    if list_devices:
        _list_devices()
        return
    given = {"stimulator.audio_device": audio_device, "stimulator.serial_port": serial_port}
    settings = with_overrides(load_settings(config), {k: v for k, v in given.items() if v is not None})
    if test:
        from rtspindle.stimulator.checkup import run_checkup

        run_checkup(settings)
        return

    from rtspindle.process.awake import keep_awake
    from rtspindle.process.console import Console, libraries_never_wait
    from rtspindle.process.interrupt import stop_on_signals
    from rtspindle.stimulator.service import serve

    with libraries_never_wait() as stderr, Console() as console, Console(stderr) as errors:
        awake = contextlib.nullcontext() if with_parent else keep_awake(errors.say)

        def say(line: str) -> None:
            if not with_parent:
                console.say(f"{time.strftime('%H:%M:%S')}  {line}")

        with stop_on_signals(with_parent=with_parent) as stop, awake:
            address = connect or settings.output.zmq
            serve(address, settings, stop, say=say, warn=errors.say, alone=not with_parent)


def _list_devices() -> None:
    from rtspindle.errors import InputError
    from rtspindle.stimulator.audio import output_devices
    from rtspindle.stimulator.box import serial_ports

    for title, find in (
        ("Sound outputs (audio_device)", lambda: [device.label for device in output_devices()]),
        ("Serial ports (serial_port)", serial_ports),
    ):
        try:
            names = find()
        except InputError as error:
            names = [str(error)]
        typer.echo("\n  ".join([f"{title}:", *(names or ["none found"])]))
