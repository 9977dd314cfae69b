"""What only a model can know about itself."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from doublewell.contract.formats import MODEL_FORCE, OPERAND, POSITION
from doublewell.contract.registers import TRUTH

from ..arithmetic import delayed, overflows, registered, rescale, shape
from ..gating import gated
from ..ports import readings
from .mechanics import FirstMode

_SUM_BITS = 63


class TruthMeter(wiring.Component):
    """Sums v², and x × the change of the force, with x at the very instant of that change.

    `snapshot` moves the sums to their registers and starts them again, missing no cycle.
    All stop, and say so, before any can wrap.
    """

    x: Signal
    v: Signal
    force: Signal
    snapshot: Signal
    truth_x: Signal
    truth_v: Signal
    truth_overflow: Signal

    def __init__(self) -> None:
        super().__init__(
            readings(*TRUTH)
            | {"x": In(shape(POSITION)), "v": In(shape(OPERAND))}
            | {"force": In(shape(MODEL_FORCE)), "snapshot": In(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # A force is an impulse at one x, so it changes half way from the x before.
        twice_x = self.x + registered(m, self.x, "x_before")
        x = registered(m, rescale(twice_x, POSITION.fraction + 1, OPERAND.fraction), "x_between")
        change = self.force - registered(m, self.force, "force_before")
        change = delayed(m, change, FirstMode.FORCE_LATENCY + 1, "change")
        v = registered(m, self.v, "v_held")
        steps = {
            "cycles": 1,
            "v_squared": registered(m, v * v, "v_squared"),
            "balance": registered(m, x * change, "balance"),
        }

        sums = {name: Signal(signed(_SUM_BITS), name=f"{name}_sum") for name in steps}
        full = Signal()
        with m.If(self.snapshot | ~full):
            nearly = Cat(overflows(total, _SUM_BITS - 1) for total in sums.values()).any()
            m.d.sync += full.eq(nearly & ~self.snapshot)
            m.d.sync += [sums[n].eq(Mux(self.snapshot, 0, sums[n]) + steps[n]) for n in steps]

        taken = gated(m, self.snapshot, platform)
        for name, total in sums.items():
            halves = (getattr(self, f"truth_{name}_{half}") for half in ("low", "high"))
            taken.d.sync += Cat(halves).eq(total)
        taken.d.sync += [self.truth_x.eq(x), self.truth_v.eq(v), self.truth_overflow.eq(full)]
        return m
