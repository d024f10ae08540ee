"""The status page, and its data as JSON."""

from eitestd.web.page.routes import add_page_routes

__all__ = ["add_page_routes"]
