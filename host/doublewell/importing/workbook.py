"""Excel's .xlsx, through openpyxl. Each sheet is read by the rules for text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from ..support.errors import DataError
from ..support.extras import require_extra
from .arrays import check_count, damage_explained
from .sheet import Sheet, check_size
from .text.decoding import made_plain
from .text.reader import read_blocks

MAX_WORKBOOK_BYTES = 512 << 20
"""Unpacked."""
_BLOCK_ROWS = 5000
_SPACED_NUMBER = re.compile(r"[+−-]?\d{1,3}(?: \d{3})+(?:[.,]\d+)?")


def is_workbook(source: Path) -> bool:
    with damage_explained(source), zipfile.ZipFile(source) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(source: Path, limit: int) -> Sheet:
    """The columns of every sheet that holds a table, numbered on from one sheet to the next."""
    require_extra("formats", "openpyxl")
    from openpyxl import load_workbook

    with damage_explained(source), zipfile.ZipFile(source) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_WORKBOOK_BYTES:
            raise DataError(
                f"{source} unpacks to {size >> 20:,} MiB, over the limit of "
                f"{MAX_WORKBOOK_BYTES >> 20} MiB: save the sheet as CSV"
            )
    tables, faults = [], []
    with damage_explained(source), source.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles.
        with closing(load_workbook(file, read_only=True, data_only=True)) as book:
            check_count(source, len(book.worksheets))
            for page in book.worksheets:
                texts = _blocks(source, page, limit)
                head = next(texts, "")
                try:
                    tables.append(read_blocks(source, head, texts, len(head), limit))
                except DataError as error:
                    faults.append((len(head), error))
    return _joined(source, tables, faults, limit)


def _blocks(source: Path, page: Any, limit: int) -> Iterator[str]:
    page.reset_dimensions()  # Some programs state them wrongly.
    rows, cells = page.iter_rows(values_only=True), 0
    while block := list(islice(rows, _BLOCK_ROWS)):
        cells += sum(len(row) or 1 for row in block)
        check_size(source, cells, limit)
        yield made_plain("".join("\t".join(map(_text, row)) + "\n" for row in block))


def _text(value: object) -> str:
    text = "" if value is None else " ".join(str(value).replace('"', "").split())
    # Inside a cell, a space sets off thousands. Between cells, it could separate them.
    return text.replace(" ", "\xa0") if _SPACED_NUMBER.fullmatch(text) else text


def _joined(
    source: Path, tables: list[Sheet], faults: list[tuple[int, DataError]], limit: int
) -> Sheet:
    # A sheet of notes is passed over, but not a table that could not be read.
    for size, error in faults:
        if not tables or (size and "no rows of numbers" not in str(error)):
            raise error
    if len(tables) == 1:
        return tables[0]
    joined = Sheet(source, [])
    for table in tables:
        last = joined.columns[-1].number if joined.columns else 0
        for column in table.columns:
            column.number, column.rate = last + column.number, table.rate
        joined.columns += table.columns
    check_size(source, sum(len(column.values) for column in joined.columns), limit)
    return joined
