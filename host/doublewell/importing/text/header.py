"""What the lines above the data say: the columns' names and units, and the sample rate."""

import re
from itertools import pairwise, zip_longest
from pathlib import Path

from ...support.errors import DataError
from ..labels import (
    UNREADABLE,
    is_unit,
    plain,
    rates_in_prose,
    role,
    rounding,
    split_label,
    stated_rate,
)
from ..sheet import Column, Sheet
from .dialect import Dialect, is_comment
from .layout import Layout

_SPACED_LABEL = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]))?|\S+')
_LISTING = re.compile(r"\s*(?:channels|columns|fields|labels|names|units)\s*[:=]\s*", re.IGNORECASE)
_SINGLE_QUOTED = re.compile(r"(?<![^\s,;])'([^']*)'(?![^\s,;])")
_QUANTITY = re.compile(r"([+-]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s*([^\s\d]*)")
_AXIS_UNIT_KEYS = ("horizontal units", "hunit", "x unit label", "x units")
_SIGNAL_UNIT_KEYS = ("vertical units", "vunit", "y unit label", "y units")


def read_header(source: Path, lines: list[str], dialect: Dialect, layout: Layout) -> Sheet:
    """The stated rate, and an empty `Column` for each that the file uses."""
    above = [_uncommented(line) for line in lines[: layout.start] if re.search(r"\w", line)]
    labels = _labels(above, dialect, layout)
    labels += [("", "")] * (len(layout.typical) - len(labels))
    columns = [Column(i + 1, name, unit) for i, (name, unit) in enumerate(labels)]
    # Rigol heads its row numbers "Sequence", and pandas leaves them without a heading.
    unheaded = not any(labels[0]) and any(labels[-1])
    if layout.typical[0].isdigit() and (unheaded or columns[0].unit.lower() == "sequence"):
        columns[0].name, columns[0].unit = "index", ""

    beside = lines[layout.start : layout.start + 20] if not layout.typical[0] else []
    rows = [dialect.split(line[:2000]) for line in above[-200:]]
    rows += [dialect.split(line)[: layout.numeric[0]] for line in beside]
    _add_keyed_units(rows, [columns[i] for i in layout.numeric])
    sheet = Sheet(source, columns)
    _add_rate(sheet, rows, above[-200:], dialect)
    _add_channel_rates(columns, rows, dialect)
    return sheet


def _uncommented(line: str) -> str:
    return line.lstrip(" #%/!") if is_comment(line) and not re.match(r"#[,;\t]", line) else line


def _labels(above: list[str], dialect: Dialect, layout: Layout) -> list[tuple[str, str]]:
    rows = [cells for line in above[-50:] if (cells := _heading_cells(line, dialect, layout))]
    if not rows:
        cells = dialect.split(above[-1]) if above else []
        words = not any(map(dialect.is_value, cells))
        if words and len(cells) > 1 and role(*split_label(cells[0])) != "signal":
            raise DataError(
                f"its header names {len(cells)} columns, but its rows have {len(layout.typical)}. "
                "Are there commas inside the numbers?"
            )
        return []

    def heads_an_axis(cells: list[str]) -> bool:
        """Whether these head an axis, unlike a key and its value."""
        axis = any(role(*split_label(cell)) != "signal" for cell in cells)
        names = [re.sub(r"(?<=[^\W\d]) \d{1,3}\b(?![.,:])", "", cell) for cell in cells[1:]]
        return axis and not any(re.search(r"[:=]|(?:^|\s)[+-]?\d", name) for name in names)

    def only_units(cells: list[str]) -> bool:
        held = [cells[i] for i in layout.numeric if i < len(cells) and cells[i]]
        return all(is_unit(cell) or not split_label(cell)[0] for cell in held)

    # Remarks may come between the headings and the data, and happen to have as many words.
    last = len(rows) - 1
    certain = rows[last][0] == "X_Value" or any(split_label(cell)[1] for cell in rows[last])
    if len(layout.typical) > 1 and not certain:
        last = max(
            (i for i, row in enumerate(rows) if heads_an_axis(row) or (i and only_units(row))),
            default=last,
        )
    _check_lined_up(rows[last], layout)
    if not only_units(rows[last]):
        return [split_label(cell) for cell in rows[last]]
    if last:
        _check_lined_up(rows[last - 1], layout)
    units = [split_label(f"({cell})" if is_unit(cell) else cell)[1] for cell in rows[last]]
    names = [split_label(cell) for cell in rows[last - 1]] if last else []
    names += [("", "")] * (len(units) - len(names))
    units += [""] * (len(names) - len(units))
    return [(name, unit or own) for (name, own), unit in zip(names, units, strict=True)]


