"""What a channel's label says: its electrode, its reference, and whether it is EEG at all."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from rtspindle.errors import InputError
from rtspindle.text import listing

COMMON_REFERENCE = "ref"

_ELECTRODE = r"(?:fp|af|fc|ft|cp|tp|po|[fctpoin])(?:z|10|[1-9])|[am][12]"
_PAIR = re.compile(rf"({_ELECTRODE})[-_ ]?((?:{_ELECTRODE}){{1,2}}|le|avg?|ar|car|lm|cle|ler)")
_SYNONYMS = {"a1": "m1", "a2": "m2", "t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_NOT_EEG = re.compile(
    r"e[omck]g|imp[eé ).]|imp$|resp|flow|s[pa]o2|pleth|puls|snor|chin|leg\b|thor|abdo|trig|status|stim|marker"
    r"|event|hypno|^acc|gyro|batter|counter|light|temp\b|^pos|quality|^(?:loc|roc|e[12])-[am][12]$"
)
_EEG_TYPES = ("", "eeg", "exg", "signal", "data", "unknown")
# Sites in order of how well they show spindles.
_CENTRAL = (
    "cz",
    "c3",
    "c4",
    "c1",
    "c2",
    "cpz",
    "fcz",
    "cp3",
    "cp4",
    "cp1",
    "cp2",
    "fc3",
    "fc4",
    "fc1",
    "fc2",
)
_FURTHER = ("c5", "c6", "fz", "pz", "f3", "f4", "p3", "p4", "f1", "f2", "p1", "p2", "afz", "fpz")
_MASTOIDS = ("m1", "m2", "m1m2")


class Site(NamedTuple):
    """A channel measures `electrode` minus `reference`. A label that names no electrode stands for itself."""

    electrode: str
    reference: str = COMMON_REFERENCE

    @property
    def is_standard(self) -> bool:
        return re.fullmatch(_ELECTRODE, self.electrode) is not None

    def modern(self) -> "Site":
        """With ear lobes as mastoids, and the old temporal names as the new."""
        return Site(
            *(re.sub(r"^[at]\d$|^a1|a2$", lambda m: _SYNONYMS.get(m[0], m[0]), name) for name in self)
        )


def fold(label: str) -> str:
    """A label without what people vary: case, spacing, padding and the kind of dash."""
    text = unicodedata.normalize("NFKC", label).casefold()
    text = re.sub(r" ?[-:–—−] ?", "-", " ".join(text.split()))
    return text.strip(" .\0")


def parse_site(label: str) -> Site:
    text = re.sub(r"#\d+$", "", fold(label))
    text = re.sub(r"^eeg[-_ ]*(?=[^-_ ])|(?<=.)[-_ ]eeg$", "", text)
    text = re.sub(r"(?<=.)[-_/ ](ref|reference|org|g2|gnd|cms)\d?$", "", text).strip("()[] ")
    pair = _PAIR.fullmatch(text.replace("/", "-"))
    return Site(pair[1], pair[2]) if pair else Site(text)


def is_numbered_in_banks(labels: Sequence[str]) -> bool:
    """BioSemi numbers its electrodes A1, A2, A3 ... C3 ..., which are not the 10-20 sites of those names."""
    return {"a3", "a4", "a5"} <= {fold(label) for label in labels}


def unique_labels(labels: Sequence[str]) -> list[str]:
    """Labels that tell all channels apart: a blank one is its number, and a second C3 is C3#2."""
    unique: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for position, label in enumerate(labels, start=1):
        name = base = label.strip() or str(position)
        while name in unique:
            repeats[base] = repeats.get(base, 1) + 1
            name = f"{base}#{repeats[base]}"
        unique[name] = None
    return list(unique)


def may_be_eeg(label: str, kind: str = "") -> bool:
    return fold(kind) in _EEG_TYPES and not _NOT_EEG.search(fold(label))


def choose_default(labels: Sequence[str], types: Sequence[str], source_name: str) -> tuple[int, str]:
    """The only EEG channel, else the best central one, and a note that says which."""
    possible = [i for i, label in enumerate(labels) if may_be_eeg(label, types[i])]
    if not possible:
        raise InputError(
            f"No channel in {source_name} looks like EEG. It has {listing(labels)}. "
            "If one of them is, choose it with --channel."
        )
    sites = {i: parse_site(labels[i]).modern() for i in possible}
    named = [i for i in possible if sites[i].is_standard or "eeg" in fold(labels[i])]
    scalp = [i for i in named if sites[i].electrode not in _MASTOIDS]
    if len(possible) == 1 or len(scalp) == 1:
        only = (scalp or possible)[0]
        return only, f'Using channel "{labels[only]}", the only EEG channel in {source_name}.'
    if not scalp or is_numbered_in_banks(labels):
        raise InputError(
            f"The labels in {source_name} do not tell which channel is central EEG. "
            f"It has {listing(labels)}. Choose one with --channel."
        )
    best = min(scalp, key=lambda i: _rank(sites[i]))
    if sites[best].electrode in _CENTRAL:
        why = f"the best central channel in {source_name}"
    else:
        why = f"since no label in {source_name} names a central site"
    return best, f'Using channel "{labels[best]}", {why}. Choose another with --channel.'


def _rank(site: Site) -> tuple[bool, int, bool]:
    """Lower is better. A central site against a mastoid is what sleep is scored on."""
    order = (*_CENTRAL, *_FURTHER, "eeg")
    place = order.index(site.electrode) if site.electrode in order else len(order) + (not site.is_standard)
    against_mastoid = site.reference in _MASTOIDS
    return not (against_mastoid and place < 3), place, not against_mastoid
