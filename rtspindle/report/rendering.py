"""Fill a template. Everything that goes in is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rtspindle.report import wording
from rtspindle.wording import clock

_FILTERS = (
    wording.bounds,
    wording.counted,
    clock,
    wording.lasting,
    wording.noteworthy,
    wording.number,
    wording.percent,
    wording.reason,
)


def render(template: str, **values: Any) -> bytes:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
    )
    environment.filters.update({function.__name__: function for function in _FILTERS})
    page = environment.get_template(template).render(values, wording=wording)
    return page.encode(errors="replace")
