"""Render a tool's report: one HTML file that needs no network, with users' text escaped."""

from pathlib import Path
from typing import Any

import jinja2


def render_page(folder: Path, **values: Any) -> str:
    """Fill ``report.html`` of the folder, which may include the shared ``page.css``."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader([folder, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["whole"] = lambda number: f"{number:z,.0f}"
    return templates.get_template("report.html").render(**values)
