"""Damaged frames and noise into the compiled gateware's parser."""

import zlib
from random import Random

import pytest

from doublewell.contract.frames import (
    CHECK,
    ENTRY,
    HEADER,
    MAX_PAYLOAD,
    OVERHEAD,
    PADDING,
    SYNC,
    Frame,
    FrameParser,
    Kind,
    command,
)
from doublewell.contract.registers import SECTIONS, entries
from tests.gateware.device.compiled import Compiled

WRITABLE = [section for section in SECTIONS if section.writable]
# These would make the device speak unasked, or do not read back.
TARGETS = [r for s in WRITABLE for r in s.values() if r.name != "stream_enable" and not r.is_action]


def any_codes(rng, count):
    return {r.name: r.format.from_bits(rng.getrandbits(32)) for r in rng.choices(TARGETS, k=count)}


def damaged(rng, frame):
    data = bytearray(frame)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.choice([rng.randrange(HEADER.size), rng.randrange(len(data) + 1), len(data) - 1])
        span = slice(at, at + rng.choice([1, 1, 2, ENTRY.size]))
        flipped = bytes(byte ^ 1 << rng.randrange(8) for byte in data[span])
        inserted = rng.choice([SYNC, SYNC[:1], rng.randbytes(1), b"\0", b"\xff"]) + data[span]
        data[span] = rng.choice([flipped, b"", data[span] * 2, inserted])
    return bytes(data)


def rubbish(rng):
    size = rng.choice([0, 1, 1, 3, 10, MAX_PAYLOAD // ENTRY.size])
    frame = command(Kind.WRITE, rng.getrandbits(8), entries(any_codes(rng, size)))
    length = rng.choice([0, 1, MAX_PAYLOAD, MAX_PAYLOAD + 1, 0xFFFF, rng.getrandbits(10)])
    return rng.choice(
        [
            *[damaged(rng, frame)] * 4,
            frame[: rng.randrange(len(frame))],
            HEADER.pack(SYNC, Kind.WRITE, 0, length) + frame[HEADER.size :],
            bytes(rng.choices([*SYNC, 0, 0xFF, Kind.WRITE], k=rng.randrange(40))),
            rng.randbytes(rng.randrange(200)),
        ]
    )


def holds_a_good_frame(data):
    for start in (at for at in range(len(data) - OVERHEAD + 1) if data.startswith(SYNC, at)):
        length = HEADER.unpack_from(data, start)[-1]
        end = start + HEADER.size + length
        check = CHECK.pack(zlib.crc32(data[start + len(SYNC) : end]))
        if length <= MAX_PAYLOAD and data.startswith(check, end):
            return True
    return False


@pytest.mark.parametrize("rounds", [500, pytest.param(8000, marks=pytest.mark.verify)])
def test_rubbish_changes_no_register_and_the_padding_always_ends_it(rounds):
    rng, device = Random(rounds), Compiled()
    expected = device.read(*WRITABLE)
    while rounds:
        data = b"".join(rubbish(rng) for _ in range(rng.randint(1, 4))) + PADDING
        if holds_a_good_frame(data):
            continue
        # The good write would also commit anything that the rubbish had left staged.
        codes = any_codes(rng, 1)
        good = device.frame(Kind.WRITE, entries(codes))
        assert device.exchange(data + good) == command(Kind.REPLY, good[3], []), data.hex()
        expected |= codes
        assert device.read(*WRITABLE) == expected, data.hex()
        rounds -= 1


def test_no_single_bit_of_a_write_can_be_wrong():
    device = Compiled()
    before = device.read(*WRITABLE)
    frame = command(Kind.WRITE, 99, entries({"enable": 1, "v1": 1000}))
    for bit in range(8 * len(frame)):
        flipped = (int.from_bytes(frame, "little") ^ 1 << bit).to_bytes(len(frame), "little")
        assert device.exchange(flipped + PADDING) == b""
    assert device.read(*WRITABLE) == before
    device.exchange(frame)
    assert device.read(*WRITABLE) == before | {"enable": 1, "v1": 1000}


@pytest.mark.parametrize("cut", range(1, HEADER.size + 2))
def test_the_padding_ends_the_longest_frame_wherever_it_was_cut(cut):
    device = Compiled()
    start = bytes(Frame(Kind.WRITE, 99, bytes(MAX_PAYLOAD)))[:cut]
    assert device.exchange(start + PADDING + command(Kind.READ, 7, [])) == command(
        Kind.REPLY, 7, []
    )


def test_every_frame_that_passes_its_check_gets_one_answer():
    rng, device = Random(0), Compiled()
    for tag in range(200):
        kind = rng.choice([Kind.HELLO, Kind.READ, rng.randrange(Kind.WRITE + 1, 256)])
        frame = Frame(kind, tag, rng.randbytes(rng.choice([rng.randrange(13), MAX_PAYLOAD])))
        said = device.exchange(bytes(frame))
        [reply] = FrameParser().feed(said)
        answer = Kind.REPLY if kind < Kind.WRITE else Kind.UNKNOWN
        assert (reply.kind, reply.tag, bytes(reply)) == (answer, tag, said)
