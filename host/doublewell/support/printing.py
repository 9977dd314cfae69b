"""Results as small tables, for a terminal and for a notebook."""

from collections.abc import Sequence
from html import escape

_CONTROL_CODES = {code: f"\\x{code:02x}" for code in (*range(9), *range(11, 32), *range(127, 160))}


def printable(text: str) -> str:
    """With control codes spelt out, so that no text from a file can command the terminal."""
    return text.translate(_CONTROL_CODES)


class Tabulated:
    """Prints itself from `_rows`. Dataclasses that use it pass `repr=False`."""

    def _title(self) -> str:
        return type(self).__name__

    def _rows(self) -> Sequence[Sequence[object]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return format_table(self._title(), self._rows())

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>"
            + "".join(f'<td style="text-align:left">{escape(str(cell))}</td>' for cell in row)
            + "</tr>"
            for row in self._rows()
        )
        return f"<table><caption>{escape(self._title())}</caption>{rows}</table>"


def format_table(title: str, rows: Sequence[Sequence[object]]) -> str:
    """A title above rows in aligned columns, as plain text that pastes into a lab book."""
    cells = [[str(cell) for cell in row] for row in rows]
    columns = max(map(len, cells), default=0)
    widths = [max((len(r[i]) for r in cells if i < len(r) - 1), default=0) for i in range(columns)]
    lines = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return printable("\n".join([title, *lines]))
