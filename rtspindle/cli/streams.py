from typing import Annotated

import typer


def streams(
    seconds: Annotated[float, typer.Option(min=0.5, max=60, help="How long to look.")] = 1.5,
) -> None:
    """List the LSL streams in sight, with their channels and units."""
    from rtspindle.sources.lsl.listing import stream_lines
    from rtspindle.sources.lsl.streams import use_lab_lsl_config, visible_streams

    use_lab_lsl_config()
    for line in stream_lines(visible_streams(seconds)):
        typer.echo(line)
