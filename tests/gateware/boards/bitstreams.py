"""A .bit file in miniature, and what a Zynq should get of it."""

DATA = bytes.fromhex(32 * "ff" + "000000bb 11220044" + 8 * "ff" + "aa995566 20000000 30020001")
SWAPPED = bytes.fromhex(32 * "ff" + "bb000000 44002211" + 8 * "ff" + "665599aa 00000020 01000230")
HEADER = (
    b"\x00\x09\x0f\xf0\x0f\xf0\x0f\xf0\x0f\xf0\x00\x00\x01"
    b"a\x00\x04top\x00b\x00\x0c7z010clg400\x00c\x00\x0b2026/01/01\x00d\x00\x0912:00:00\x00"
)


def bit_file(data=DATA):
    return HEADER + b"e" + len(data).to_bytes(4) + data
