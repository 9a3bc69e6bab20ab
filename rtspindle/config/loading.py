"""Finds and reads a settings file."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from rtspindle.config import Settings
from rtspindle.config.checking import build, restore
from rtspindle.errors import InputError
from rtspindle.text import listing, read_text

MAX_BYTES = 2**18
HANDED_OVER_NAME = ".settings.json"
_MAX_DEPTH = 8
_KEY_PART = r"""(?:[\w-]++|"[^"\n]{0,200}+"|'[^'\n]{0,200}+')[ \t]*+\.[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?m)(?:^[ \t]*+\[?\[?|[{{,])[ \t]*+(?:{_KEY_PART}){{{4 * _MAX_DEPTH}}}")
_PATH_KEY = re.compile(r"profile|.+_(file|files|dir)")
_BACKSLASH_ADVICE = "Put a Windows path in single quotes, or write it with forward slashes."
_SYNTAX_ADVICE = {
    r"^\s*```": "Remove the ``` lines.",
    r"[“”‘’„«»]": "Use straight quotes, not a word processor's curly ones.",  # noqa: RUF001
    "[\u00a0\u202f]": "Replace the no-break space on that line with a plain one.",
    r'"[^"]*\\': _BACKSLASH_ADVICE,
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    r"=\s*\d\d?:\d\d": "Write a time as 23:30:00.",
    r"(?i)=\s*(true|false|yes|no)\s*(#|$)": "Write true or false, in lower case.",
    r"=\s*[^\W\d]": "Put text in quotes.",
    r"=\s*-?[\d.]+\s*[^\W\d]": "Write the number alone: the key's name gives its unit.",
}


def shipped_configs() -> dict[str, Path]:
    """The settings files that come with the program, by name."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_settings(name_or_path: str | Path | None) -> Settings:
    """From a TOML file or the name of a shipped one. None gives the defaults."""
    if name_or_path is None:
        return Settings()
    path = _find(str(name_or_path))
    if path.name == HANDED_OVER_NAME:
        return _load_handed_over(path)
    text = read_text(path, MAX_BYTES)
    try:
        table = _parse(text)
        _check_version(table)
        return build(Settings, _resolve_paths(table, path.absolute().parent))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def with_overrides(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """A copy with keys such as "detector.onset" replaced. The tables that change are checked."""
    if overrides.keys() & {"detector.onset", "detector.operating_point"}:
        # The earlier threshold was meant for the earlier choice, and would override this one.
        overrides = {"detector.threshold": None, **overrides}
    root = msgspec.to_builtins(settings)
    for dotted_key, value in overrides.items():
        *sections, key = dotted_key.split(".")
        table = root
        for section in sections:
            if not isinstance(table.get(section), dict):
                table[section] = {}
            table = table[section]
        table[key] = str(value) if isinstance(value, Path) else value
    changed = {key.partition(".")[0] for key in overrides}
    if "protocol" in changed and root["protocol"].get("train"):
        changed.add("stimulator")  # a train is checked against its ceilings
    built = build(Settings, {name: root[name] for name in changed})
    return msgspec.structs.replace(settings, **{name: getattr(built, name) for name in changed})


def with_seed(settings: Settings, seed: int | None) -> Settings:
    """The same settings, with this seed where they name none."""
    if settings.protocol is None or settings.protocol.seed is not None:
        return settings
    return msgspec.structs.replace(settings, protocol=msgspec.structs.replace(settings.protocol, seed=seed))


def _load_handed_over(path: Path) -> Settings:
    """The settings in force, as `run` leaves them for the processes that it starts."""
    settings = restore(Settings, msgspec.json.decode(path.read_bytes()))
    build(Settings, {"stimulator": msgspec.to_builtins(settings.stimulator)})  # its ceilings are today's
    return settings


def _find(name: str) -> Path:
    path, shipped = Path(os.path.expanduser(name)), shipped_configs()  # noqa: PTH111 (Path's can raise)
    if path.exists() and not path.is_dir():
        return path
    if name.removesuffix(".toml") in shipped:
        return shipped[name.removesuffix(".toml")]
    raise InputError(f'There is no settings file "{name}". Give a TOML file, or one of: {listing(shipped)}.')


def _parse(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time over a dotted key.
    if _DEEP_KEY.search(text):
        raise _too_deep()
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1][:500]
        advice = next((advice for sign, advice in _SYNTAX_ADVICE.items() if re.search(sign, line)), "")
        if "overwrite" in str(error) or "twice" in str(error):
            advice = "Give each key and each [table] only once."
        raise InputError(f"not valid TOML: {str(error)[:200]}. {advice}".rstrip()) from None
    _check_depth(table, _MAX_DEPTH)
    return table


def _check_depth(value: Any, room: int) -> None:
    if isinstance(value, dict | list):
        if not room:
            raise _too_deep()
        for item in value.values() if isinstance(value, dict) else value:
            _check_depth(item, room - 1)


def _too_deep() -> InputError:
    return InputError(f"nested more than {_MAX_DEPTH} deep. Check that it is a settings file.")


def _check_version(table: dict[str, Any]) -> None:
    version, newest = table.get("version"), Settings().version
    if isinstance(version, int) and version > newest:
        raise InputError(f"version {version} is newer than this release reads ({newest}). Upgrade rtspindle.")


def _resolve_paths(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _resolve_paths(item, folder, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_resolve_paths(item, folder, key) for item in value]
    if not (isinstance(value, str) and value and _PATH_KEY.fullmatch(key)):
        return value
    # In double quotes, the \t of "C:\temp" is a tab.
    if re.search(r"[\x00-\x1f]", value):
        raise InputError(f"the path in {key} holds a control character. {_BACKSLASH_ADVICE}")
    return str(folder / os.path.expanduser(value))  # noqa: PTH111
