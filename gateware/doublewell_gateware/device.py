"""What every board wraps: the controller, the built-in cantilever, and the switch between them."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.features import Feature
from doublewell.contract.formats import SAMPLE
from doublewell.contract.registers import Action
from doublewell.contract.timing import SETTLE

from .cantilever.model import FixedPointCantilever
from .config import DeviceConfig
from .core import Core
from .ports import BYTES, samples


class DeviceLogic(wiring.Component):
    """The whole design, in the `sync` domain, between converter drivers and a byte link.

    Members
    -------
    adc : In, one word every `sample_period` cycles
    dac : Out, valid DAC_LAG cycles after `adc`. It is 0 while the loop is on the built-in
        cantilever, and so is `monitor`.
    monitor : Out, what the comparator sees, or its state as ± half of full scale
    rx : In, tx : Out, the protocol. `rx` stalls from a command's end until its answer is out.
    trigger_in : In, from a pin, asynchronous; a rising edge starts an armed sequence.
        Every board gives this and `trigger_out` a pin.
    trigger_out : Out, high during the segments that ask for it
    enabled, well, clipping : Out, for LEDs; `clipping` can be as short as one cycle
    """

    adc: Any
    dac: Any
    rx: Any
    tx: Any
    monitor: Signal
    trigger_in: Signal
    trigger_out: Signal
    enabled: Signal
    well: Signal
    clipping: Signal

    def __init__(self, config: DeviceConfig) -> None:
        self._config = config
        self.core = Core(config)
        self.model_stopped = Signal()
        """As the cantilever's `stopped`."""
        super().__init__(
            {"adc": In(samples(config.adc_bits)), "dac": Out(samples(config.dac_bits))}
            | {"monitor": Out(signed(config.dac_bits)), "rx": In(BYTES), "tx": Out(BYTES)}
            | {"trigger_in": In(1), "trigger_out": Out(1)}
            | {"enabled": Out(1), "well": Out(1), "clipping": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = core = self.core
        registers = core.registers
        wiring.connect(m, wiring.flipped(self.rx), core.rx)
        wiring.connect(m, core.tx, wiring.flipped(self.tx))
        modelled = registers.values["use_cantilever"]
        # The output rests at its old value after a write, and that value may be the model's.
        muted = Signal(SETTLE + 2)
        m.d.sync += muted.eq(Mux(modelled, -1, muted >> 1))
        mute = modelled | muted[0]
        real = self.adc.payload.shift_left(SAMPLE.width - self._config.adc_bits)
        dac_bits = self._config.dac_bits
        m.d.comb += [
            core.adc.valid.eq(self.adc.valid),
            core.adc.payload.eq(real),
            core.trigger_in.eq(self.trigger_in),
            self.dac.valid.eq(core.dac.valid),
            self.dac.payload.eq(Mux(mute, 0, core.dac.payload[-dac_bits:])),
            self.monitor.eq(Mux(mute, 0, core.monitor[-dac_bits:])),
            self.trigger_out.eq(core.trigger_out),
            self.enabled.eq(core.enabled),
            self.well.eq(core.well),
            self.clipping.eq(core.clipping),
        ]
        if Feature.CANTILEVER in self._config.contents.features:
            self._add_cantilever(m, modelled)
        return m

    def _add_cantilever(self, m: Module, modelled: Signal) -> None:
        m.submodules.cantilever = cantilever = FixedPointCantilever()
        core, registers = self.core, self.core.registers
        for block in (cantilever, *cantilever.blocks.values()):
            registers.attach(m, block)
        m.d.comb += [
            cantilever.voltage.eq(core.dac.payload),
            cantilever.taken.eq(core.dac.valid),
            cantilever.stopped.eq(self.model_stopped),
            cantilever.restart.eq(registers.action(Action.RESTART_MODEL)),
            cantilever.snapshot.eq(registers.action(Action.SNAPSHOT_TRUTH)),
            core.model_saturated.eq(modelled & cantilever.saturated),
        ]
        with m.If(modelled):
            m.d.comb += core.adc.payload.eq(cantilever.sample)
