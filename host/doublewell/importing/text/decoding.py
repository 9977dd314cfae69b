"""From a text file's bytes to whole lines, a block at a time."""

import json
import unicodedata
from collections.abc import Generator
from pathlib import Path

from ...support.errors import DataError

MAX_TEXT_BYTES = 2 << 30
MAX_LINE_CHARACTERS = 32 << 20  # A whole series may lie on one line.
_BLOCK_CHARACTERS = 1 << 18

_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0xFEFF: "", 0x201C: '"', 0x201D: '"', 0x221E: "inf"}
_WIDE = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF01, 0xFF5F)}
_SUBSCRIPTS = {0x2080 + digit: str(digit) for digit in range(10)}
_PLAIN = _TYPOGRAPHY | _WIDE | _SUBSCRIPTS


def blocks(source: Path) -> Generator[str, None, None]:
    """The file's text, in blocks that each end a line, with typographic forms made plain.

    It is read as UTF-8, UTF-16 or UTF-32. Any other byte becomes `labels.UNREADABLE`.
    """
    if (size := source.stat().st_size) > MAX_TEXT_BYTES:
        raise DataError(
            f"{source} is {size / 2**30:.1f} GiB, over the limit of {MAX_TEXT_BYTES >> 30} GiB "
            "for text: save a part of it"
        )
    with source.open("rb") as raw:
        encoding = json.detect_encoding(raw.read(4))
    with source.open(encoding=encoding, errors="replace") as file:
        first = True
        while text := file.read(_BLOCK_CHARACTERS):
            if first and sum(text.count(chr(code), 0, 4096) for code in range(9)) > 2:
                raise DataError(
                    f"{source} is a binary file of an unknown kind. What can be read is text, "
                    ".npy, .npz, HDF5, .mat, WAV, TDMS and .xlsx"
                )
            if len(rest := file.readline(MAX_LINE_CHARACTERS)) == MAX_LINE_CHARACTERS:
                raise DataError(
                    f"{source} has a line over the limit of {MAX_LINE_CHARACTERS >> 20} MiB: "
                    "save one sample a row"
                )
            first, text = False, text + rest
            yield made_plain(text)


def made_plain(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN)
