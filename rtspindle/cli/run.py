import gc
import math
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtspindle.cli.options import Channels, Config, Invert, NewSession, ProfileFile, Rule, Unit, WithReport
from rtspindle.errors import InputError
from rtspindle.files import new_folder
from rtspindle.process.interrupt import stop_on_signals

if TYPE_CHECKING:
    from rtspindle.config import Settings


def _check_seconds(seconds: float | None) -> float | None:
    if seconds is not None and not 0.1 <= seconds < math.inf:
        raise typer.BadParameter("it must be 0.1 or more.")
    return seconds


def run(
    stream: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The LSL stream's name, source id or type. Default: type EEG."),
    ] = None,
    channel: Channels = None,
    unit: Unit = None,
    invert: Invert = None,
    config: Config = None,
    rule: Rule = None,
    profile: ProfileFile = None,
    zmq: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where to publish. Default: tcp://127.0.0.1:5556.")
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Also publish to a broker: mqtt://HOST:PORT.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", callback=_check_seconds, help="Stop after this much signal.")
    ] = None,
    out: NewSession = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the session in --out.")] = False,
    arm: Annotated[bool, typer.Option("--arm", help="Arm the protocol from the start.")] = False,
    monitor: Annotated[bool, typer.Option("--monitor", help="Serve the operator's page.")] = False,
    report: WithReport = True,
) -> None:
    """Detect spindles in a live LSL stream, publish them, and record the session."""
    gc.disable()  # until the loop starts: collecting among the imports only slows them
    if resume and out is None:
        raise InputError("--resume needs the session's folder. Give it with --out.")
    given = {
        "input.stream": stream,
        "input.channels": channel or None,
        "input.unit": unit,
        "input.invert": invert,
        "detector.profile": profile and profile.absolute(),
        "output.zmq": zmq,
        "output.mqtt": mqtt,
    }
    with stop_on_signals() as stop:
        from rtspindle.live.setup import RunOptions, run_night
        from rtspindle.rules.calling import RuleFile
        from rtspindle.rules.host import aimed_by_rule
        from rtspindle.sources.lsl.streams import use_lab_lsl_config

        settings = _settings(config, out if resume else None, given)
        chosen = RunOptions(
            aimed_by_rule(settings) if rule else settings,
            out or new_session(),
            resume=resume,
            arm=arm,
            monitor=monitor,
            seconds=seconds,
            rule=RuleFile.read(rule) if rule else None,
        )
        use_lab_lsl_config()
        recorded = run_night(chosen, stop)
        # Still shielded, so that a second Ctrl-C does not cost the report.
        if recorded:
            sum_up(chosen.folder, report=report)
        else:
            typer.echo("Stopped before any signal came. Nothing was recorded.")


def _settings(config: str | None, resumed: Path | None, given: dict[str, Any]) -> "Settings":
    from rtspindle.config.loading import load_settings, with_overrides
    from rtspindle.session.stored import open_session

    base = open_session(resumed).settings if resumed and config is None else load_settings(config)
    return with_overrides(base, {key: value for key, value in given.items() if value is not None})


def new_session(prefix: str = "") -> Path:
    return new_folder("sessions", f"{prefix}{datetime.now():%Y-%m-%d_%H%M%S}")


def sum_up(folder: Path, **options: Any) -> None:
    typer.echo(f"The session is saved in {folder}\nSumming it up...")
    print_summary(folder, **options)


def print_summary(folder: Path, **options: Any) -> None:
    from rtspindle.report.summary import summarize_session
    from rtspindle.report.wording import summary_lines

    typer.echo("\n".join(summary_lines(summarize_session(folder, **options))))
