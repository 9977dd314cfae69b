"""How a file separates its cells and writes its numbers."""

import csv
import math
import re
from dataclasses import dataclass, replace
from itertools import pairwise

from ...support.errors import DataError

_EXPONENT = r"(?:[eEdD][+-]?\d+)"
_GROUPING = "'’\xa0\u202f\u2009"
_MISSING = re.compile(
    r"[+-]?(?:nan|inf(?:inity)?)|n/?a|null|none|#[A-Z/0]{3,5}[!?]?", re.IGNORECASE
)
_COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|[A-Z/0]{3,5}[!?])|%|//|!|```)""")
_SUFFIX = r"\s?[A-Za-zµμ%][A-Za-z/^²√]{0,7}"


def _number_pattern(decimal: str, grouped: bool, spaced: bool) -> str:
    point, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    forms = [r"(?:\d+(?:\.\d*)?|\.\d+)" + _EXPONENT + "?"]
    if decimal == ",":
        # A point before an exponent cannot be setting off thousands.
        forms = [rf"(?:\d+(?:,\d+)?|,\d+){_EXPONENT}?", rf"\d\.\d+{_EXPONENT}"]
    marks = _GROUPING + (other if grouped else "") + (" " if spaced else "")
    forms.append(rf"[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+(?:{point}\d+)?")
    return rf"[+-]?(?:{'|'.join(forms)})"


@dataclass
class Dialect:
    delimiter: str | None
    """None for any run of white space."""
    decimal: str = "."
    grouped: bool = True
    """Whether a point or a comma may set off thousands: only once the decimal mark is certain."""
    spaced: bool = False
    """Whether a plain space may: only where something else surely separates the cells."""

    def __post_init__(self) -> None:
        pattern = _number_pattern(self.decimal, self.grouped, self.spaced)
        self._number = re.compile(pattern, re.ASCII)
        self._quantity = re.compile(rf"{pattern}(?:{_SUFFIX})?", re.ASCII)
        grouping = dict.fromkeys(map(ord, "., " + _GROUPING), "")
        self._to_python = grouping | {ord(self.decimal): "."}

    def split(self, line: str) -> list[str]:
        """The line's cells, without quotes, padding, or the empty ones at its end."""
        if self.delimiter is None:
            cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = line.split(self.delimiter)
        cells = [cell.strip().strip("\0\x1a") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str) -> float:
        """The cell's value, or NaN."""
        if not self._number.fullmatch(cell):
            return math.nan
        cell = cell.lower().replace("d", "e")  # Fortran's exponent.
        return float(cell.replace(",", ".") if "e" in cell else cell.translate(self._to_python))

    def is_value(self, cell: str) -> bool:
        """Whether the cell stands where a number belongs, be it "1.5", "1.5 V" or "#N/A"."""
        return bool(self._quantity.fullmatch(cell) or _MISSING.fullmatch(cell))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def detect(lines: list[str]) -> Dialect:
    """The dialect under which most of `lines` is numbers. Raises if two fit and they differ."""
    rows = [line[:2000] for line in lines if re.search(r"\d", line) and not is_comment(line)]
    rows = rows if len(rows) <= 200 else rows[:: len(rows) // 100] + rows[-100:]

    usual = [d for d in ";\t|" if sum(d in row for row in rows) > len(rows) / 2]
    delimiters: list[str | None] = [d for d in ";\t|," if any(d in row for row in rows)]
    dialects = [
        Dialect(d, decimal, spaced=d in usual) for d in (*delimiters, None) for decimal in ".,"
    ]
    scores = [_score(dialect, rows, tabbed="\t" in usual) for dialect in dialects]
    best = dialects[scores.index(max(scores))]
    if best.delimiter is None and not any(len(Dialect(None).split(r)) > 1 for r in rows[-3:]):
        best = Dialect(";", best.decimal)  # One column, whose headings may hold spaces.
    cells = [[cell for cell in best.split(row) if best.is_value(cell)] for row in rows]
    numbers = [cell for row in cells for cell in row]

    if best.delimiter == "," and not any("." in n or "," in n for n in numbers):
        return _commas_only(
            lines, [row for row in rows if all(map(best.is_value, best.split(row)))]
        )
    if any(best.decimal in number for number in numbers):
        return best
    if unclear := next((number for number in numbers if "," in number), None):
        if best.delimiter == ";":  # Semicolons are what the lands of the decimal comma use.
            return replace(best, decimal=",")
        raise DataError(
            f"{unclear!r} could have a decimal comma or a thousands comma: "
            "save the numbers with a decimal point and no grouping"
        )
    return replace(best, decimal=".", grouped=False)


def _score(dialect: Dialect, rows: list[str], *, tabbed: bool) -> tuple[int, float]:
    """How many rows are all numbers, and then how much of the others is."""
    whole, share = 0, 0.0
    for row in rows:
        cells = dialect.split(row)
        valued = sum(len(cell) for cell in cells if dialect.is_value(cell))
        total = sum(map(len, cells))
        whole, share = whole + (valued == total > 0), share + valued / max(total, 1)
    # Spaces would also split a tabbed file's remarks, and find numbers in them.
    return whole, round(share / (2 if tabbed and dialect.delimiter is None else 1), 6)


def _commas_only(lines: list[str], rows: list[str]) -> Dialect:
    """With no point anywhere, "3,25" is two whole numbers, or one with a decimal comma."""
    columns, single = Dialect(",", grouped=False), Dialect(";", ",")
    paired = [row for row in rows if "," in row]
    fraction = next((row for row in paired if re.search(r",0\d|^\s*-0,\d", row)), None)
    if not paired or not all(single.is_value(row.strip()) for row in paired):
        if fraction:
            raise DataError(
                f"commas both separate the columns and mark decimals in {fraction!r:.60}: "
                "save it with semicolons or tabs between columns"
            )
        return columns
    if fraction:
        return single
    firsts = [float(row.split(",")[0] or "nan") for row in paired]
    above = [line for line in lines[: lines.index(rows[0])] if line.strip()]
    if (above and "," in above[-1]) or all(a < b for a, b in pairwise(firsts)):
        return columns
    if above:
        return single
    raise DataError(
        f"{paired[0]!r:.40} could be two columns, or one number with a decimal comma: "
        "add a row of column names"
    )
