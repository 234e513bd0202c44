"""A notebook's page: it shows exhibits, labels them by source, and saves them."""

import base64
import io
import json
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from edumarkets.errors import ConvergenceWarning, InputError
from edumarkets.report import scorecard, tables
from edumarkets.report.captions import caption as caption_of
from edumarkets.report.explorer import explorer_html
from edumarkets.report.findings import Study, finding, stored
from edumarkets.report.style import GREY, plain_log_ticks

RECORD = "page.json"
FOLDED_ROWS = 32
TITLE_WIDTH = 78

# Only notebooks import this. Their data load before a Page exists, and a warning's usual form would
# put the reader's folder names on a page that gets shared.
warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"  # type: ignore[assignment,misc]


class Page:
    """Make one at the top of a notebook, with the source of its data.

    Exhibits named as the paper numbers them (``table-5``, ``figure-a1``) carry that number; any
    other name (``budget-split``) marks an exhibit that the paper does not have. Under the command
    line each is also saved. From here on, a fit that does not converge stops the notebook.
    With a ``chapter``, `show` takes each exhibit's words from ``data/captions``.
    """

    def __init__(self, source: str, chapter: str = "") -> None:
        self.source, self.chapter = source, chapter
        self._live: set[str] = set()
        folder = os.environ.get("EDUMARKETS_RESULTS")
        self._folder = Path(folder) if folder else None
        self._record: dict[str, Any] = {"data_source": source, "exhibits": {}, "skipped": {}}
        warnings.filterwarnings("error", category=ConvergenceWarning)
        self._write(RECORD, json.dumps(self._record))

    def show(self, name: str, exhibit: Figure | pd.DataFrame | pd.Series, **fields: Any) -> None:
        """Show and save a table, figure or explorer. ``fields`` fill the blanks in its caption."""
        words = caption_of(self.chapter, name).filled(fields)
        note = f"{words.note} {self._credit(words.finding)}".strip()
        if isinstance(exhibit, Figure):
            if words.title:
                exhibit.suptitle(fill(words.title, TITLE_WIDTH), x=0.005, ha="left", weight="bold")
            alt = words.alt or words.caption
            self.figure(name, exhibit, words.caption, alt=alt, note=note, source=words.source)
        elif words.explorer:
            self.explorer(name, exhibit, words.caption, note=note, **words.explorer)
        else:
            table = pd.DataFrame(exhibit)
            options: dict[str, Any] = {"digits": words.digits, "source": words.source}
            self.table(name, table, words.caption, note=note, **options)

    def finding(self, study: Study, files: str | Path = "") -> pd.DataFrame:
        """A study's stored rows, or the same computed now if its ``files`` are given."""
        if not files:
            return finding(study.name)
        self._live.add(study.name)
        return study.run(Path(files).expanduser())

    def _credit(self, name: str) -> str:
        if name in self._live:
            return f"Computed from the files given. Data: {finding(name).attrs['sources']}."
        return stored(finding(name)) if name else ""

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        *,
        note: str = "",
        digits: tables.Digits = None,
        source: str | None = None,
    ) -> None:
        """Show a table and save it as CSV and LaTeX. ``source`` overrides the page's."""
        source = source or self.source
        self._write(f"{name}.csv", tables.to_csv(table, source))
        latex = tables.to_latex(table, f"{caption} [{source}]", note, digits)
        self._write(f"{name}.tex", latex)
        self._show(name, "Table", caption, source, _scrolling(table, digits), note)

    def figure(
        self,
        name: str,
        figure: Figure,
        caption: str,
        *,
        alt: str,
        note: str = "",
        source: str | None = None,
    ) -> None:
        """Show a figure and save it as PNG, with its source written on the picture itself."""
        source = source or self.source
        stamp = figure.supxlabel(
            source, x=0.995, ha="right", fontsize=8, color=GREY, style="italic"
        )
        stamp.set_parse_math(False)
        plain_log_ticks(figure)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", metadata={"Description": source, "Software": None})
        self._write(f"{name}.png", picture.getvalue())
        self._show(name, "Figure", caption, source, _image(picture.getvalue(), alt), note)

    def reprint(self, saved: tuple[bytes, Mapping[str, str]] | None) -> None:
        """Show another page's figure with its caption and source, if that page has run."""
        if saved:
            caption, source = (escape(saved[1][key]) for key in ("caption", "data_source"))
            _display(
                f"<figure>{_image(saved[0], saved[1]['caption'])}<figcaption>{caption} "
                f'<span class="source">{source}</span></figcaption></figure>',
                saved[1]["caption"],
            )

    def explorer(
        self,
        name: str,
        grid: pd.DataFrame,
        caption: str,
        *,
        controls: Sequence[str],
        x: str,
        y: str,
        series: str | None = None,
        note: str = "",
    ) -> None:
        """Show a chart with a slider or menu for each column in ``controls``.

        ``grid`` has a row for each point. Column names are the labels, so give them units.
        A numeric ``x`` makes lines and any other makes bars, one colour for each ``series``.
        """
        self._write(f"{name}.csv", tables.to_csv(grid, self.source))
        chart = explorer_html(grid, controls, x, y, series, self.source)
        self._show(name, "Explorer", caption, self.source, chart, note)

    def download(self, name: str, table: pd.DataFrame) -> None:
        """Save a table as CSV without showing it, as individual records must be."""
        self._write(f"{name}.csv", tables.to_csv(table, self.source))

    def scorecard(self, card: pd.DataFrame) -> None:
        """Show the tally and the rows of `Scorecard.frame`, and save them."""
        self._write("scorecard.csv", tables.to_csv(card[scorecard.COLUMNS]))
        self._write("scorecard-verdicts.csv", tables.to_csv(card, self.source))
        counts = _scrolling(scorecard.tally(card), None)
        note = "A row is informative if an estimate of zero would fail it."
        self._show("scorecard", "Scorecard", "Rows that hold, by role.", self.source, counts, note)
        shown = card.drop(columns="allowed", errors="ignore").rename(
            columns={"published_se": "published se", "std_error": "estimate se"}
        )
        for role in scorecard.ROLES:
            rows = shown[shown["role"] == role].drop(columns="role").reset_index(drop=True)
            rows = rows.loc[:, (rows.notna() & (rows != "")).any()]
            if len(rows):
                _display(
                    f"<details><summary>The {len(rows)} {role} rows ({escape(self.source)})"
                    f"</summary>{_scrolling(rows, None)}</details>",
                    f"{len(rows)} {role} rows",
                )

    def claims(self, claims: pd.DataFrame) -> None:
        """Show every one of the paper's conclusions with its verdict on this run, and save them."""
        saved = claims[["published", "estimate", "holds"]].rename_axis("claim")
        self._write("claims.csv", tables.to_csv(saved, self.source))
        verdict = claims["holds"].map({True: "holds", False: "fails"}).fillna("not measured")
        shown = claims.assign(verdict=verdict).set_index("statement")
        columns = ["verdict", "kind", "estimate", "published", "measure"]
        caption = "The paper's conclusions, on this run alone."
        note = "Each holds if its measure is positive. A planted claim is built into a twin."
        self._show("claims", "Table", caption, self.source, _scrolling(shown[columns], None), note)

    def skip(self, name: str, reason: str) -> None:
        """Say that an exhibit is left out, and why."""
        self._record["skipped"][name] = reason
        self._write(RECORD, json.dumps(self._record))
        text = f"{_number(name) or name} is skipped: {reason}."
        _display(f'<p class="skipped">{escape(text)}</p>', text)

    def glue(self, name: str, value: Any, spec: str = "") -> None:
        """Hand a value to the prose, which shows it by its ``name``, in the format ``spec``."""
        text = format(value, spec) if spec else tables.show_value(value)
        text = text if isinstance(value, str) else text.replace("-", "−")
        prefix = "application/papermill.record/"
        mark = {"scrapbook": {"name": name, "mime_prefix": prefix}}
        # Glue evaluates what it is given, which would turn 4,922 into a pair and 0.40 into 0.4.
        display({prefix + "text/plain": repr(text)}, raw=True, metadata=mark)

    def glue_all(self, values: Mapping[str, Any], spec: str = "") -> None:
        for name, value in values.items():
            self.glue(name, value, spec)

    def _show(self, name: str, kind: str, caption: str, source: str, body: str, note: str) -> None:
        self._record["exhibits"][name] = {"caption": caption, "data_source": source}
        self._write(RECORD, json.dumps(self._record))
        extras = [n for n in self._record["exhibits"] if not _number(n) and n != "scorecard"]
        lettered = kind if name == "scorecard" else f"Exhibit {_letter(len(extras))}"
        title = f"{_number(name) or lettered}."
        _display(
            f'<figure id="{name}"><figcaption><b>{title}</b> {escape(caption)} '
            f'<span class="source">{escape(source)}</span></figcaption>{body}'
            + (f'<p class="note">{escape(note)}</p>' if note else "")
            + "</figure>",
            f"{title} {caption} [{source}]",
        )

    def _write(self, file: str, content: str | bytes) -> None:
        if not re.fullmatch(r"[\w-]+\.\w+", file):
            raise InputError(f"An exhibit's name takes letters, digits and hyphens, not {file!r}.")
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
            data = content.encode() if isinstance(content, str) else content
            (self._folder / file).write_bytes(data)


def _number(name: str) -> str:
    found = re.fullmatch(r"(table|figure)-([a-z]?\d+)", name)
    return f"{found[1].title()} {found[2].upper()}" if found else ""


def _letter(count: int) -> str:
    laps, place = divmod(count - 1, 26)
    return chr(65 + place) * (laps + 1)


def _image(png: bytes, alt: str) -> str:
    return f'<img alt="{escape(alt)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _scrolling(table: pd.DataFrame, digits: tables.Digits) -> str:
    body = tables.to_html(table, digits)
    if len(table) <= FOLDED_ROWS:
        return f'<div class="scroll" tabindex="0">{body}</div>'
    hint = f'<p class="note">Scroll the table for all {len(table):,} rows.</p>'
    return f'<div class="scroll tall" tabindex="0">{body}</div>{hint}'


def _display(body: str, text: str) -> None:
    # The two "ignore" classes keep MathJax away from names that hold a dollar sign.
    markup = f'<div class="exhibit tex2jax_ignore mathjax_ignore">{body}</div>'
    display({"text/html": markup, "text/plain": text}, raw=True)
