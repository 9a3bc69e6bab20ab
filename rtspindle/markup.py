"""Parses users' XML within limits."""

from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from rtspindle.errors import InputError

MAX_DEPTH = 32
MAX_ELEMENTS = 500_000
MAX_ELEMENT_CHARACTERS = 2**21
_FEED_CHARACTERS = 2**16


def parse_xml(text: str, name: str) -> Element:
    """The root element. Tags come in lower case, without their namespace."""
    builder = _BoundedBuilder(name)
    parser = DefusedXMLParser(target=builder)
    text = text.strip()
    try:
        # After an error expat still reads to the end of what it was fed.
        for at in range(0, len(text), _FEED_CHARACTERS):
            builder.expect(_FEED_CHARACTERS)
            parser.feed(text[at : at + _FEED_CHARACTERS])
        return parser.close()
    except DefusedXmlException:
        raise InputError(f"{name} declares XML entities, which are not read. Export it again.") from None
    except ParseError as error:
        raise InputError(f"{name} is not well-formed XML ({error}). Check that it is whole.") from None


def child_text(element: Element, *tags: str) -> str:
    """The text of the first of these children that has any."""
    return next(filter(None, ((element.findtext(tag) or "").strip() for tag in tags)), "")


class _BoundedBuilder:
    def __init__(self, name: str) -> None:
        self._name, self._tree = name, TreeBuilder()
        self._depth = self._elements = self._characters = 0
        self.data, self.close = self._tree.data, self._tree.close

    def expect(self, characters: int) -> None:
        """Expat takes quadratic time over one long tag or comment."""
        self._characters += characters
        if self._characters > MAX_ELEMENT_CHARACTERS:
            raise InputError(
                f"{self._name} has a tag, comment or text of over {MAX_ELEMENT_CHARACTERS:,} characters, "
                "the limit for XML. Check that it is the right file."
            )

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._characters = 0
        self._depth += 1
        self._elements += 1
        if self._depth > MAX_DEPTH or self._elements > MAX_ELEMENTS:
            raise InputError(
                f"{self._name} is past the limits for XML: nested {MAX_DEPTH} deep, or {MAX_ELEMENTS:,} "
                "elements. Check that it is the right file."
            )
        self._tree.start(tag.rpartition("}")[2].lower(), attributes)

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(tag)
