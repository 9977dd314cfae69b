from hypothesis import given

from doublewell.contract.frames import Frame, FrameParser
from doublewell_gateware.link.framer import Framer
from tests.gateware.bench import bench
from tests.gateware.stimuli import examples, randoms

SOURCES = 3


@examples(15)
@given(rng=randoms)
def test_frames_leave_whole_and_by_priority_whatever_stalls(rng):
    lengths = [0, 1, 2, 7, 20]
    queues = [
        [Frame(rng.getrandbits(8), rng.getrandbits(8), rng.randbytes(n)) for n in lengths]
        for _ in range(SOURCES)
    ]
    for queue in queues:
        rng.shuffle(queue)
    framer, sent, accepted = bench(Framer, sources=SOURCES), bytearray(), []
    tx, sources = framer["tx"], framer["packets"]
    total = sum(len(bytes(frame)) for queue in queues for frame in queue)

    async def script(ctx):
        offers, payloads, stalled = [None] * SOURCES, [b""] * SOURCES, None
        offered = []
        for _ in range(20 * total):
            offered.append([offer is not None for offer in offers])
            for i, source in enumerate(sources):
                if ctx.get(source.accepted):
                    assert offered[-2].index(True) == i
                    accepted.append(offers[i])
                    offers[i], payloads[i] = None, offers[i].payload
                elif queues[i] and not offers[i] and not payloads[i] and rng.random() < 0.02:
                    offers[i] = queues[i].pop()
                    ctx.set(source.kind, offers[i].kind)
                    ctx.set(source.tag, offers[i].tag)
                    ctx.set(source.length, len(offers[i].payload))
                ctx.set(source.offered, offers[i] is not None)
                if payloads[i]:
                    ctx.set(source.bytes.valid, valid := rng.random() < 0.7)
                    ctx.set(source.bytes.payload, payloads[i][0])
                    payloads[i] = payloads[i][valid and ctx.get(source.bytes.ready) :]

            ctx.set(tx.ready, ready := rng.random() < 0.7)
            _, _, valid, byte = await ctx.tick().sample(tx.valid, tx.payload)
            assert stalled is None or (valid, byte) == (1, stalled)
            stalled = byte if valid and not ready else None
            sent.extend([byte] * (valid and ready))
            if len(sent) == total:
                return

    framer.run(script)
    assert not any(queues)
    assert sent == b"".join(map(bytes, accepted))
    assert FrameParser().feed(bytes(sent)) == accepted
