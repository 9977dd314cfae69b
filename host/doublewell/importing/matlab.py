"""MATLAB's .mat files, versions 4 to 7.

SciPy reads them, but trusts every size that they declare. So each variable is first unpacked
under a cap, and its elements are checked to fit inside one another.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .arrays import Named, check_count, damage_explained
from .sheet import check_size

_HEADER_BYTES = 128
# The format's codes for the types of elements, and then for the classes of arrays.
_INT32 = 5
_MATRIX = 14
_COMPRESSED = 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_STRUCT = 2
_SPARSE = 5
_NUMERIC = range(6, 16)
_MAX_MATRICES = 100_000

_Order = Literal["little", "big"]


def is_mat_4(start: bytes) -> bool:
    """Version 4 has no signature: it begins with a type, a shape and the length of a name."""
    for order, machine in (("<", 0), (">", 1)) if len(start) >= 20 else ():
        kind, rows, columns, imaginary, name = struct.unpack(f"{order}5i", start[:20])
        known = kind // 100 == 10 * machine and kind // 10 % 10 <= 5 and kind % 10 <= 2
        if known and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < name <= 256:
            return True
    return False


def read_mat(source: Path, limit: int) -> list[Named]:
    from scipy.io.matlab import MatReadError, loadmat

    check_size(source, source.stat().st_size // 8, limit)
    with damage_explained(source):
        content = source.read_bytes()
        try:
            # From memory, version 4 cannot be made to allocate more than it holds.
            plain = io.BytesIO(content) if is_mat_4(content) else _unpacked(source, content, limit)
            variables = loadmat(plain)
        except MatReadError as error:
            raise ValueError(error) from error
    arrays = [a for n, v in variables.items() if not n.startswith("__") for a in _flattened(n, v)]
    check_count(source, len(arrays))
    check_size(source, sum(each.array.size for each in arrays), limit)
    return arrays


def _unpacked(source: Path, packed: bytes, limit: int) -> io.BytesIO:
    """The file with only its numeric arrays and structs, checked and not compressed."""
    content = memoryview(packed)
    if bytes(content[_HEADER_BYTES - 2 : _HEADER_BYTES]) not in (b"IM", b"MI"):
        raise ValueError("its header is incomplete")
    order: _Order = "little" if content[_HEADER_BYTES - 2] == ord("I") else "big"
    elements = []
    for kind, body in _elements(content[_HEADER_BYTES:], order):
        size = len(body)
        if kind == _COMPRESSED:
            size = int.from_bytes(zlib.decompressobj().decompress(body[:1024], 8)[4:], order)
        elements.append((kind, body, size))
        check_count(source, len(elements))
    check_size(source, sum(size for *_, size in elements) // 8, limit)

    unpacked, sizes = io.BytesIO(), list[int]()
    unpacked.write(content[:_HEADER_BYTES])
    for kind, body, size in elements:
        if kind == _COMPRESSED:
            inflated = zlib.decompressobj().decompress(body, size + 8)
            kind, body = next(_elements(memoryview(inflated), order), (0, body))
        if kind != _MATRIX:
            raise ValueError(f"it has a variable of unknown type {kind}")
        if _array_class(body, order) in (_STRUCT, *_NUMERIC):
            _check_matrix(body, order, sizes)
            unpacked.writelines([kind.to_bytes(4, order), len(body).to_bytes(4, order), body])
    check_size(source, sum(sizes), limit)
    unpacked.seek(0)
    return unpacked


def _elements(data: memoryview, order: _Order) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = (int.from_bytes(data[i : i + 4], order) for i in (at, at + 4))
        start = at + 8
        at = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # Up to four bytes share their word with the tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        if start + size > min(len(data), at):
            raise ValueError("a variable is shorter than it declares")
        yield kind, data[start : start + size]


def _array_class(matrix: memoryview, order: _Order) -> int:
    return int.from_bytes(matrix[8:12], order) & 0xFF


def _check_matrix(matrix: memoryview, order: _Order, sizes: list[int]) -> None:
    """Add the number of values of this matrix, and of each inside it, to `sizes`."""
    position = 0
    for position, (kind, body) in enumerate(_elements(matrix, order)):
        if len(sizes) + position > _MAX_MATRICES:
            raise ValueError(f"it nests over {_MAX_MATRICES:,} arrays")
        if kind == _MATRIX and position > 2 and _array_class(matrix, order) not in _NUMERIC:
            _check_matrix(body, order, sizes)
        elif kind not in _PLAIN_TYPES:
            raise ValueError(f"it has an element of unknown type {kind}")
        elif position == 1 and kind == _INT32 and _array_class(matrix, order) != _SPARSE:
            shape = np.frombuffer(body[:128], "<u4" if order == "little" else ">u4")
            sizes.append(math.prod(shape.tolist()))
            if sizes[-1] > len(matrix):
                raise ValueError(f"it declares {sizes[-1]:,} values that it does not hold")
    is_complex = int.from_bytes(matrix[8:12], order) >> 11 & 1
    if _array_class(matrix, order) in _NUMERIC and position != 3 + is_complex:
        raise ValueError("an array lacks its values")


def _flattened(name: str, value: Any) -> Iterator[Named]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value.flat[0][field])
    else:
        yield Named(name, value)
