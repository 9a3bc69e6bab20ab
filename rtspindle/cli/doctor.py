from pathlib import Path
from typing import Annotated

import typer

from rtspindle.cli.options import Config


def doctor(
    config: Config = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where sessions will be kept.")] = Path("sessions"),
) -> None:
    """Check this computer for a night, and print all that a bug report needs. It plays and sends nothing."""
    from rtspindle.config.loading import load_settings
    from rtspindle.doctor import examine, lines

    findings = examine(load_settings(config), out)
    typer.echo("\n".join(lines(findings)))
    if any(finding.verdict == "FAIL" for finding in findings):
        raise typer.Exit(1)
