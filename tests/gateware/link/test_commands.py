"""The command handler, with a framer for its replies, against the protocol."""

import struct
from random import Random

from amaranth import Module
from amaranth.hdl import Elaboratable
from amaranth.lib import wiring
from hypothesis import given

from doublewell.contract.frames import ENTRY, MAX_PAYLOAD, SYNC, Frame, Kind, command
from doublewell_gateware.arithmetic import delayed
from doublewell_gateware.link.commands import READ_LATENCY, CommandHandler
from doublewell_gateware.link.framer import Framer
from tests.gateware.bench import bench, handshake, high, taken
from tests.gateware.stimuli import coin, examples, randoms, with_gaps

SCRAMBLE = 0x01030507


class Responder(Elaboratable):
    """Each address reads as a multiple of itself."""

    def __init__(self):
        self.handler, self.framer = CommandHandler(), Framer(sources=1)

    def elaborate(self, platform):
        m = Module()
        m.submodules += self.handler, self.framer
        wiring.connect(m, self.handler.reply, self.framer.packets[0])
        word = delayed(m, self.handler.read_address * SCRAMBLE, READ_LATENCY, "word")
        m.d.comb += self.handler.read_word.eq(word)
        return m


def protocol(frames):
    """The replies to frames that passed their check, and the entries of each write that is done."""
    greeted, last_tag, replies, commits = False, None, b"", []
    for kind, tag, payload in frames:
        greeted |= kind == Kind.HELLO
        answer, words = Kind.REPLY, []
        if not greeted:
            answer = Kind.WAS_RESET
        elif kind in (Kind.HELLO, Kind.READ):
            address, count = ENTRY.unpack(payload[-ENTRY.size :].rjust(ENTRY.size, b"\0"))
            words = [(address + i) % 2048 * SCRAMBLE % 2**32 for i in range(count % 256)]
        elif kind != Kind.WRITE:
            answer = Kind.UNKNOWN
        elif tag != last_tag:
            whole = len(payload) - len(payload) % ENTRY.size
            commits.append(list(ENTRY.iter_unpack(payload[:whole])))
        last_tag = tag
        replies += bytes(Frame(answer, tag, struct.pack(f"<{len(words)}I", *words)))
    return replies, commits


def check(rng, frames, data):
    replies, commits = protocol(frames)
    cycles = 3 * len(data) + 5 * len(replies) + 30 * len(frames)
    writes = [f"handler.writes.{name}" for name in ("address", "word", "valid")]
    seen = bench(Responder).trace(
        cycles,
        {"framer.tx.ready": coin(rng, cycles, 0.7)},
        [*handshake("framer.tx"), *writes, "handler.commit", "handler.heard"],
        send={"handler.rx": with_gaps(rng, data)},
    )
    assert bytes(taken(seen, "framer.tx")) == replies
    assert len(high(seen["handler.heard"])) == len(frames)

    done, staged = [], []
    for *entry, valid, commit in zip(*(seen[n] for n in [*writes, "handler.commit"]), strict=True):
        if commit:
            done, staged = [*done, staged], []
        staged += [tuple(entry)] * valid
    assert (done, staged) == (commits, [])


def any_frame(rng):
    kind = rng.choice([Kind.HELLO, Kind.READ, *[Kind.WRITE] * 3, rng.randrange(6, 256)])
    payload = rng.randbytes(rng.choice([0, 6, 12, rng.randrange(26)]))
    if kind in (Kind.HELLO, Kind.READ):
        entry = ENTRY.pack(rng.getrandbits(16), rng.randrange(4))
        payload = rng.choice([b"", entry, entry, entry[1:], payload + entry])
    return Frame(kind, rng.randrange(3), payload)


@examples(20)
@given(rng=randoms)
def test_good_frames_among_damaged_ones_with_stalls_on_both_sides(rng):
    frames, data = [any_frame(rng) for _ in range(8)], b""
    for frame in frames:
        damaged = bytearray(bytes(any_frame(rng)))
        damaged[rng.choice([2, 3, *range(6, len(damaged))])] ^= 1 << rng.randrange(8)
        too_long = SYNC + bytes([Kind.WRITE, 9, 0, 4])
        data += rng.choice([b"", damaged, damaged, too_long, SYNC[:1], b"\0\x5a"]) + bytes(frame)
    check(rng, frames, data)


def test_the_longest_command_and_the_longest_reply():
    rng = Random(0)
    frames = [Frame(Kind.HELLO, 0, ENTRY.pack(200, 255))]
    frames.append(Frame(Kind.WRITE, 1, rng.randbytes(MAX_PAYLOAD)))
    check(rng, frames, b"".join(map(bytes, frames)))


def test_a_write_that_is_sent_again_is_answered_twice_and_done_once():
    write = Frame(Kind.WRITE, 1, ENTRY.pack(0x60, 4))
    frames = [Frame(Kind.HELLO, 0, b""), write, write]
    assert protocol(frames) == (
        b"".join(command(Kind.REPLY, tag, []) for tag in (0, 1, 1)),
        [[(0x60, 4)]],
    )
    check(Random(0), frames, b"".join(map(bytes, frames)))
