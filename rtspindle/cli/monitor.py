import os
from typing import Annotated

import typer

from rtspindle.cli.options import Config, WithParent
from rtspindle.errors import InputError


def monitor(
    connect: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="The detector's tcp://HOST:PORT. Default: output.zmq."),
    ] = None,
    config: Config = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, show_default=False, help="Default: any free port.")
    ] = 0,
    with_parent: WithParent = False,
) -> None:
    """Serve the operator's page on this computer, and print its address."""
    import asyncio
    import logging

    from rtspindle.config.loading import load_settings
    from rtspindle.links import client
    from rtspindle.monitor.follower import Follower
    from rtspindle.monitor.server import listen, serve
    from rtspindle.process.interrupt import stop_on_signals

    output = load_settings(config).output
    address = connect or output.zmq
    if address.strip().lower().startswith("mqtt"):
        raise InputError(
            "MQTT does not carry the traces. Give the tcp:// address that `rtspindle run` printed."
        )
    # A malformed request is its sender's affair, and no reason for a traceback in the operator's terminal.
    logging.getLogger("aiohttp").addHandler(logging.NullHandler())
    if hasattr(os, "nice"):
        os.nice(5)  # Detection and sound come first.
    with (
        stop_on_signals(with_parent=with_parent) as stop,
        listen(port) as listener,
        client.connect(address, output, telemetry=True) as link,
        Follower(link) as follower,
    ):
        asyncio.run(serve(listener, follower, stop, typer.echo))
