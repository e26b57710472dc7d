"""A table from an Excel workbook. A sheet is read as the CSV file that it would be saved as."""

import csv
import io
import zipfile
from contextlib import closing
from typing import Any

from jaxdelay._errors import InputError, TooLarge, import_extra
from jaxdelay._io.reading.cells.choosing import light_curve_table
from jaxdelay._io.reading.cells.decode import MAX_BYTES
from jaxdelay._io.reading.cells.text import text_table
from jaxdelay._io.reading.table import Table, check_size

# A sheet's XML is several times the size of its CSV.
_MAX_UNPACKED = 4 * MAX_BYTES


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content


def workbook_table(content: bytes, source: str) -> Table:
    try:
        openpyxl = import_extra("openpyxl", "excel")
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED:
            raise TooLarge(
                f"{source} unpacks to over the limit of {_MAX_UNPACKED // 10**6} MB; "
                "save the table as CSV"
            )
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    with closing(book):
        texts = {sheet.title: _as_csv(sheet, source) for sheet in book.worksheets}
    tables, problems = {}, []
    for title, text in texts.items():
        try:
            tables[title] = text_table(text, source)
        except InputError as problem:
            problems += [problem] if text.strip() else []
    if problems and not tables:
        raise problems[0]
    names = {title: [c.name for c in tables[title].columns] for title in tables}
    titles = [title for title, text in texts.items() if text.strip()]
    index, notes = light_curve_table([(title, names.get(title, [])) for title in titles], source)
    tables[titles[index]].notes.extend(notes)
    return tables[titles[index]]


def _as_csv(sheet: Any, source: str) -> str:
    # Some programs write a wrong size, which would cut the rows short.
    sheet.reset_dimensions()
    rows, width = [], 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            width = max(width, len(cells))
            check_size(source, number, width)
        rows.append(cells)
    text = io.StringIO()
    padded = (row and row + [""] * (width - len(row)) for row in rows)
    csv.writer(text, lineterminator="\n").writerows(padded)
    return text.getvalue().rstrip("\n")
