"""The whole cantilever, from DAC word to ADC word."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import SAMPLE
from doublewell.contract.timing import MODEL_STRIDE

from ..arithmetic import shape
from ..gating import gated
from .mechanics import FirstMode, HigherMode
from .noise import Noise
from .transducers import Actuator, Detector
from .truth import TruthMeter


class FixedPointCantilever(wiring.Component):
    """x'' = ω0²·(gain × voltage − x) − (ω0/Q)·x' + thermal force, seen by a noisy detector.

    The blocks in `blocks` have settings that are still to be connected.

    Members
    -------
    voltage, taken : In, a SAMPLE and the DAC's strobe
    sample : Out, SAMPLE, new on every cycle
    restart : In, loads the seed and the starting state
    snapshot : In, for `TruthMeter`
    stopped : In, freezes all of it. Boards leave it low, and synthesis then removes it.
    saturated : Out, high when position or velocity was held on its rail
    """

    voltage: Signal
    taken: Signal
    sample: Signal
    restart: Signal
    snapshot: Signal
    stopped: Signal
    saturated: Signal

    def __init__(self) -> None:
        self._noise, self._actuator, self._detector = Noise(), Actuator(), Detector()
        self._first, self._higher, self._truth = FirstMode(), HigherMode(), TruthMeter()
        self.blocks: dict[str, wiring.Component] = {
            "noise": self._noise,
            "actuator": self._actuator,
            "first_mode": self._first,
            "higher_mode": self._higher,
            "detector": self._detector,
            "truth": self._truth,
        }
        super().__init__(
            {"voltage": In(shape(SAMPLE)), "taken": In(1), "sample": Out(shape(SAMPLE))}
            | {"restart": In(1), "snapshot": In(1), "stopped": In(1), "saturated": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        top = Module()
        m = gated(top, ~self.stopped, platform)
        for name, block in self.blocks.items():
            m.submodules[name] = block
        noise, actuator, detector = self._noise, self._actuator, self._detector
        first, higher, truth = self._first, self._higher, self._truth

        phase = Signal(range(MODEL_STRIDE))
        m.d.sync += phase.eq(Mux(self.restart, 0, phase + 1))
        m.d.comb += [
            noise.restart.eq(self.restart),
            actuator.voltage.eq(self.voltage),
            actuator.taken.eq(self.taken),
            first.phase.eq(phase),
            first.restart.eq(self.restart),
            first.force.eq(actuator.force),
            first.thermal.eq(noise.thermal),
            higher.phase.eq(phase),
            higher.thermal.eq(noise.thermal),
            detector.x.eq(first.x),
            detector.mode.eq(higher.x),
            detector.gaussian.eq(noise.detector),
            truth.x.eq(first.x),
            truth.v.eq(first.v),
            truth.force.eq(actuator.force),
            truth.snapshot.eq(self.snapshot),
            self.sample.eq(detector.sample),
            self.saturated.eq(first.saturated),
        ]
        return top