def _heading_cells(line: str, dialect: Dialect, layout: Layout) -> list[str] | None:
    """The line as one heading a column, by the data's separator or else by any other."""
    line, width = line[:20_000], len(layout.typical)
    if listing := _LISTING.match(line):
        line = line[listing.end() :]
    line = _SINGLE_QUOTED.sub(r'"\1"', line)
    cells = dialect.split(line)
    if dialect.delimiter == "\t":
        cells = _lined_up(cells, layout)
    if dialect.delimiter is None or len(cells) <= layout.numeric[-1]:
        splits = [Dialect(delimiter).split(line) for delimiter in "\t;,"]
        splits += [re.split(r"\s{2,}", line.strip()), _SPACED_LABEL.findall(line)]
        splits.append(_words_with_units(line))
        fitting = ([c.strip('"') for c in split] for split in splits if len(split) == width)
        # A row of units may leave out the columns that have none.
        cells = next(fitting, cells if dialect.delimiter and all(map(is_unit, cells)) else [])
    if not cells or rates_in_prose(cells[0]):
        return None
    numbered = any(dialect.is_value(cells[i]) for i in layout.numeric if i < len(cells))
    if numbered and cells[0] and (role(*split_label(cells[0])) == "signal" or "." in cells[-1]):
        return None  # A key and its value. Keysight's "x-axis,1,2" is a heading.
    return cells


def _is_shifted(cells: list[str], layout: Layout) -> bool:
    """Whether a heading stands over nothing, while a column of numbers has none."""
    pairs = list(zip_longest(cells, layout.typical, fillvalue=""))
    # pandas leaves its row numbers without a heading.
    bare = any(not pairs[i][0] for i in layout.numeric if i or not layout.typical[0].isdigit())
    return bare and any(heading and not cell for heading, cell in pairs)


def _lined_up(cells: list[str], layout: Layout) -> list[str]:
    """Headings that were spaced with tabs to suit the eye, each put over its own column."""
    headings = list(filter(None, cells))
    if not _is_shifted(cells, layout) or len(headings) != sum(map(bool, layout.typical)):
        return cells
    return [headings.pop(0) if cell else "" for cell in layout.typical]


def _check_lined_up(cells: list[str], layout: Layout) -> None:
    if _is_shifted(cells, layout):
        headings = list(filter(None, cells))
        raise DataError(
            f"its {len(headings)} headings ({', '.join(headings):.80}) do not stand over its "
            f"{sum(map(bool, layout.typical))} columns: put one heading over each"
        )


def _words_with_units(line: str) -> list[str]:
    labels: list[str] = []
    for word in line.split():
        labels.append(f"{labels.pop()} {word}" if labels and is_unit(word) else word)
    return labels


def _add_keyed_units(rows: list[list[str]], columns: list[Column]) -> None:
    for key, *values in filter(None, rows):
        # Siglent writes "CH1:V".
        units = [split_label(f"({value.rpartition(':')[2]})")[1] for value in values if value]
        if not units or not (is_unit(units[0]) or units[0] == ""):
            continue
        if plain(key) in _AXIS_UNIT_KEYS and len(columns) > 1 and not columns[0].unit:
            if columns[0].role != "counter" and not columns[0].name.upper().startswith("CH"):
                columns[0].unit = units[0]
        elif plain(key) in _SIGNAL_UNIT_KEYS:
            for column, unit in zip(columns[-len(units) :], units, strict=False):
                column.unit = column.unit or unit


def _add_rate(sheet: Sheet, rows: list[list[str]], lines: list[str], dialect: Dialect) -> None:
    pairs = [(row[0], " ".join(row[1:3] if is_unit(row[-1]) else row[1:2])) for row in rows if row]
    # Rigol puts "Increment" above its value, or "tInc = 1e-6" among the headings.
    for upper, lower in pairwise(rows):
        if "Increment" in upper[2:]:
            pairs += zip(upper, lower, strict=False)
    pairs += [pair for line in lines for pair in rates_in_prose(line[:2000].replace("_", " "))]
    grouping = ",." if dialect.decimal == "," else ","
    for key, text in pairs:
        if UNREADABLE in key + text and stated_rate(split_label(key)[0], 2.0):
            sheet.unreadable_rate = f"{key} {text}"
            continue
        if not (match := _QUANTITY.fullmatch(text.strip())):
            continue
        # "50,000" could be fifty or fifty thousand, and so could "50.000" among decimal commas.
        if re.fullmatch(rf"[1-9]\d{{0,2}}[{grouping}]\d{{3}}", match[1]):
            continue
        value = Dialect(None, grouped=False).number(match[1].replace(",", "."))
        if rate := stated_rate(key, value, match[2]):
            sheet.rate, sheet.rate_rounding = rate, rounding(match[1], rate)
            return


def _add_channel_rates(columns: list[Column], rows: list[list[str]], dialect: Dialect) -> None:
    """LabVIEW gives each channel's step above its column. Mostly they are all the same."""
    steps = next((row[1:] for row in rows if row[:1] == ["Delta_X"]), [])
    rates = [stated_rate("dt", dialect.number(step)) for step in steps]
    first = next(filter(None, rates), None)
    for column, step, rate in zip(columns[1:], steps, rates, strict=False):
        if rate and rate != first:
            column.rate, column.rate_rounding = rate, rounding(step, rate)
