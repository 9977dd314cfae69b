"""The time within a segment, and the controls that move with it."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.hdl import ValueLike

from doublewell.contract.formats import SAMPLE
from doublewell.contract.memories import PHASE_BITS, RATE, SEGMENT

from ..arithmetic import field, history, registered, shape

_PROGRESS_BITS = 16


def timed(m: Module, segment: Value, first: Value, ended: Signal) -> Value:
    """How far a segment has got, from 0 to 2¹⁶. One that does not ramp is there at once.

    `segment` is read on its `first` cycle. This sets `ended` for its last, and the caller may
    sooner.
    """
    given = field(SEGMENT, "rate", segment)
    rate = Signal(len(given))
    ramps = Signal()
    phase = Signal(PHASE_BITS[1])
    total, slow = phase + field(RATE, "step", rate), field(RATE, "slow", rate)
    with m.If(first):
        m.d.sync += [rate.eq(given), ramps.eq(field(SEGMENT, "ramp", segment))]
        m.d.sync += phase.eq(field(RATE, "step", given))
    with m.Else():
        m.d.sync += phase.eq(total)
        with m.If(Mux(slow, total[PHASE_BITS[1]], total[PHASE_BITS[0]])):
            m.d.sync += ended.eq(1)
    brief, long = (phase[bits - _PROGRESS_BITS : bits] for bits in PHASE_BITS)
    there = Mux(first, ~field(SEGMENT, "ramp", segment), ended | ~ramps)
    return Cat(Mux(first | there, 0, Mux(slow, long, brief)), there)


class Ramps:
    """Values that go from one target to the next as `progress` goes from 0 to 1.

    `starting` puts each on its first value. A segment's target is read on its `first` cycle.
    """

    LATENCY = 3

    def __init__(self, m: Module, starting: Value, first: Value, progress: Value) -> None:
        self._m, self._starting, self._first = m, starting, first
        self._progress = registered(m, progress, "progress")
        # Each register is loaded on the cycle when the new segment's progress reaches its stage.
        self._loading = history(m, first | registered(m, starting, "started"), 1, "loading")

    def add(self, name: str, start: Value, upcoming: Value, changes: ValueLike = 1) -> Value:
        m = self._m
        target, last_target, origin = (
            Signal(shape(SAMPLE), name=f"{name}_{role}") for role in ("target", "last", "origin")
        )
        rise = Signal(signed(SAMPLE.width + 1), name=f"{name}_rise")
        moves = self._first & changes
        with m.If(self._loading[0]):
            m.d.sync += [last_target.eq(target), rise.eq(upcoming - target)]
        with m.If(self._loading[0] & ~moves):
            m.d.sync += rise.eq(0)
        with m.If(self._loading[1]):
            m.d.sync += origin.eq(last_target)
        with m.If(self._starting | moves):
            m.d.sync += target.eq(Mux(self._starting, start, upcoming))
        risen = registered(m, rise * self._progress, f"{name}_risen")
        half = Const(1 << _PROGRESS_BITS - 1, _PROGRESS_BITS)
        value = (Cat(half, origin).as_signed() + risen).shift_right(_PROGRESS_BITS)
        return registered(m, value, f"{name}_value", shape(SAMPLE))
