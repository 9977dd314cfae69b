"""The host's frame parser, against frames that the test builds by itself."""

import random
import zlib

import pytest

from doublewell.contract.frames import MAX_PAYLOAD, OVERHEAD, SYNC, FrameParser
from tests.host.link.rig import Damage


def encoded(kind, tag, payload):
    body = bytes([kind, tag]) + len(payload).to_bytes(2, "little") + payload
    return b"\xd7\x5a" + body + zlib.crc32(body).to_bytes(4, "little")


def awkward(draw, count):
    """Bytes that are full of things that look like the start of a frame."""
    pieces = [SYNC, SYNC[:1], b"\0", b"\xff\x03", SYNC + b"\x90\0\x07\0", draw.randbytes(3)]
    return b"".join(draw.choices(pieces, k=count))[:count]


def fuzz(seed):
    draw = random.Random(seed)
    damage = Damage(draw.choice([0, 1e-3, 1e-2, 0.2]), seed)
    data, whole = b"", []
    for number in range(40):
        size = draw.choice([0, 1, 231, MAX_PAYLOAD, draw.randrange(64)])
        frame = (
            draw.randrange(256),
            number,
            draw.choice([awkward, random.Random.randbytes])(draw, size),
        )
        whole.append(frame)
        data += awkward(draw, draw.choice([0, 0, 1, 9])) + damage(encoded(*frame))
    expected = [frame for frame in whole if encoded(*frame) in data]

    parser, found, fed = FrameParser(), [], 0
    while fed < len(data):
        size = draw.choice([1, 2, 7, 300, 5000])
        found += parser.feed(data[fed : fed + size])
        fed += size
    # A frame that lost its last byte can take the first of the next, once in 256 times.
    missing = [frame for frame in expected if frame not in found]
    assert all(encoded(*whole[tag - 1]) + encoded(*whole[tag])[1:] in data for _, tag, _ in missing)
    assert found == [frame for frame in expected if frame not in missing]

    assert parser.feed(bytes(MAX_PAYLOAD + OVERHEAD)) in ([], whole[-1:])
    if not damage.count:
        used = sum(len(encoded(*frame)) for frame in found)
        assert parser.skipped_bytes == len(data) + MAX_PAYLOAD + OVERHEAD - used


def test_fuzz_finds_every_whole_frame_and_no_other():
    for seed in range(150):
        fuzz(seed)


@pytest.mark.verify
def test_fuzz_at_length():
    for seed in range(150, 8000):
        fuzz(seed)


def test_no_flipped_bit_passes_or_holds_up_the_next_frame():
    good = encoded(0x80, 7, b"word")
    for bit in range(8 * len(good)):
        bad = (int.from_bytes(good, "little") ^ 1 << bit).to_bytes(len(good), "little")
        assert FrameParser().feed(bad + good) == [(0x80, 7, b"word")]


def test_a_frame_is_given_out_with_its_last_byte():
    data, parser = encoded(0x90, 0, SYNC * 9), FrameParser()
    counts = [len(parser.feed(bytes([byte]))) for byte in data]
    assert counts == [0] * (len(data) - 1) + [1]


def test_endless_false_starts_are_not_kept():
    parser, junk = FrameParser(), (SYNC + b"\x90\0\xff\x03") * 500
    for _ in range(20):
        assert parser.feed(junk) == []
    assert 20 * len(junk) - parser.skipped_bytes < MAX_PAYLOAD + OVERHEAD
