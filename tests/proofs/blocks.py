"""What is proved of single blocks."""

from unittest import mock

from amaranth import Mux, Signal, signed
from amaranth.hdl import Fragment

from doublewell.contract.features import Contents
from doublewell.contract.memories import PHASE_BITS, RATE
from doublewell.contract.timing import SETTLE
from doublewell_gateware import arithmetic
from doublewell_gateware.arithmetic import Integrator, field
from doublewell_gateware.environment.processor import Processor
from doublewell_gateware.sequencer.player import Player
from doublewell_gateware.signal.comparator import Comparator
from doublewell_gateware.signal.output import OutputStage
from doublewell_gateware.signal.table import Table
from tests.gateware.device.session import device
from tests.proofs.prover import Proof


def between(low, value, high):
    return Mux(value > high, high, Mux(value < low, low, value))


def nearest(value, width):
    return between(-(2 ** (width - 1)), value, 2 ** (width - 1) - 1)


def comparator():
    proof = Proof(block := Comparator(), depth=4)
    past, switched = proof.past, proof.changed(block.well)

    # The cycles since the last switch, and the shortest lock-up that has been set since then. A
    # release counts as one of no length.
    older, shorter = Signal(len(block.lockup) + 1, init=1), Signal.like(block.lockup)
    age, lockup = Mux(switched, 1, older), Mux(switched, past(block.lockup), shorter)
    now = Mux(block.release, 0, block.lockup)
    proof.m.d.sync += [older.eq(age + ~age.all()), shorter.eq(between(0, lockup, now))]
    proof.claim("lock-up", past(age > lockup), when=switched)
    proof.lemma(Mux(block.locked, proof.inner("frozen_for") == age, age > lockup))

    x, x0, hysteresis = past(block.x), past(block.threshold, 2), past(block.hysteresis, 2)
    right_side = Mux(block.well, x > x0 + hysteresis, x <= x0 - hysteresis)
    proof.claim("side", right_side, when=switched)
    return proof


def saturation():
    """At each pair of widths that the device uses."""
    with (
        mock.patch.object(arithmetic, "rail", wraps=arithmetic.rail) as rails,
        mock.patch.object(
            Integrator, "__init__", autospec=True, side_effect=Integrator.__init__
        ) as sums,
    ):
        Fragment.get(device(), None)

    proof = Proof(depth=3)
    for shape, width in {(call.args[0].shape(), call.args[1]) for call in rails.call_args_list}:
        value = proof.anything(shape)
        proof.claim("saturate", arithmetic.saturate(value, width) == nearest(value, width))
        flagged = arithmetic.overflows(value, width)
        proof.claim("saturate", flagged == (value != nearest(value, width)))

    for number, step_width in {call.args[1:3] for call in sums.call_args_list}:
        total, step = Integrator(number, step_width, "total"), proof.anything(signed(step_width))
        total.add(proof.m, step, when := proof.anything(1))
        railed, low = nearest(total.stored, number.width), number.width - Integrator.RAILED_BITS
        exact = total.stored + Mux(when, step, 0)
        fitted, ran = proof.past(total.stored == railed), proof.past(1)
        proof.claim("integrator", total.stored == proof.past(exact), when=ran & fitted)
        on_rail = total.stored.shift_right(low) == proof.past(railed).shift_right(low)
        proof.claim("integrator", on_rail, when=ran & ~fitted)
        proof.claim("integrator", total.saturated == (total.stored != railed))
    return proof


def output_sum():
    """With a 14-bit DAC, whose step is 4 of a sample's and 64 of the table's."""
    proof = Proof(block := OutputStage(dac_bits=14), depth=SETTLE + 3, free=["c:straightener"])
    past = proof.past
    common = 16 * block.offset + 16 * block.damping + 64 * block.push + 32
    amplitude = 16 * block.amplitude
    table = block.table_first + block.table_second
    low, high = (
        past(past(base, 2) + table) >> 6 for base in (common - amplitude, common + amplitude)
    )
    bottom, top = -past(block.limit_below >> 2), past(block.limit_above >> 2)
    exact = 4 * nearest(between(bottom, Mux(block.well, high, low), top), 14)
    resting = sum(past(block.changing, age + 1) for age in range(SETTLE)).any()
    running = block.enable & ~block.tripped & ~resting & past(1, 3)
    running &= ~past(block.straighten) & ~past(block.straighten, 3)
    proof.claim("sum", block.o == past(exact), when=past(running))
    return proof


def table_banks():
    proof = Proof(block := Table(), depth=2, free=["t:$mul"])
    writes = zip(proof.inners("port__en"), proof.inners("port__addr"), strict=True)
    for (enable, written), read in zip(writes, proof.inners("read__addr"), strict=True):
        proof.claim("bank", read[-1] == block.table_bank)
        proof.claim("bank", written[-1] != block.table_bank, when=enable)
    return proof


def sequence_memory():
    proof = Proof(block := Player(Contents()), depth=2, free=["t:$mul"])
    enables = proof.inners("write__en")
    assert len(enables) == 2, "the segments' and the extensions'"
    for enable in enables:
        proof.claim("sequence", ~enable, when=block.sequence_busy)
    return proof


def sequence_end():
    """Whatever the memories hold, and whatever is answered."""
    proof = Proof(block := Player(Contents()), depth=4, free=["t:$mul", "t:$memrd_v2"])
    past = proof.past
    proof.lemma(block.sequence_busy, when=block.playing)
    aborted = past(block.abort & ~block.bath_action, 2)
    proof.claim("bath", (block.damping == 0) & (block.noise == 0), when=aborted)
    # The phase ends a segment whether or not its condition holds, so a wait cannot outlast it.
    phase, rate, ended = (proof.inner(name) for name in ("phase", "rate", "ended"))
    total, advance = phase + field(RATE, "step", rate), proof.inner("advance")
    full = Mux(field(RATE, "slow", rate), total[PHASE_BITS[1]], total[PHASE_BITS[0]])
    running = past(block.sequence_busy & ~advance) & ~past(advance, 2)
    proof.claim("timeout", phase == past(total[: len(phase)]), when=running)
    proof.claim("timeout", ended, when=running & past(full))
    return proof


def environment():
    """Whatever its program is."""
    proof = Proof(block := Processor(dac_bits=14), depth=3, free=["t:$mul", "t:$memrd_v2"])
    past, on = proof.past, block.environment_on
    ended = block.abort & ~block.environment_action | ~block.observer_enable
    proof.claim("push", ~on, when=past(ended | ~on & ~block.environment_action))
    proof.claim("push", block.push == 0, when=~past(on))
    written = proof.inner("write__addr")
    proof.claim("program", written[-1] != block.environment_bank)
    return proof
