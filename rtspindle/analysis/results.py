"""What an analysis gives back, and how it is saved."""

import json
import os
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from rtspindle import __version__
from rtspindle.analysis.nights import Channel, OpenNight
from rtspindle.errors import InputError
from rtspindle.sources.channels import parse_site
from rtspindle.tables.events import EMPTY, safe_cell

FORMAT_VERSION = 1
_DOTS_PER_INCH = 120


@dataclass(frozen=True, repr=False)
class Result:
    """Tidy tables and figures by name, and notes on what was used and what was left out."""

    method: str
    tables: dict[str, pd.DataFrame]
    figures: dict[str, Figure]
    notes: list[str]
    unread: tuple[str, ...] = ()  # the optional nights that were left out; the notes say why

    def __repr__(self) -> str:
        return f"<Result of {self.method}: tables {list(self.tables)}, figures {list(self.figures)}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write NAME.tsv, NAME.png and analysis.json into a new or empty folder."""
        folder = Path(folder)
        check_destination(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            cells = table.map(lambda value: safe_cell(value) if isinstance(value, str) else value)
            cells.to_csv(
                folder / f"{name}.tsv",
                sep="\t",
                na_rep=EMPTY,
                index=False,
                float_format="%.9g",
                lineterminator="\n",
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
            for name, figure in self.figures.items():
                figure.savefig(folder / f"{name}.png", dpi=_DOTS_PER_INCH)
        about = {
            "version": FORMAT_VERSION,
            "rtspindle": __version__,
            "method": self.method,
            "notes": self.notes,
            "unread": self.unread,
        }
        (folder / "analysis.json").write_text(json.dumps(about, indent=2) + "\n", encoding="utf-8")


def check_destination(folder: Path) -> None:
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give a new folder with --out.")
    if nearest == folder and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} is not empty, and nothing is overwritten. Give a new folder with --out.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {nearest}: {error.strerror}. Give another folder with --out."
        ) from None


def make_result(
    method: str,
    tables: dict[str, pd.DataFrame],
    figures: dict[str, Figure],
    notes: list[str],
    nights: Sequence[OpenNight],
) -> Result:
    filled = {name: table for name, table in tables.items() if len(table)}
    return Result(method, filled, figures, notes, tuple(night.name for night in nights if night.failure))


class Tables:
    """Collects each channel's rows."""

    def __init__(self) -> None:
        self._parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._channels: dict[str, set[str]] = defaultdict(set)

    def __bool__(self) -> bool:
        return bool(self._parts)

    def add(self, name: str, night: OpenNight, channel: Channel, table: pd.DataFrame) -> None:
        self._parts[name].append(night.labelled(table, channel=channel.name, site=channel.name))
        self._channels[night.name].add(channel.name)

    def by_site(self) -> dict[str, pd.DataFrame]:
        """The tables, where `site` says which channels are pooled across recordings."""
        sites = self._sites()
        tables = {name: pd.concat(parts, ignore_index=True) for name, parts in self._parts.items()}
        return {name: table.assign(site=table["site"].map(sites)) for name, table in tables.items()}

    def _sites(self) -> dict[str, str]:
        """One site for each electrode, or one for all where no recording has two channels."""
        sites = {name: _electrode(name) for names in self._channels.values() for name in sorted(names)}
        if all(len(names) == 1 for names in self._channels.values()):
            electrodes = sorted(set(sites.values()))
            return dict.fromkeys(sites, "/".join(electrodes) if len(electrodes) <= 3 else "pooled")
        if any(len({sites[name] for name in names}) < len(names) for names in self._channels.values()):
            return {name: name for name in sites}  # one electrode against two references
        return sites


def _electrode(channel: str) -> str:
    site = parse_site(channel)
    return site.electrode.upper().replace("Z", "z").replace("FP", "Fp") if site.is_standard else channel
