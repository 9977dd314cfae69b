"""From a text file's bytes to whole lines, a block at a time."""

import codecs
import unicodedata
from collections.abc import Generator
from pathlib import Path

from ...support.errors import DataError

MAX_TEXT_BYTES = 2 << 30
MAX_LINE_CHARACTERS = 32 << 20  # A whole series may lie on one line.
_BLOCK_CHARACTERS = 1 << 18

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 are read as Windows-1252. Only headings depend on it, for µ and ².
_LEGACY = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0xFEFF: "", 0x201C: '"', 0x201D: '"', 0x221E: "inf"}
_WIDE = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF01, 0xFF5F)}
_SUBSCRIPTS = {0x2080 + digit: str(digit) for digit in range(10)}
_PLAIN = _LEGACY | {0xDC96: "-"} | _TYPOGRAPHY | _WIDE | _SUBSCRIPTS


def blocks(source: Path) -> Generator[str, None, None]:
    """The file's text, in blocks that each end a line, with typographic forms made plain."""
    if (size := source.stat().st_size) > MAX_TEXT_BYTES:
        raise DataError(
            f"{source} is {size / 2**30:.1f} GiB, over the limit of {MAX_TEXT_BYTES >> 30} GiB "
            "for text: save a part of it"
        )
    encoding = _encoding(source)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with source.open(encoding=encoding, errors=errors) as file:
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


def _encoding(source: Path) -> str:
    with source.open("rb") as file:
        start = file.read(512)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = (start[offset::2].count(0) / len(start) for offset in (0, 1))
    if max(even, odd) > 0.4 and min(even, odd) < 0.05:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
