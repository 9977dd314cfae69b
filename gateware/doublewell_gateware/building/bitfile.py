"""Xilinx's .bit files, and the .bit.bin form that a Zynq's Linux loads."""

from array import array
from io import BytesIO
from pathlib import Path

from doublewell.support.errors import DataError

__all__ = ["write_bit_bin"]

_PREAMBLE = bytes.fromhex("0009 0ff00ff00ff00ff000 0001")
_TEXT_KEYS = (b"a", b"b", b"c", b"d")  # design, part, date, time
_SYNC_WORD = bytes.fromhex("aa995566")
_SYNC_WITHIN = 256


def write_bit_bin(bit: Path) -> Path:
    """Write NAME.bit.bin beside NAME.bit: no header, and each word's bytes reversed."""
    try:
        words = array("I", _payload(bit.read_bytes()))
    except ValueError as error:
        raise DataError(f"{bit} is not a whole Xilinx bitstream: {error}") from None
    words.byteswap()
    result = bit.with_name(bit.name + ".bin")
    result.write_bytes(words.tobytes())
    return result


def _payload(content: bytes) -> bytes:
    file = BytesIO(content)
    if file.read(len(_PREAMBLE)) != _PREAMBLE:
        raise ValueError("it does not start like one")
    while (key := file.read(1)) in _TEXT_KEYS:
        file.read(int.from_bytes(file.read(2)))
    if key != b"e":
        raise ValueError("its header is damaged")
    length = int.from_bytes(file.read(4))
    payload = file.read()
    if len(payload) != length or length % 4:
        raise ValueError(f"it has {len(payload)} bytes of data, and its header says {length}")
    if payload.find(_SYNC_WORD, 0, _SYNC_WITHIN) % 4:
        raise ValueError("it has no sync word")
    return payload
