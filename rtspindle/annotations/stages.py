"""The names and numbers that people and programs give sleep stages."""

import re
from collections.abc import Iterable
from functools import lru_cache

from rtspindle.annotations.sheet import EMPTY_CELLS, plain
from rtspindle.errors import InputError
from rtspindle.text import printable

STAGES = ("W", "N1", "N2", "N3", "R", "?")
UNSCORED = "?"
CONVENTIONS = {
    "aasm": "0=W,1=N1,2=N2,3=N3,4=R",
    "rk": "0=W,1=N1,2=N2,3=N3,4=N3,5=R",
    "dreams": "5=W,4=R,3=N1,2=N2,1=N3,0=N3",
}
CONVENTIONS_HELP = (
    ", ".join(f"{name} ({codes})" for name, codes in CONVENTIONS.items())
    + ", or a list of your own in that form"
)

_NAMES = {
    "W": "w wk wake awake waking wakefulness wakestate eveil veille wach vigilia veglia wakker despierto s0",
    "N1": "n1 s1",
    "N2": "n2 s2",
    "N3": "n3 s3 n4 s4 n34 sws deep slowwave",
    "R": "r rem rapideyemovement paradoxal",
    UNSCORED: "? u uns unscored unknown undefined notscored nostage unstaged m mt mvt movement movementtime "
    "bewegung mouvement movimiento movimento beweging artefacto artefatto "
    "a art artifact artefact artefakt l",
}
_STAGE_OF = {name: stage for stage, names in _NAMES.items() for name in names.split()}
_PADDING = re.compile(r"^sdo:|^(?:comment|scoring|userdefined)/|\|\d+$|sleep|sommeil|schlaf|[\s_\-:/.]")
_STAGE_WORD = re.compile(r"stage|stade|stadium|stadio|estadio|fase")
_NON_REM = re.compile(r"^(?:nonrapideyemovement|nonrem|nrem|nr)n?")
_WHOLE_NUMBER = re.compile(r"([-+]?\d{1,3})(?:[.,]0*)?(?:e\+?0+)?")


@lru_cache(maxsize=1024)
def stage_key(cell: str) -> str:
    """A cell without its padding: "n2" for "NREM 2", "2" for "2.0", and "stage2" for "Sleep stage 2"."""
    text = plain(cell).strip().replace("−", "-")
    if number := _WHOLE_NUMBER.fullmatch(text):
        return str(int(number[1]))
    if text in EMPTY_CELLS and text != "-":
        return UNSCORED
    text, mentions = _STAGE_WORD.subn("", _PADDING.sub("", text))
    if text.isdecimal() and mentions:
        return f"stage{text}"
    if text.isdecimal() or not text:
        return plain(cell)
    return _NON_REM.sub("n", text)


def named_stage(cell: str) -> str | None:
    return _STAGE_OF.get(stage_key(cell))


def stage_number(cell: str) -> str | None:
    key = stage_key(cell).removeprefix("stage")
    return key if re.fullmatch(r"-?[0-9]{1,3}", key) else None


def is_stage(cell: str) -> bool:
    return bool(named_stage(cell) or stage_number(cell))


def is_stage_in_words(cell: str) -> bool:
    """Whether a cell can only be a stage, even among other events."""
    return named_stage(cell) not in (None, UNSCORED) or stage_key(cell).startswith("stage")


def is_surely_stage(cell: str) -> bool:
    """For a file that nobody called a hypnogram, where "S 2" or "R" may be a stimulus or a response."""
    return is_stage_in_words(cell) and not re.fullmatch(r"(?i)\s*([wr]|s\s*\d)\s*", cell)


def parse_codes(text: str) -> dict[str, str]:
    """Stage by `stage_key`, from a convention's name or a list such as "0=W,1=N1"."""
    codes = {}
    for pair in re.split("[,;]", CONVENTIONS.get(text.strip().lower(), text).strip(" ,;")):
        code, equals, name = pair.rpartition("=")
        stage = named_stage(name)
        if not (equals and name.strip() and stage):
            raise InputError(
                f'--stage-codes cannot be "{printable(text)}". Use {CONVENTIONS_HELP}. '
                f"The stages are {', '.join(STAGES)}."
            )
        codes[stage_key(code)] = stage
    return codes


def implied_codes(cells: Iterable[str]) -> dict[str, str]:
    """Where wake or REM goes by name, the numbers can only be the non-REM stages."""
    distinct = set(cells)
    codes = {"stage1": "N1", "stage2": "N2", "stage3": "N3"}
    if {"W", "R"} & set(map(named_stage, distinct)) and not {"0", "5"} & set(map(stage_key, distinct)):
        codes |= {"stage0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3"}
    return codes


def decode_stage(cell: str, codes: dict[str, str]) -> str | None:
    """None where neither its name nor the codes tell."""
    number = stage_number(cell)
    stage = codes.get(stage_key(cell)) or named_stage(cell) or codes.get(number or "")
    # Every convention marks movement and unscored epochs with numbers beyond its stages.
    return stage or (UNSCORED if number and not 0 <= int(number) <= 5 else None)
