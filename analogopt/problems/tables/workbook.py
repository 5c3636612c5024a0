"""The cells of one sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime
from typing import Any

from analogopt import limits
from analogopt.errors import InputError, shorten, unknown
from analogopt.problems.tables.grid import Grid, Row, StoredNumber, StoredPercent
from analogopt.problems.tables.numbers import is_number

_SHEET_ROWS = 2**20  # the most that the format allows


def read_workbook(data: bytes, sheet: str | int | None) -> Grid:
    """The named sheet, or else the only visible one that holds numbers."""
    import openpyxl

    def opened(values: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values))

    try:
        _check_archive(data)
        with warnings.catch_warnings(action="ignore"), opened(values=True) as book:
            page = _choose(book.worksheets, sheet)
            blanks: set[tuple[int, int]] = set()
            grid = Grid(list(_rows(page, blanks)), unit="row")
            if len(book.worksheets) > 1:
                grid.notes.append(f"sheet {page.title!r}")
            if blanks:
                with opened(values=False) as formulas:
                    _refuse_uncomputed(formulas[page.title], blanks)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any error of zipfile, XML or openpyxl
        raise InputError(f"the workbook is damaged ({shorten(str(error))})") from None
    return grid


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if not any(re.fullmatch(r"xl/workbook.*\.xml", part.filename) for part in parts):
            raise InputError("this archive is no xlsx workbook; save the table as xlsx or CSV")
        # zipfile never yields more than the stated size of a deflated part.
        if sum(part.file_size for part in parts) > limits.FILE_BYTES:
            limit = limits.FILE_BYTES / 2**20
            raise InputError(f"larger than the limit of {limit:g} MB once decompressed")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("the workbook uses a compression that xlsx does not allow")
            if part.filename.endswith(".xml"):
                with archive.open(part) as file:
                    if b"<!DOCTYPE" in file.read(2**16).replace(b"\0", b""):
                        raise InputError("the workbook declares XML entities, unlike any xlsx file")


def _choose(pages: list[Any], sheet: str | int | None) -> Any:
    titles = [page.title for page in pages]
    if sheet is not None:
        if str(sheet) in titles:
            return pages[titles.index(str(sheet))]
        if str(sheet) in map(str, range(1, len(pages) + 1)):
            return pages[int(sheet) - 1]
        raise unknown("sheet", sheet, titles)
    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    filled = [page for page in visible if len(visible) == 1 or _holds_numbers(page)]
    if len(filled) > 1:
        names = shorten(", ".join(repr(page.title) for page in filled), 200)
        raise InputError(f"several sheets hold numbers; set sheet to one of {names}")
    return (filled or visible)[0]


def _holds_numbers(page: Any) -> bool:
    return any(is_number(cell) for row in _rows(page, set()) for cell in row.cells)


def _cells(page: Any) -> Iterator[tuple[int, Any]]:
    page.reset_dimensions()  # some writers state a wrong size, which would cut the table short
    count = 0
    for line, cells in enumerate(page.iter_rows(), 1):
        count += len(cells)
        if count > limits.MATRIX_ENTRIES or line > _SHEET_ROWS:
            raise InputError(f"more cells than the limit of {limits.MATRIX_ENTRIES:,}")
        yield line, cells


def _rows(page: Any, blanks: set[tuple[int, int]]) -> Iterator[Row]:
    """The rows with content. Cells that exist but hold no value are added to `blanks`."""
    for line, cells in _cells(page):
        blanks.update(
            (line, cell.column)
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "column")
        )
        if any(texts := [_text(cell) for cell in cells]):
            yield Row(line, texts)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime | date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return (StoredPercent if scaled else StoredNumber)(repr(value).removesuffix(".0"))
    return str(value).strip()


def _refuse_uncomputed(page: Any, blanks: set[tuple[int, int]]) -> None:
    for line, cells in _cells(page):
        for cell in cells:
            if cell.data_type == "f" and (line, cell.column) in blanks:
                raise InputError(
                    f"cell {cell.coordinate} has a formula but no stored result; "
                    "open the workbook in a spreadsheet and save it again"
                )
