"""The data folder's recordings, turned positive up, and who is left out together."""

import dataclasses

from rtspindle.errors import InputError
from tools.training.corpus import Person

FOLDS = 3
# Inferred from the signal: the right way up, slow waves are skewed negative and sigma rides their tops.
_INVERTED_DREAMS = ("excerpt1", "excerpt3")


def _is_inverted(person: Person) -> bool:
    return person.name in _INVERTED_DREAMS or (person.name.startswith("ucd") and person.group != "deep")


def upright(people: list[Person]) -> list[Person]:
    if not any(person.group == "deep" for person in people):
        raise InputError("The data have no deep/ folder of unbroken N3. docs/phase.md says what goes in it.")
    return [
        dataclasses.replace(
            person, channels=(-person.channels[0] if _is_inverted(person) else person.channels[0],)
        )
        for person in people
    ]


def folds(people: list[Person]) -> dict[str, int]:
    """Each sleeper's fold."""
    return {name: place % FOLDS for place, name in enumerate(sorted({person.sleeper for person in people}))}
