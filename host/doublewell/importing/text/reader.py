"""A text file as a `Sheet`."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from ...support.errors import DataError
from ..labels import explained
from ..sheet import MAX_COLUMNS, Sheet, check_size
from .body import Body
from .decoding import MAX_LINE_CHARACTERS, blocks
from .dialect import detect
from .header import read_header
from .layout import find_layout
from .sideways import is_list, is_sideways, most_rows, read_sideways

_MARKUP = {"<": "XML or a web page", "{": "JSON"}


def read_text(source: Path, limit: int) -> Sheet:
    with closing(blocks(source)) as texts:
        head = next(texts, "")
        if (kind := _MARKUP.get(head.lstrip()[:1])) and not is_list(head):
            raise DataError(f"{source} is {kind}, not a table: save the numbers as CSV")
        return read_blocks(source, head, texts, source.stat().st_size, limit)


def read_blocks(source: Path, head: str, texts: Iterator[str], size: int, limit: int) -> Sheet:
    """From the first block of lines and the others, which come to about `size` characters."""
    try:
        return _read(source, head, texts, size, limit)
    except DataError as error:
        if str(error).startswith(str(source)):
            raise
        raise DataError(f"{source}: {explained(str(error))}") from None


def _read(source: Path, head: str, texts: Iterator[str], size: int, limit: int) -> Sheet:
    lines = head.split("\n")
    if is_sideways(lines):
        if size <= MAX_LINE_CHARACTERS:
            lines = "".join([head, *texts]).split("\n")
        if size > MAX_LINE_CHARACTERS or len(lines) > most_rows(lines):
            raise DataError(
                f"its signals run along rows, for which the limits are {most_rows(lines):,} rows "
                f"and {MAX_LINE_CHARACTERS >> 20} MiB: save one sample a row"
            )
        return Sheet(source, read_sideways(lines))

    dialect = detect(lines)
    layout = find_layout(lines, dialect)
    if len(layout.typical) > MAX_COLUMNS:
        if len(lines) <= MAX_COLUMNS:
            return Sheet(source, read_sideways(lines))
        raise DataError(f"it has {len(layout.typical):,} columns; the limit is {MAX_COLUMNS}")
    sheet = read_header(source, lines, dialect, layout)
    body = Body(dialect, layout, sheet.columns)
    body.add("\n".join(lines[layout.start :]))
    # Later rows may be longer and UTF-16 doubles the bytes, so this estimate is set well low.
    if (estimate := body.size * size / len(head)) > 2.5 * limit:
        check_size(source, estimate, limit)
    for text in texts:
        body.add(text)
        check_size(source, body.size, limit)
    sheet.columns = body.finish()
    return sheet
