"""Templates to HTML. Names come from producers, so every value is escaped unless it is a figure's markup."""

from functools import cache
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from eitestd.alerts.explain import explain
from eitestd.model.links import pair_link
from eitestd.model.times import format_duration
from eitestd.model.words import counted
from eitestd.web.page import words
from eitestd.web.page.listing import ORDER
from eitestd.web.page.pair_figures import PairFigures
from eitestd.web.page.series import has_effect


def render(template: str, **values: object) -> bytes:
    return _templates().get_template(template).render(values).encode(errors="replace")


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(
        counted=counted,
        duration=format_duration,
        instant=words.instant,
        percent=lambda fraction: f"{int(fraction * 100)}%",
        probability=words.probability,
        query=lambda values: urlencode({k: v for k, v in values.items() if v}, errors="replace"),
        thousands="{:,}".format,
    )
    templates.tests.update(effective=has_effect)
    templates.globals.update(
        explain=explain, figures_of=PairFigures, pair_link=pair_link, states=ORDER, zip=zip
    )
    return templates
