from pathlib import Path
from typing import Annotated

import typer


def keys(folder: Annotated[Path, typer.Argument(help="A new folder for the keys.")]) -> None:
    """Make the keys that let a stimulator or monitor connect from another machine."""
    import json

    from rtspindle.links.curve import CLIENT_FILES, create_keys

    create_keys(folder)
    typer.echo(
        f"Made keys in {folder}. Keep them out of shared folders and version control.\n\n"
        "On this machine, add to the --config file:\n\n"
        "  [output]\n"
        '  zmq = "tcp://0.0.0.0:5556"\n'
        f"  keys_dir = {json.dumps(folder.resolve().as_posix(), ensure_ascii=False)}\n\n"
        f"On each other machine, copy {' and '.join(CLIENT_FILES)} into a folder,\n"
        "and set output.keys_dir to that folder. Open ports 5556 to 5558 in this machine's firewall."
    )
