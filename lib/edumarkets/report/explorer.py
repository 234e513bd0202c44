"""A chart over a precomputed grid that needs no server and no network."""

import json
from collections.abc import Sequence
from html import escape
from pathlib import Path

import pandas as pd

from edumarkets.errors import InputError
from edumarkets.inference.columns import require_columns
from edumarkets.report.style import COLOURS


def explorer_html(
    grid: pd.DataFrame, controls: Sequence[str], x: str, y: str, series: str | None, source: str
) -> str:
    """The chart's data and its script, which draws into the element that holds them."""
    keys = [*controls, x, *([series] if series else [])]
    require_columns(grid, [*keys, y], "the explorer's grid")
    if grid.duplicated(keys).any():
        raise InputError(f"The explorer's grid must have one row for each {', '.join(keys)}.")
    chart = {
        "rows": json.loads(grid[[*keys, y]].to_json(orient="records", double_precision=6)),
        **{"controls": list(controls), "x": x, "y": y, "series": series},
        **{"colours": [*COLOURS[:6], COLOURS[7]], "source": source},
    }
    script = Path(__file__).with_name("explorer.js").read_text(encoding="utf-8")
    holder = f'<div class="explorer" data-chart="{escape(json.dumps(chart))}"></div>'
    return f"{holder}<script>{script}</script>"
