"""Where in a file's first lines the data begin, and which cells hold them."""

import re
from collections import Counter
from typing import NamedTuple

from ...support.errors import DataError
from ..labels import role, split_label, stated_rate
from .dialect import Dialect, is_comment

_SPOILT = re.compile(r"(?:[a-z]+ |[(~<>≈$\ufffd])?[+-]?(?:\d*[.,])?\d+(?:[eE][+-]?\d+)?[-)?*]?")
_SIDE_HEADER_CELLS = 3  # Tektronix keeps key, value and unit to the left of the data.


class Layout(NamedTuple):
    start: int
    """Position of the first line of data."""
    numeric: tuple[int, ...]
    """Positions of the cells that hold numbers."""
    typical: list[str]
    """The cells of an ordinary row."""


def find_layout(lines: list[str], dialect: Dialect) -> Layout:
    def valued(cells: list[str]) -> tuple[int, ...]:
        return tuple(i for i, cell in enumerate(cells) if dialect.is_value(cell))

    def cells_of(line: str) -> list[str]:
        return [] if is_comment(line) else dialect.split(line)

    first = 0
    if lines[0].startswith("LabVIEW Measurement"):
        first = next((i + 1 for i, line in enumerate(lines) if line.startswith("X_Value")), 0)
    body = lines[first:]
    sample = body if len(body) <= 400 else body[:: len(body) // 300] + body[-100:]
    rows = [(pattern, cells) for cells in map(cells_of, sample) if (pattern := valued(cells))]
    if not rows:
        shown = next((line for line in reversed(lines) if line.strip()), "")
        raise DataError(f"it has no rows of numbers (it reads {shown!r:.60})")
    counts = Counter(pattern for pattern, _ in rows)
    numeric = max(counts, key=lambda pattern: (counts[pattern] * len(pattern), len(pattern)))
    # A short table may have fewer rows than the "key, value" lines above it.
    if 0 not in numeric and 0 in rows[-1][0] and len(rows) < 100 and counts[rows[-1][0]] > 1:
        numeric = rows[-1][0]
    alike = [cells for pattern, cells in rows if pattern == numeric]
    width = Counter(map(len, alike)).most_common(1)[0][0]
    typical = next(cells for cells in reversed(alike) if len(cells) == width)

    def is_key(cells: list[str]) -> bool:
        """Whether the first cell is a word, where the data have nothing or a date."""
        if 0 in numeric or numeric[0] >= _SIDE_HEADER_CELLS or not cells[0]:
            return False
        return not typical[0] or (typical[0][0].isdigit() and not cells[0][0].isdigit())

    above: list[tuple[int, list[str]]] = []
    for start in range(first, len(lines)):
        if cells := cells_of(lines[start]):
            if set(numeric) <= set(valued(cells)) and not is_key(cells):
                break
            above.append((start, cells))
    # A first row with a bad cell must be reported as such, not passed over as a title.
    while above and not is_key(above[-1][1]):
        previous = above[-2][1] if len(above) > 1 else []
        if not _is_spoilt(above[-1][1], previous, numeric, dialect):
            break
        start = above.pop()[0]
    return Layout(start, numeric, typical)


def _is_spoilt(
    cells: list[str], previous: list[str], numeric: tuple[int, ...], dialect: Dialect
) -> bool:
    held = [cells[i] if i < len(cells) else "" for i in numeric]
    good = [cell for cell in held if dialect.is_value(cell)]
    bad = [cell for cell in held if cell and not dialect.is_value(cell)]
    if cells == ["", *map(str, range(len(cells) - 1))]:  # How pandas heads unnamed columns.
        return False
    if all(_SPOILT.fullmatch(cell) for cell in bad):
        return bool(good) or any(re.search(r"\d[.,]\d", cell) for cell in bad)
    if not good or role(*split_label(cells[0])) != "signal" or stated_rate(cells[0], 2.0):
        return False
    if dialect.is_value(cells[0]):
        return len(cells) <= numeric[-1] + 2
    under_names = len(previous) >= len(cells) and not any(map(dialect.is_value, previous))
    under_axis = under_names and (len(previous[0]) == 1 or any(split_label(c)[1] for c in previous))
    return len(bad) == 1 and (len(good) > 1 or under_axis) and not cells[0].endswith((":", "="))
