"""From DAC word to force, and from position to ADC word."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from doublewell.contract.formats import GAUSSIAN, MODEL_FORCE, OPERAND, POSITION, SAMPLE
from doublewell.contract.registers import MODEL
from doublewell.contract.timing import MODEL_DELAY_LINE

from ..arithmetic import overflows, rail, registered, rescale, saturate, shape
from ..ports import settings

_FINE = MODEL["model_offset"].format.fraction


class Actuator(wiring.Component):
    """force = u − quadratic × u², with u's edges moved by a fraction of a cycle.

    Members
    -------
    voltage : In, SAMPLE, which holds from when it is `taken`
    force : Out, MODEL_FORCE, saturated, 4 cycles later
    """

    voltage: Signal
    taken: Signal
    force: Signal
    model_dac_dropped: Signal
    model_delay_fraction: Signal
    model_quadratic: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("model_dac_dropped", "model_delay_fraction", "model_quadratic")
            | {"voltage": In(shape(SAMPLE)), "taken": In(1), "force": Out(shape(MODEL_FORCE))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        kept = registered(m, -1 << self.model_dac_dropped, "kept", shape(SAMPLE))
        u = Signal(shape(SAMPLE))
        with m.If(self.taken):
            m.d.sync += u.eq(self.voltage & kept)
        late_fraction = SAMPLE.fraction + MODEL["model_delay_fraction"].format.fraction
        late = rescale(registered(m, u * self.model_delay_fraction, "late"), late_fraction, _FINE)
        square = rescale(registered(m, u * u, "square"), 2 * SAMPLE.fraction, SAMPLE.fraction + 1)
        bend_fraction = SAMPLE.fraction + 1 + MODEL["model_quadratic"].format.fraction
        bend = registered(m, square[: OPERAND.width].as_signed() * self.model_quadratic, "bend")

        on_time = rescale(registered(m, u, "u_before"), SAMPLE.fraction, _FINE)
        half = 1 << _FINE - MODEL_FORCE.fraction - 1
        linear = registered(m, on_time - late + registered(m, late + half, "overdue"), "linear")
        total = linear - rescale(bend, bend_fraction, _FINE)
        m.d.sync += self.force.eq(
            saturate(rescale(total, _FINE, MODEL_FORCE.fraction), MODEL_FORCE.width)
        )
        return m


class Detector(wiring.Component):
    """Adds the higher mode, noise and an offset; then truncates, clips and delays, as an ADC does.

    A clipped word is at the very end of the range, so that a device with a wider ADC sees it clip.

    Members
    -------
    x : In, POSITION; mode : In, OPERAND; gaussian : In, GAUSSIAN
    sample : Out, SAMPLE, 2 + `model_delay` cycles after x
    """

    x: Signal
    mode: Signal
    gaussian: Signal
    sample: Signal
    model_noise: Signal
    model_offset: Signal
    model_adc_dropped: Signal
    model_delay: Signal

    def __init__(self) -> None:
        super().__init__(
            settings("model_noise", "model_offset", "model_adc_dropped", "model_delay")
            | {"x": In(shape(POSITION)), "mode": In(shape(OPERAND))}
            | {"gaussian": In(shape(GAUSSIAN)), "sample": Out(shape(SAMPLE))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        noise_fraction = GAUSSIAN.fraction + MODEL["model_noise"].format.fraction
        noise = registered(m, self.gaussian * self.model_noise, "noise")
        mode = rescale(self.mode, OPERAND.fraction, _FINE)
        rest = registered(
            m, rescale(noise, noise_fraction, _FINE) + mode + self.model_offset, "rest"
        )
        total = registered(m, rescale(self.x, POSITION.fraction, _FINE) + rest, "total")

        kept = registered(m, -1 << self.model_adc_dropped, "kept", shape(SAMPLE))
        wide = rescale(total, _FINE, SAMPLE.fraction)
        word = Mux(overflows(wide, SAMPLE.width), rail(wide, SAMPLE.width), wide & kept)
        word = word[: SAMPLE.width]

        # The memory takes three cycles to give a word back; shorter delays go round it.
        first = registered(m, word, "first")
        memory: Memory = Memory(shape=SAMPLE.width, depth=MODEL_DELAY_LINE, init=[])
        m.submodules.line = memory
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [write.en.eq(1), write.data.eq(first)]
        m.d.sync += [write.addr.eq(write.addr + 1), read.addr.eq(write.addr + 3 - self.model_delay)]
        tap = registered(m, Mux(self.model_delay[2:].any(), 3, self.model_delay[:2]), "tap")
        second = registered(m, first, "second")
        with m.Switch(tap):
            for cycles, value in enumerate((word, first, second, read.data)):
                with m.Case(cycles):
                    m.d.sync += self.sample.eq(value)
        return m
