from typing import Annotated

import msgspec

Name = Annotated[str, msgspec.Meta(min_length=1)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One table of the settings file. Ranges go in `Annotated[..., Meta(...)]`, choices in `Literal`."""

    def check(self) -> None:
        """Raises ValueError where keys contradict each other. A session's stored settings skip this."""
