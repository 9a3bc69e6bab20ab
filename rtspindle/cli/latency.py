from typing import Annotated

import typer

from rtspindle.cli.options import Config


def latency(
    config: Config = None,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="The amplifier's LSL stream.")] = None,
    sound_channel: Annotated[
        str | None, typer.Option(metavar="C", help="The spare input that the sound output is wired to.")
    ] = None,
    pulse_channel: Annotated[
        str | None, typer.Option(metavar="C", help="The input, or trigger channel, that the box is wired to.")
    ] = None,
    trials: Annotated[int, typer.Option(min=1, max=1000, help="How many clicks or pulses to time.")] = 30,
    level_dbfs: Annotated[float, typer.Option(min=-120, max=0, help="The click's level.")] = -40.0,
) -> None:
    """Measure your own delay from sample to sound, with the output wired back into the amplifier."""
    from rtspindle.config.loading import load_settings, with_overrides
    from rtspindle.errors import InputError
    from rtspindle.stimulator.latency import measure_latency

    channels = {path: name for path, name in (("sound", sound_channel), ("pulse", pulse_channel)) if name}
    if not channels:
        raise InputError(
            "Wire the sound output or a trigger line to a spare amplifier input, with nobody connected, "
            "and name that input with --sound-channel or --pulse-channel."
        )
    if sound_channel == pulse_channel:
        raise InputError("The sound and the pulse need an input each. Name two channels, or only one option.")
    settings = with_overrides(load_settings(config), {"input.stream": stream} if stream else {})
    measure_latency(settings, config, channels, trials, level_dbfs, typer.echo)
