"""A worksheet, which is written out as delimited text and then read like any other."""

import csv
import datetime
import io
import re
import zipfile
from dataclasses import replace
from typing import IO, Any
from xml.etree import ElementTree

from fastbp._common import require, suggest
from fastbp._files.damage import reading
from fastbp._files.delimited import read_delimited
from fastbp._files.limits import MOST_CELLS_IF_SPARSE, check_extent
from fastbp._files.packing import ZIP, peek
from fastbp._files.sheet import ReadOptions, Sheet, Wanted

_KIND = "an Excel workbook"
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]+)(\d+)"')
# A cell that is only formatted has no content, so its tag closes at once.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>')
_BLOCK = 2**22


def _column_number(letters: bytes) -> int:
    return sum(26**place * (code - ord("A") + 1) for place, code in enumerate(reversed(letters)))


def _open_worksheet(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return archive.open(target[1:] if target.startswith("/") else f"xl/{target}")


def _xlsx_extent(file: IO[bytes], name: str) -> tuple[int, int, int]:
    """Rows, columns and filled cells, without loading them. Zeros if that will be cheap."""
    rows = columns = filled = 0
    if not peek(file).startswith(ZIP):
        return rows, columns, filled
    archive = zipfile.ZipFile(file)
    if "xl/workbook.xml" not in archive.namelist():
        return rows, columns, filled
    xml = _open_worksheet(archive, name)
    text = xml.read(_BLOCK)
    declared = _DIMENSION.search(text) if len(text) == _BLOCK else None
    if declared and _column_number(declared[1]) * int(declared[2]) <= MOST_CELLS_IF_SPARSE:
        return rows, columns, filled
    while text:
        whole, bracket, rest = text.rpartition(b">")
        if cells := _FILLED_CELL.findall(whole + bracket):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *map(_column_number, set(letters)))
            filled += len(cells)
        more = xml.read(_BLOCK)
        text = more and rest[-_BLOCK:] + more
    return rows, columns, filled


def _cell_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    if isinstance(value, datetime.date):
        return value.isoformat()
    # Without line breaks in cells, a line's number is its row's.
    return " ".join(str(value).splitlines())


def _as_text(worksheet: Any, decimal: str) -> IO[bytes]:
    text = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    if worksheet.start is not None:
        _, first_column = worksheet.start
        margin, blank = [""] * first_column, [""] * worksheet.width
        for row in worksheet.iter_rows():
            writer.writerow([] if row == blank else margin + [_cell_text(c, decimal) for c in row])
    return text.detach()


def read_workbook(file: IO[bytes], wanted: Wanted, options: ReadOptions) -> Sheet:
    calamine = require("python_calamine", "excel")
    with reading(_KIND):
        book = calamine.CalamineWorkbook.from_filelike(file)
        name = options.sheet or book.sheet_names[0]
    if name not in book.sheet_names:
        raise ValueError(f"--sheet: there is no sheet {name!r}; {suggest(name, book.sheet_names)}")
    if options.sheet is None and len(book.sheet_names) > 1:
        options.notes.add(
            f"read the first of {len(book.sheet_names)} sheets, {name!r}; see --sheet"
        )
    with reading(_KIND):
        extent = _xlsx_extent(file, name)
    check_extent(*extent)
    decimal = options.decimal or "."
    with reading(_KIND):
        text = _as_text(book.get_sheet_by_name(name), decimal)
    return read_delimited(text, wanted, replace(options, separator="\t", decimal=decimal), "row")
