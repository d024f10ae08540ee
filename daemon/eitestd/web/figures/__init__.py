"""Arrays in, HTML fragments of inline SVG out. They need `stylesheet()`, and no script."""

from importlib.resources import files

from eitestd.web.figures.distribution import distribution_figure
from eitestd.web.figures.pairwise import pairwise_figure
from eitestd.web.figures.shares import share_figure

__all__ = ["distribution_figure", "pairwise_figure", "share_figure", "stylesheet"]


def stylesheet() -> str:
    """Colours, type, tables, cards and figures, in light and dark."""
    return files(__name__).joinpath("style.css").read_text("utf-8")
