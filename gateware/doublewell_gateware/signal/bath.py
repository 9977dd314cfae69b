"""An added bath: a drag, and a white force."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import OPERAND, SAMPLE
from doublewell.contract.reactions import DAMPING_WEIGHT, NOISE_TERMS

from ..arithmetic import XORSHIFT_SEED, history, overflows, registered, saturate, shape, xorshift
from ..gating import gated
from ..ports import settings

_TERM_BITS = 10
_DEVIATE_FRACTION = _TERM_BITS + 2


class Bath(wiring.Component):
    """force = damping × velocity + noise × a random number that is new after each `bath_hold`.

    The bits are xorshift64's. It runs on from one cycle of a protocol to the next, and `stir`
    goes into it, so that no two runs get the same force.

    Members
    -------
    damping : In, DAMPING_WEIGHT; noise : In, SAMPLE; velocity : In, OPERAND
    stir : In, any bit that the detector's noise moves
    force : Out, OPERAND, LATENCY cycles later; `saturated` is high if it does not fit
    """

    LATENCY = 4

    damping: Signal
    noise: Signal
    velocity: Signal
    stir: Signal
    force: Signal
    saturated: Signal
    bath_hold: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("bath_hold")
            | {"damping": In(shape(DAMPING_WEIGHT)), "noise": In(shape(SAMPLE))}
            | {"velocity": In(shape(OPERAND)), "stir": In(1)}
            | {"force": Out(shape(OPERAND)), "saturated": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        wanted = self.damping.any() | self.noise.any()
        m = gated(top, history(top, wanted, self.LATENCY, "wanted").any(), platform)

        fraction = DAMPING_WEIGHT.fraction
        damping, velocity = registered(m, self.damping, "weight"), registered(m, self.velocity, "v")
        drag = registered(m, damping * velocity, "drag")
        kick = registered(m, self.noise * self._deviate(m), "kick")
        half = 1 << fraction - 1
        rounded = registered(m, kick.shift_left(fraction - _DEVIATE_FRACTION) + half, "rounded")
        total = registered(m, (drag + rounded).shift_right(fraction), "total")
        m.d.sync += [
            self.force.eq(saturate(total, OPERAND.width)),
            self.saturated.eq(overflows(total, OPERAND.width)),
        ]
        return top

    def _deviate(self, m: Module) -> Value:
        """A sum of odd numbers, so that it is symmetric about zero."""
        bits = Signal(64, init=XORSHIFT_SEED)
        age = Signal.like(self.bath_hold)
        due = Signal()
        adding = Signal(NOISE_TERMS)
        running, deviate = (Signal(signed(_TERM_BITS + 4), name=n) for n in ("running", "deviate"))
        m.d.sync += [
            age.eq(Mux(due, 1, age + 1)),
            due.eq((age >= self.bath_hold) & ~due),
            adding.eq(adding >> 1),
        ]
        with m.If(adding[0]):
            term = bits[-_TERM_BITS:].as_signed().shift_left(1) | 1
            m.d.sync += [bits.eq(xorshift(bits) ^ self.stir), running.eq(running + term)]
        with m.If(due):
            m.d.sync += [deviate.eq(running), running.eq(0), adding.eq(-1)]
        return deviate
