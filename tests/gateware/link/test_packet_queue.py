import pytest
from hypothesis import given

from doublewell.contract.frames import STREAM_WORD_BYTES, Frame, Kind
from doublewell_gateware.link.packet_queue import WORD_BITS, PacketQueue
from tests.gateware.bench import bench, high, pulses
from tests.gateware.link.framed import Framed, received
from tests.gateware.stimuli import coin, examples, randoms

DEPTH = 16


def queue_of(words):
    queue = PacketQueue(kind=Kind.MARK, words=words, depth=DEPTH)
    return Framed(queue, queue.packets)


@pytest.mark.parametrize("words", [2, 4, 5])
@examples(6)
@given(rng=randoms)
def test_a_packet_is_sent_whole_or_reported_dropped(words, rng):
    written, firsts, lasts, packets, cycle = {}, [], [], [], 0
    while len(packets) < 25:
        length = words if rng.random() < 0.8 else rng.randrange(1, words)
        packet = [rng.getrandbits(WORD_BITS) for _ in range(length)]
        firsts.append(cycle)
        for word in packet:
            written[cycle] = word
            cycle += rng.choice([1, 1, 3])
        if length == words:
            lasts.append(max(written))
            packets.append(b"".join(w.to_bytes(STREAM_WORD_BYTES, "little") for w in packet))
            cycle = lasts[-1] + rng.choice([4, 4, 4, 100])
    stall = lasts[DEPTH // words + 1]
    ready = [0] * stall + coin(rng, cycle, 0.7)[stall:] + [1] * 30 * DEPTH
    inputs = {"source.write": pulses(*written), "source.word": written, "tx.ready": ready}
    inputs |= {"source.first": pulses(*firsts), "source.last": pulses(*lasts)}
    seen = bench(queue_of, words=words).trace(len(ready), inputs, [*Framed.TX, "source.dropped"])

    dropped = [lasts.index(cycle - 1) for cycle in high(seen["source.dropped"])]
    assert dropped[0] == DEPTH // words
    kept = [packet for number, packet in enumerate(packets) if number not in dropped]
    assert received(seen) == [Frame(Kind.MARK, 0, packet) for packet in kept]
