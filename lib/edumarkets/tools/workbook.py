"""Write tables as an xlsx workbook in which text can never be a formula.

The markup is built a column at a time, since a region's lists have millions of cells.
"""

import io
import zipfile
from collections.abc import Iterator, Mapping
from numbers import Real
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pandas as pd

MOST_ROWS, MOST_LETTERS, MOST_EXACT = 1_048_575, 32_767, 1e15  # Excel's own limits.
BATCH = 20_000
SCHEMAS = "http://schemas.openxmlformats.org"
MAIN = f'xmlns="{SCHEMAS}/spreadsheetml/2006/main"'
RELATION = f"{SCHEMAS}/officeDocument/2006/relationships"
KIND = "application/vnd.openxmlformats-officedocument.spreadsheetml"
UNPRINTABLE = dict.fromkeys([*range(9), 11, 12, *range(14, 32), 0xFFFE, 0xFFFF], " ")
STYLES = (
    f"<styleSheet {MAIN}><fonts>"
    + "".join(f'<font>{bold}<sz val="11"/><name val="Calibri"/></font>' for bold in ("", "<b/>"))
    + '</fonts><fills><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills><borders><border/></borders>'
    '<cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf/><xf fontId="1" applyFont="1"/>'
    '<xf numFmtId="1" applyNumberFormat="1"/></cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)


def to_xlsx(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table, and more for one that is too long. Equal tables give equal bytes."""
    sheets = {
        name + (f" {first // MOST_ROWS + 1}" if first else ""): table.iloc[
            first : first + MOST_ROWS
        ]
        for name, table in tables.items()
        for first in range(0, max(len(table), 1), MOST_ROWS)
    }
    parts = {name: iter([text]) for name, text in _frame(list(sheets)).items()}
    parts |= {f"xl/worksheets/sheet{n}.xml": _sheet(t) for n, t in enumerate(sheets.values(), 1)}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as archive:
        for name, pieces in parts.items():
            with archive.open(name, "w") as stream:
                stream.write(b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n')
                for piece in pieces:
                    stream.write(piece.encode())
    return content.getvalue()


def _frame(names: list[str]) -> dict[str, str]:
    """The parts that say what the workbook holds."""

    def links(targets: list[tuple[str, str]]) -> str:
        each = (
            f'<Relationship Id="rId{n}" Type="{RELATION}/{kind}" Target="{target}"/>'
            for n, (kind, target) in enumerate(targets, 1)
        )
        space = f"{SCHEMAS}/package/2006/relationships"
        return f'<Relationships xmlns="{space}">{"".join(each)}</Relationships>'

    inside = [("worksheet", f"worksheets/sheet{n}.xml") for n in range(1, len(names) + 1)]
    inside.append(("styles", "styles.xml"))
    kinds = "".join(
        f'<Override PartName="/xl/{part}" ContentType="{KIND}.{kind}+xml"/>'
        for kind, part in [("sheet.main", "workbook.xml"), *inside]
    )
    tabs = "".join(
        f'<sheet name={quoteattr(name)} sheetId="{n}" r:id="rId{n}"/>'
        for n, name in enumerate(names, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{kinds}</Types>',
        "_rels/.rels": links([("officeDocument", "xl/workbook.xml")]),
        "xl/_rels/workbook.xml.rels": links(inside),
        "xl/workbook.xml": f'<workbook {MAIN} xmlns:r="{RELATION}">'
        f"<sheets>{tabs}</sheets></workbook>",
        "xl/styles.xml": STYLES,
    }


def _sheet(table: pd.DataFrame) -> Iterator[str]:
    letters = [
        (chr(64 + n // 26) if n > 25 else "") + chr(65 + n % 26) for n in range(table.shape[1])
    ]
    area = f"A1:{letters[-1]}{len(table) + 1}"
    widths = (
        min(max([len(str(name)) + 2, *(len(str(cell)) for cell in column.iloc[:200])]) + 2, 120)
        for name, column in table.items()
    )
    yield (
        f'<worksheet {MAIN}><dimension ref="{area}"/><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
        "</sheetView></sheetViews><cols>"
        + "".join(
            f'<col min="{n}" max="{n}" width="{w}" customWidth="1"/>'
            for n, w in enumerate(widths, 1)
        )
        + '</cols><sheetData><row r="1">'
        + "".join(
            f'<c r="{a}1" s="1"{_cell(str(name))}' for a, name in zip(letters, table, strict=True)
        )
        + "</row>"
    )
    for first in range(0, len(table), BATCH):
        batch = table.iloc[first : first + BATCH]
        numbers = np.array([str(first + n + 2) for n in range(len(batch))], object)
        columns = ['<row r="' + numbers + '">']
        for letter, (_, column) in zip(letters, batch.items(), strict=True):
            codes, values = pd.factorize(column)
            cells = np.array([*(f'"{_cell(value)}' for value in values.tolist()), '"/>'], object)
            columns.append(f'<c r="{letter}' + numbers + cells[codes])
        yield "</row>".join(map("".join, zip(*columns, strict=True))) + "</row>"
    yield f'</sheetData><autoFilter ref="{area}"/></worksheet>'


def _cell(value: object) -> str:
    if isinstance(value, Real) and abs(number := float(value)) < MOST_EXACT:
        # Without a format, a spreadsheet shows a long number as 1.2E+11.
        return f' s="2"><v>{number:.0f}</v></c>' if number.is_integer() else f"><v>{number}</v></c>"
    text = str(value)[:MOST_LETTERS]
    text = text if text.isprintable() else text.translate(UNPRINTABLE)
    return f' t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is></c>'
