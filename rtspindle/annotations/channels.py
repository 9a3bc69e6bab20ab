"""Which of a sheet's rows are of the channels in hand."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rtspindle.annotations.sheet import EMPTY_CELLS, Sheet
from rtspindle.errors import InputError
from rtspindle.sources.channels import COMMON_REFERENCE, Site, fold, parse_site
from rtspindle.text import listing, printable

_EVERY_CHANNEL = EMPTY_CELLS | {"all", "all channels", "alle", ".", "*", "[]", "()", "(all)"}
_GROUP = re.compile(r"(?<=\S) \([^()]*\)$")  # Wonambi adds its own, as in "Cz (eeg)"


class NoRowsOnChannel(InputError):
    pass


class OnChannels(NamedTuple):
    sheet: Sheet
    has_others: bool = False  # rows of other channels, which were left out
    other_channel: str | None = None  # that all its rows are of


def on_channels(sheet: Sheet, channels: Sequence[str], labels: Sequence[str], kind: str) -> OnChannels:
    """`labels` are all the recording's, for a file that numbers its channels. `kind` is mark or trigger."""
    column = next(iter(sheet.having("channel")), None)
    cells = set(column.cells if column else ())
    names_in = {cell: _names(cell, labels) for cell in cells if cell.lower() not in _EVERY_CHANNEL}
    if column is None or not channels or not names_in:
        return OnChannels(sheet)
    ours = {cell for channel in channels for cell in _cells_of(channel, names_in)}
    if ours == names_in.keys():
        return OnChannels(sheet)
    found = listing(sorted(names_in), 10)
    if not ours and len(cells) == 1:
        return OnChannels(sheet, other_channel=found)
    if not ours and cells == names_in.keys():
        raise NoRowsOnChannel(
            f"{sheet.name} has {kind}s on {found}, and none that are surely on {listing(channels, 5)}. "
            "Choose one of its channels with --channel"
            + (", or take its marks for this one with --mark-channel." if kind == "mark" else ".")
        )
    used = (
        f"those on {listing(sorted(ours), 10)}"
        if ours
        else f"those for all channels, and not those on {found}"
    )
    sheet.notes.append(f"Of the {kind}s in {sheet.name}, using {used}.")
    return OnChannels(sheet.keep([cell in ours or cell not in names_in for cell in column.cells]), True)


def note_other_channel(found: OnChannels, channels: Sequence[str], kind: str) -> None:
    if found.other_channel:
        found.sheet.notes.append(
            f"The {kind}s in {found.sheet.name} are all on {found.other_channel}, and are used for "
            f"{printable(listing(channels, 5))}, since it has no others."
        )


def _names(cell: str, labels: Sequence[str]) -> set[str]:
    """A cell may list several, also as Python prints a list."""
    parts = {cell, *(part.strip(" []") for part in re.split(r"[,;'\"|]", cell[:4000]))}
    parts |= {
        half
        for part in parts
        if part.count(":") > 1 or "-" in part or not _is_derivation(part)
        for half in part.split(":")
    }
    names = {name for part in parts for name in (part, _GROUP.sub("", part))} - {""}
    numbers = {int(name) for name in names if re.fullmatch(r"[0-9]{1,5}", name) and name not in labels}
    return names | {labels[number - 1] for number in numbers if 1 <= number <= len(labels)}


def _is_derivation(name: str) -> bool:
    """C3:M2 is one channel. MNE joins a list of them with the same colon, as in C3:C4."""
    return parse_site(name).modern().reference in ("m1", "m2", "m1m2")


def _cells_of(channel: str, names_in: dict[str, set[str]]) -> set[str]:
    """As --channel: the same label, or the same derivation, or the only one at the same electrode."""
    site = parse_site(channel).modern()
    sites: dict[str, set[Site]] = {
        cell: {parse_site(name).modern() for name in names} for cell, names in names_in.items()
    }
    same = {
        cell for cell, names in names_in.items() if fold(channel) in map(fold, names) or site in sites[cell]
    }
    near = {one for found in sites.values() for one in found if one.electrode == site.electrode}
    if len(near) > 1:
        near &= {Site(site.electrode, COMMON_REFERENCE)}
    return same or {cell for cell, found in sites.items() if found & near}
