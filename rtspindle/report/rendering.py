"""Fill a template. Everything that goes in is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from rtspindle.report import phase_wording, wording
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
    phase_wording.change,
    phase_wording.change_bounds,
    phase_wording.degrees,
    phase_wording.mean_and_sd,
)


def render(template: str, **values: Any) -> bytes:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
    )
    environment.filters.update({function.__name__: function for function in _FILTERS})
    page = environment.get_template(template).render(values, wording=wording, phase_wording=phase_wording)
    return page.encode(errors="replace")
