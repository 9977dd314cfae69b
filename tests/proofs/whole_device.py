"""What is proved of the whole device, for any bytes on its link and any words from its ADC."""

import zlib
from dataclasses import replace

from amaranth import Cat, Mux, Signal

from doublewell.contract.frames import (
    CHECK,
    CRC_POLYNOMIAL,
    HEADER,
    MAX_PAYLOAD,
    OVERHEAD,
    SYNC,
    Kind,
    command,
)
from doublewell.contract.registers import LOOP, REGISTERS, SECTIONS
from doublewell.contract.timing import SETTLE
from doublewell_gateware.device import DeviceLogic
from tests.gateware.device.session import CONFIG
from tests.proofs.prover import Proof

WRITABLE = [section for section in SECTIONS if section.writable]
FREE_BLOCKS = [
    "cantilever",
    "streamer",
    "capturer",
    "framer",
    "player",
    "interpolator",
    "controls",
    "news",
    "meter",
    "conditions",
    "bath",
    "processor",
    "reporter",
    "events",
    "lowpass",
    "corrector",
    "straightener",
    "observer",
    "table",
]
FREE = [*(f"c:{name}" for name in FREE_BLOCKS), "*.commands*/t:$memrd_v2"]
ANY_CHECK = "*.commands*/w:crc"
"""Lets any frame pass, or fail."""
RESIDUE = zlib.crc32(CHECK.pack(zlib.crc32(b""))) ^ 0xFFFFFFFF
HEADER_STATES = ["hunt", "sync", "kind", "tag", "length", "length high"]
SETTLE_STATE_CYCLES = SETTLE + 4


class DeviceProof(Proof):
    def __init__(self, sections, *, depth, free=(), dac_bits=14):
        """It comes with the lemmas that nothing of `sections` is left staged between frames."""
        super().__init__(
            DeviceLogic(replace(CONFIG, dac_bits=dac_bits)), depth=depth, free=[*FREE, *free]
        )
        self.registers = self.block.core.registers
        self.values = {name: self.registers.values[name] for s in sections for name in s}
        self.staged = {name: self.inner(f"staged_{name}") for name in self.values}

        left = self.handler("left")
        self.lemma((left >= 1) & (left <= SETTLE_STATE_CYCLES), when=self.state("settle"))
        replaying = self.state("replay", "finish") & self.handler("is_write")
        writing = replaying | self.state("settle") & (left > SETTLE_STATE_CYCLES - 3)
        for name, value in self.values.items():
            self.lemma(self.staged[name] == value, when=~writing)
            if REGISTERS[name].is_action:
                self.lemma(value == 0, when=~self.state("settle"))
        pipeline = [self.handler("loaded") & ~self.state("replay", "finish"), self.registers.commit]
        pipeline += [self.registers.writes.valid, self.registers.changing]
        pipeline += [self.inner(f"{n}_{s.base:x}") for s in sections for n in ("written", "commit")]
        self.lemma(Cat(pipeline) == 0, when=~writing & ~self.state("replay", "finish"))

    def hints(self):
        """The link sends a greeting and then two entries, whose words and checks are free."""
        rx, sent, hints = self.block.rx, Signal(8), []
        self.m.d.sync += sent.eq(sent + rx.ready)
        hello, write = command(Kind.HELLO, 0, []), command(Kind.WRITE, 1, [(0, 0), (0, 0)])
        for start, frame in ((0, hello), (len(hello), write)):
            for place, byte in enumerate(frame[: HEADER.size], start):
                hints.append((sent != place) | (rx.payload == byte))
        return [*hints, rx.valid == (sent < len(hello + write))]

    def handler(self, name):
        return self.inner(name, "core.commands")

    def state(self, *names):
        state = self.handler("fsm_state")
        codes = {state.decoder(code).partition("/")[0]: code for code in range(2 ** len(state))}
        return state.matches(*(codes[name] for name in names))


def safe_output(dac_bits=14):
    proof = DeviceProof([LOOP], depth=2 * SETTLE + 6, free=[ANY_CHECK], dac_bits=dac_bits)
    device, past, changing = proof.block, proof.past, proof.registers.changing
    path = device.core.path
    enable, above, below = (
        past(proof.values[name], SETTLE + 1) for name in ("enable", "limit_above", "limit_below")
    )
    word = device.dac.payload << 16 - dac_bits
    for output in (word, path.dac.payload):
        proof.claim("limits", (output <= above) & (output >= -below))
        proof.claim("off", output == 0, when=~enable | past(path.tripped))
    proof.claim("off", enable == 0, when=~past(1, SETTLE + 1))

    for name, value in proof.values.items():
        proof.claim("rest", past(changing), when=proof.changed(value))
        proof.lemma(proof.inner("touched") | changing, when=proof.staged[name] != value)
    recent = [past(changing, age + 2) for age in range(SETTLE)]
    proof.claim("rest", ~proof.changed(path.dac.payload) | past(path.tripped), when=Cat(recent))
    proof.claim("held", ~proof.changed(device.well), when=Cat(recent[:3]))
    proof.claim("held", past(path.tripped) | ~path.tripped, when=Cat(recent[:3]))
    return proof


