"""A Python caller's arguments as the commands have them, and our messages in Python's words."""

import contextlib
import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from rtspindle.config import Settings
from rtspindle.config.checking import build
from rtspindle.config.loading import load_settings
from rtspindle.errors import InputError

FilePath = str | os.PathLike[str]
Config = FilePath | Mapping[str, Any]

_PATH_KEY = re.compile(r"(.*\.)?(profile|.+_(file|files|dir))")
_ARGUMENTS = {
    "channel": "`channels`",
    "epoch": '`options["epoch_s"]`',
    "invert": '`overrides={"input.invert": True}`',
    "no-invert": '`overrides={"input.invert": False}`',
    **{
        name: f"`{name}`"
        for name in ("unit", "config", "marks", "hypnogram", "triggers", "reference", "rule", "out")
    },
}
_OPTION = re.compile(r"(mark|stage|trigger)-.+|combine|span|start")


def as_settings(config: Config | None) -> Settings:
    if config is None or isinstance(config, str | os.PathLike):
        return load_settings(None if config is None else os.fspath(config))
    if not isinstance(config, Mapping):
        raise InputError(
            "Give config as a settings file, the name of a shipped one, or a dict of its tables."
        )
    return build(Settings, as_plain(config))


def as_plain(value: Any, key: str = "") -> Any:
    """As TOML would give it. Paths are made absolute, as those in a settings file are."""
    if isinstance(value, Mapping):
        return {str(name): as_plain(item, str(name)) for name, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [as_plain(item, key) for item in value]
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value and _PATH_KEY.fullmatch(key)):
        return str(Path(os.path.expanduser(value)).absolute())  # noqa: PTH111 (Path's can raise)
    return value


def as_names(channels: Sequence[str] | str | None) -> list[str]:
    return [channels] if isinstance(channels, str) else [] if channels is None else list(map(str, channels))


def for_python(message: str) -> str:
    """With arguments in the place of the command's options."""

    def argument(found: re.Match[str]) -> str:
        name = found[1]
        if _OPTION.fullmatch(name):
            return f'`options["{name.replace("-", "_").replace("offset", "offset_s")}"]`'
        return _ARGUMENTS.get(name, found[0])

    return re.sub(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)", argument, message)


@contextlib.contextmanager
def python_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(for_python(str(error))) from error.__cause__


def told(notes: Iterable[str]) -> tuple[str, ...]:
    """Notes in Python's words. They also go to the logger."""
    worded = tuple(map(for_python, notes))
    for note in worded:
        logging.getLogger("rtspindle").warning("%s", note)
    return worded


def optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise ImportError(f"This needs {package}. Install it with: pip install {package}") from None
