"""A worksheet, which is written out as delimited text and then read like any other."""

import csv
import datetime
import io
import itertools
import re
import zipfile
from collections import defaultdict
from dataclasses import replace
from typing import IO, TYPE_CHECKING
from xml.etree import ElementTree

from fastbp._common import require, shortlist
from fastbp._files.cell_forms import UNCOMPUTED, count_values
from fastbp._files.damage import reading
from fastbp._files.delimited import read_delimited
from fastbp._files.layout import split_line
from fastbp._files.limits import check_extent
from fastbp._files.packing import ZIP, peek
from fastbp._files.sheet import ReadOptions, Sheet, Wanted, fold

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_FORMAT = "an Excel workbook"
# A cell that is only formatted has no content, so its tag closes at once.
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>')
_FORMULA = re.compile(
    _FILLED_CELL.pattern + rb"<(?:\w+:)?f\b[^>]*>(?:([^<]*)</[\w:]+>)?(?:<(?:\w+:)?v>([^<]*))?"
)
_BLOCK = 2**22
_JUDGED_ROWS = 200
_FEWEST_ROWS = 5


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _open_worksheet(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return archive.open(target.removeprefix("/") if target.startswith("/") else f"xl/{target}")


def _survey(file: IO[bytes], name: str) -> dict[int, dict[int, str]]:
    """Check a worksheet's size before it is loaded, and find the values not to be trusted.

    A program that writes formulas without computing them stores 0 for each. The result has the
    text that stands for such a cell, by its row and column, counted from 1.
    """
    archive = zipfile.ZipFile(file) if peek(file).startswith(ZIP) else None
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return {}
    rows = 0
    columns = 0
    filled = 0
    formulas = []
    with reading(_FORMAT):
        uncomputed = b"fullCalcOnLoad" in archive.read("xl/workbook.xml")
        xml = _open_worksheet(archive, name)
        rest = b""
        while block := xml.read(_BLOCK):
            text, _, rest = (rest[-_BLOCK:] + block).rpartition(b"row>")
            if cells := _FILLED_CELL.findall(text):
                letters, numbers = zip(*cells, strict=True)
                rows = max(rows, *map(int, set(numbers)))
                columns = max(columns, *map(_column_number, set(letters)))
                filled += len(cells)
            formulas += _FORMULA.findall(text) if b"f>" in text else []
    check_extent(rows, columns, filled)
    uncomputed = uncomputed and all(value in (b"", b"0") for *_, value in formulas)
    replacements: dict[int, dict[int, str]] = defaultdict(dict)
    for letters, number, formula, _ in formulas:
        if formula.lstrip(b"=").upper() in (b"NA()", b"#N/A"):
            replacements[int(number)][_column_number(letters)] = "#N/A"
        elif uncomputed:
            replacements[int(number)][_column_number(letters)] = UNCOMPUTED + formula.decode()
    return replacements


def _cell_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    if isinstance(value, datetime.date):
        return value.isoformat()
    # Without line breaks in cells, a line's number is its row's.
    return " ".join(str(value).splitlines())


def _as_text(
    worksheet: "CalamineSheet", replacements: dict[int, dict[int, str]], decimal: str
) -> IO[bytes]:
    text = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="")
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    if worksheet.start is not None:
        _, first_column = worksheet.start
        for number, row in enumerate(worksheet.iter_rows(), start=1):
            cells = [""] * first_column + [_cell_text(cell, decimal) for cell in row]
            for column, replacement in replacements.get(number, {}).items():
                cells[column - 1 : column] = [replacement]
            writer.writerow(cells if any(cells) else [])
    return text.detach()


def _fitness(text: IO[bytes], names: set[str]) -> tuple[bool, int]:
    """Return whether a worksheet starts with a table, and how many of the names it has."""
    text.seek(0)
    rows = [split_line(line.decode(), "\t") for line in itertools.islice(text, _JUDGED_ROWS)]
    has_table = sum(count_values(row) > 0 for row in rows) >= _FEWEST_ROWS
    return has_table, len(names.intersection(fold(cell) for row in rows for cell in row))


def read_workbook(file: IO[bytes], wanted: Wanted, options: ReadOptions) -> Sheet:
    """Without --sheet, read the first worksheet that has a table with most of the wanted names."""
    calamine = require("python_calamine", "excel")
    with reading(_FORMAT):
        book = calamine.CalamineWorkbook.from_filelike(file)
    worksheet = calamine.SheetTypeEnum.WorkSheet
    titles = [entry.name for entry in book.sheets_metadata if entry.typ == worksheet]
    if options.sheet not in (None, *titles) or not titles:
        raise ValueError(
            f"there is no sheet {options.sheet!r}; choose from {shortlist(titles, 30)}"
        )
    names = wanted.folded_names
    decimal = options.decimal or "."
    texts = {}
    fitness = {}
    for title in [options.sheet] if options.sheet else titles:
        replacements = _survey(file, title)
        with reading(_FORMAT):
            texts[title] = _as_text(book.get_sheet_by_name(title), replacements, decimal)
        fitness[title] = _fitness(texts[title], names)
        if fitness[title] == (True, len(names)):
            break
    title = max(fitness, key=fitness.__getitem__)
    advice = ""
    if options.sheet is None and len(titles) > 1:
        choice = f"read sheet {title!r} out of {shortlist(titles, 30)}; --sheet chooses another"
        options.messages.add(choice)
        advice = f"; {choice}"
    options = replace(options, separator="\t", decimal=decimal)
    try:
        sheet = read_delimited(texts[title], wanted, options, "row")
    except ValueError as error:
        raise ValueError(f"{error}{advice}") from None
    sheet.header.advice += advice
    return sheet
