"""The loop's share of the gateware, from ADC word to DAC word."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.corrections import INPUT_LATENCY, OUTPUT_LATENCY
from doublewell.contract.formats import BLEND, CENTERED, OPERAND, POSITION, SAMPLE
from doublewell.contract.registers import Source
from doublewell.contract.timing import DAC_LAG

from ..arithmetic import history, registered, rescale, shape
from ..ports import WRITES, readings, samples, settings
from .comparator import Comparator
from .corrector import Corrector
from .lowpass import LowPass
from .observer import Observer
from .output import OutputStage
from .table import Table

CONTROLS = wiring.Signature(
    {
        "threshold": Out(shape(POSITION)),
        "amplitude": Out(shape(SAMPLE)),
        "offset": Out(shape(SAMPLE)),
        "share": Out(shape(BLEND)),
    }
)
"""x0, V1, the output offset and the blend, from the registers or from the sequencer."""

_SKEW = 3
"""Cycles from a write until the last of its settings has reached the comparator and the guard."""


class SignalPath(wiring.Component):
    """ADC → filter, or corrections and observer → comparator and table → limits → DAC.

    The blocks run on every cycle, on the latest sample. Each is an attribute, listed in `blocks`,
    whose settings are still to be connected.

    Members
    -------
    adc : In; dac : Out, whose strobe is the ADC's, DAC_LAG cycles later
    centered, applied : Out, the latest sample less the input offset, and the DAC's latest word
    x, force, strobe : Out, what the observer is fed, and when it is new. They are `centered` and
        `applied`, or with corrections what `Corrector` makes of those, INPUT_LATENCY cycles later.
    saturated : Out, high when a block has held a value on its rail
    position : Out, POSITION, what the comparator and the table see
    deciding : Out, high on each cycle whose comparator's state makes a word that the DAC takes
    changing, tripped : In, as for `OutputStage`
    skewed : Out, high while a write's settings have arrived only in part. The comparator is held
        meanwhile: it would remember a switch that neither the old nor the new settings ask for.
    input_clipped : Out, high after a sample at either end of the ADC's range
    """

    adc: Any
    dac: Any
    controls: Any
    writes: Any
    changing: Signal
    tripped: Signal
    skewed: Signal
    deciding: Signal
    strobe: Signal
    centered: Signal
    applied: Signal
    x: Signal
    force: Signal
    saturated: Signal
    position: Signal
    input_clipped: Signal
    input_offset: Signal
    source: Signal

    def __init__(self, *, adc_bits: int, dac_bits: int) -> None:
        self._adc_bits = adc_bits
        self.lowpass = LowPass()
        self.corrector = Corrector()
        self.observer = Observer()
        self.comparator = Comparator()
        self.table = Table()
        self.output_stage = OutputStage(dac_bits=dac_bits)
        self.blocks = {
            "lowpass": self.lowpass,
            "corrector": self.corrector,
            "observer": self.observer,
            "comparator": self.comparator,
            "table": self.table,
            "output_stage": self.output_stage,
        }
        super().__init__(
            settings("input_offset", "source")
            | readings("centered", "applied")
            | {
                "adc": In(samples()),
                "dac": Out(samples()),
                "controls": In(CONTROLS),
                "writes": In(WRITES),
                "changing": In(1),
                "tripped": In(1),
                "skewed": Out(1),
                "deciding": Out(1),
                "strobe": Out(1),
                "x": Out(shape(CENTERED)),
                "force": Out(shape(SAMPLE)),
                "saturated": Out(1),
                "position": Out(shape(POSITION)),
                "input_clipped": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, block in self.blocks.items():
            m.submodules[name] = block
        lowpass, observer, comparator = self.lowpass, self.observer, self.comparator
        table, stage = self.table, self.output_stage

        held = Signal(shape(SAMPLE))
        sample = Mux(self.adc.valid, self.adc.payload, held)
        centered = (sample - self.input_offset)[: CENTERED.width].as_signed()
        m.d.sync += [held.eq(sample), self.centered.eq(centered)]
        code = held[-self._adc_bits :]
        highest = (1 << self._adc_bits - 1) - 1
        m.d.sync += self.input_clipped.eq((code == highest) | (code == highest + 1))

        with m.Switch(self.source):
            with m.Case(Source.FILTER):
                offset = rescale(self.input_offset, SAMPLE.fraction, POSITION.fraction)
                m.d.sync += self.position.eq(lowpass.o - offset)
            with m.Case(Source.OBSERVER):
                m.d.sync += self.position.eq(observer.prediction)
            with m.Default():
                m.d.sync += self.position.eq(
                    rescale(centered, CENTERED.fraction, POSITION.fraction)
                )

        m.d.sync += self.skewed.eq(history(m, self.changing, _SKEW - 1, "changes").any())
        strobes = history(m, self.adc.valid, DAC_LAG, "strobes")
        with m.If(self.dac.valid):
            m.d.sync += self.applied.eq(self.dac.payload)
        # These are each a cycle early, for the register.
        ahead = strobes[DAC_LAG - 2 - OUTPUT_LATENCY], strobes[DAC_LAG - 2]
        m.d.sync += self.deciding.eq(Mux(stage.straighten, *ahead))
        has_wells = self.controls.amplitude.any()
        self._correct(m, held, centered, strobes)

        wiring.connect(m, wiring.flipped(self.writes), table.writes)
        m.d.comb += [
            lowpass.i.eq(sample),
            lowpass.active.eq(self.source == Source.FILTER),
            observer.strobe.eq(self.strobe),
            observer.sample.eq(self.x),
            observer.applied.eq(self.force),
            comparator.x.eq(self.position),
            comparator.hold.eq(self.skewed),
            comparator.release.eq(has_wells & ~registered(m, has_wells, "had_wells")),
            comparator.threshold.eq(self.controls.threshold),
            table.x.eq(rescale(self.position, POSITION.fraction, OPERAND.fraction)),
            table.share.eq(self.controls.share),
            stage.offset.eq(self.controls.offset),
            stage.amplitude.eq(self.controls.amplitude),
            stage.damping.eq(observer.damping),
            stage.table_first.eq(table.first),
            stage.table_second.eq(table.second),
            stage.well.eq(comparator.well),
            stage.changing.eq(self.changing),
            stage.tripped.eq(self.tripped),
            self.dac.payload.eq(stage.o),
            self.dac.valid.eq(strobes[DAC_LAG]),
        ]
        return m

    def _correct(self, m: Module, held: Value, centered: Value, strobes: Value) -> None:
        corrector, stage = self.corrector, self.output_stage
        m.d.comb += [
            corrector.held.eq(held),
            corrector.centered.eq(self.centered),
            corrector.sampled.eq(strobes[1]),
            corrector.word.eq(self.dac.payload),
            corrector.taken.eq(self.dac.valid),
            corrector.shortfall.eq(stage.shortfall),
            self.observer.exact_means.eq(corrector.signals),
            self.observer.driven_modes.eq(corrector.modes),
            self.saturated.eq(self.observer.saturated | corrector.saturated | stage.saturated),
        ]
        # The plain paths keep their latencies.
        observed = corrector.signals & (self.source == Source.OBSERVER)
        m.d.sync += stage.straighten.eq(observed & stage.actuator_curvature.any())
        with m.If(corrector.ready):
            m.d.sync += [self.x.eq(corrector.x), self.force.eq(corrector.force)]
            m.d.sync += self.strobe.eq(strobes[INPUT_LATENCY])
        with m.Else():
            m.d.sync += [self.x.eq(centered), self.strobe.eq(strobes[0])]
            m.d.sync += self.force.eq(Mux(self.dac.valid, self.dac.payload, self.applied))