def checked_frames():
    """A second parser, written from the frame's layout, watches the bytes that the device takes."""
    proof = DeviceProof(WRITABLE, depth=6)
    m, rx = proof.m, proof.block.rx
    place, length = Signal(range(MAX_PAYLOAD + OVERHEAD)), Signal(range(MAX_PAYLOAD + 1))
    crc, passed = Signal(32), Signal()
    following = crc ^ rx.payload
    for _ in range(8):
        before, following = following, Signal(32)
        m.d.comb += following.eq(before >> 1 ^ Mux(before[0], CRC_POLYNOMIAL, 0))

    with m.If(rx.ready):
        m.d.sync += passed.eq(0)
    with m.If(rx.ready & rx.valid):
        m.d.sync += [place.eq(place + 1), crc.eq(following)]
        with m.If((place == 1) & (rx.payload == SYNC[1])):
            m.d.sync += crc.eq(0xFFFFFFFF)
        with m.Elif(place < len(SYNC)):
            m.d.sync += place.eq(rx.payload == SYNC[0])
        with m.Elif(place == HEADER.size - 2):
            m.d.sync += length.eq(rx.payload)
        with m.Elif(place == HEADER.size - 1):
            m.d.sync += length.eq(whole := Cat(length[:8], rx.payload))
            with m.If(whole > MAX_PAYLOAD):
                m.d.sync += place.eq(0)
        with m.Elif(place == length + OVERHEAD - 1):
            m.d.sync += [place.eq(0), passed.eq(following == RESIDUE)]

    # `passed` lasts from the end of a good frame until the device listens again.
    writes = proof.registers.writes.valid | proof.registers.commit
    proof.claim("checked", passed, when=writes | proof.handler("heard"))
    for name, value in proof.values.items():
        proof.claim(
            "checked", passed, when=proof.changed(value) | proof.changed(proof.staged[name])
        )

    handler, state = proof.handler, proof.state
    for number, name in enumerate(HEADER_STATES):
        proof.lemma(place == number, when=state(name))
    proof.lemma(handler("length")[:8] == length[:8], when=state("length high"))
    to_come = length + HEADER.size - place
    proof.lemma(place >= HEADER.size, when=state("payload", "check"))
    proof.lemma((handler("left") == to_come) & (to_come > 0), when=state("payload"))
    proof.lemma(handler("count") == 0, when=state("payload"))
    proof.lemma((handler("count") == -to_come) & (-to_come < CHECK.size), when=state("check"))
    proof.lemma(handler("crc") == crc, when=place >= len(SYNC))
    proof.lemma(place == 0, when=~rx.ready)
    proof.lemma(passed == (~state("judge") | (handler("crc") == RESIDUE)), when=~rx.ready)
    proof.lemma(state("dispatch"), when=handler("heard"))
    return proof


def whole_writes():
    proof = DeviceProof(WRITABLE, depth=6, free=[ANY_CHECK])
    m, past = proof.m, proof.past
    writes, commit = proof.registers.writes, proof.registers.commit
    for register in (register for section in WRITABLE for register in section.values()):
        value, pulse = proof.values[register.name], register.is_action
        last_written = Signal.like(value)
        with m.If(writes.valid & (writes.address == register.address)):
            m.d.sync += last_written.eq(writes.word)
        if pulse:
            with m.Elif(commit):
                m.d.sync += last_written.eq(0)
        otherwise = 0 if pulse else past(value)
        landed = Mux(past(commit, 2), past(last_written, 2), otherwise)
        proof.claim(f"one edge of {register.name}", value == landed)
        proof.lemma(proof.staged[register.name] == past(last_written))

    committed = Signal()
    m.d.sync += committed.eq(~proof.block.rx.ready & (committed | commit))
    proof.claim("one commit", ~writes.valid, when=commit | committed)
    proof.claim("one commit", ~commit, when=committed)
    proof.lemma(~committed, when=proof.state("judge", "dispatch", "replay", "finish"))
    return proof
