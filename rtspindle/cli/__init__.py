"""Private: the command line. A command parses, calls and prints, and imports heavy modules only when run."""

import signal
import sys
from importlib import import_module

import typer

from rtspindle import __version__
from rtspindle.errors import InputError
from rtspindle.sources.lsl.library import liblsl_fault, load_named_liblsl_first

# Each has a module of its own, holding a function of the same name or a `typer.Typer` called `app`.
COMMANDS = (
    "demo",
    "doctor",
    "streams",
    "run",
    "monitor",
    "stimulate",
    "latency",
    "keys",
    "replay",
    "play",
    "calibrate",
    "cohort",
    "analyze",
    "report",
    "export",
    "unblind",
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"rtspindle {__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Show the version."),
) -> None:
    """Real-time sleep-spindle detection for closed-loop stimulation. A research tool, no medical device."""


def _build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for name in [word for word in arguments[:1] if word in COMMANDS] or COMMANDS:
        module = import_module(f"rtspindle.cli.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(getattr(module, name))
    return app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A legacy Windows console cannot show every channel name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as after Ctrl-C
    load_named_liblsl_first()
    try:
        _build_app(sys.argv[1:])(prog_name="rtspindle")
    except InputError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        from rtspindle.files import explain

        sys.exit(f"Error: {explain(error)}")
    except (RuntimeError, AttributeError) as error:
        if not (fault := liblsl_fault(error)):
            raise
        sys.exit(f"Error: {fault}")
