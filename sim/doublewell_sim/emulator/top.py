"""The emulator's board: a clock of any rate, a byte link, and the converters' pins."""

from dataclasses import asdict

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.features import LARGE_CHIP, Contents
from doublewell.contract.registers import EMULATOR_BOARD
from doublewell_gateware.config import DeviceConfig
from doublewell_gateware.device import DeviceLogic

from ..hardware import USUAL_CONVERTERS, Converters


class EmulatorTop(wiring.Component):
    """A `DeviceLogic` whose rates and reported depths are inputs, so that one build serves all.

    Members
    -------
    rx_byte, rx_write : In, only while `rx_full` is low
    tx_byte, tx_valid : Out, a byte that has been sent; tx_held : In, sends none on the next cycle
    adc_word : In, taken on the cycle after `sampling`; dac_word, dac_valid : Out
    on_bench : In, stops the built-in cantilever while the loop is not closed on it
    """

    clock: Signal
    sample_period: Signal
    link_rate: Signal
    build_id: Signal
    capture_samples: Signal
    sequence_segments: Signal
    rx_byte: Signal
    rx_write: Signal
    rx_full: Signal
    tx_byte: Signal
    tx_valid: Signal
    tx_held: Signal
    adc_word: Signal
    sampling: Signal
    dac_word: Signal
    dac_valid: Signal
    on_bench: Signal
    trigger_in: Signal
    trigger_out: Signal

    def __init__(
        self, converters: Converters = USUAL_CONVERTERS, contents: Contents = LARGE_CHIP
    ) -> None:
        config = DeviceConfig(
            board=EMULATOR_BOARD,
            clock=1,
            sample_period=1,
            link_rate=0,
            contents=contents,
            **asdict(converters),
        )
        self.device = DeviceLogic(config)
        super().__init__(
            {"clock": In(32), "sample_period": In(16, init=1)}
            | {"link_rate": In(32), "build_id": In(32)}
            | {"capture_samples": In(16), "sequence_segments": In(16)}
            | {"rx_byte": In(8), "rx_write": In(1), "rx_full": Out(1)}
            | {"tx_byte": Out(8), "tx_valid": Out(1), "tx_held": In(1)}
            | {"adc_word": In(32), "sampling": Out(1), "dac_word": Out(32), "dac_valid": Out(1)}
            | {"on_bench": In(1), "trigger_in": In(1), "trigger_out": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.device = device = self.device
        values = device.core.registers.values

        # Every input goes straight into a register, so that no gate's state hangs on one.
        tx_held, on_bench = Signal(), Signal()
        depths = ("capture_samples", "sequence_segments")
        for name in ("clock", "sample_period", "link_rate", "build_id", *depths):
            m.d.sync += values[name].eq(getattr(self, name))
        m.d.sync += [
            device.trigger_in.eq(self.trigger_in),
            device.adc.payload.eq(self.adc_word),
            tx_held.eq(self.tx_held),
            on_bench.eq(self.on_bench),
        ]
        with m.If(self.rx_write):
            m.d.sync += [device.rx.payload.eq(self.rx_byte), device.rx.valid.eq(1)]
        with m.Elif(device.rx.ready):
            m.d.sync += device.rx.valid.eq(0)

        wait = Signal.like(self.sample_period)
        m.d.sync += [
            device.adc.valid.eq(wait == 0),
            wait.eq(Mux(wait == 0, self.sample_period, wait) - 1),
        ]
        m.d.comb += [
            self.rx_full.eq(device.rx.valid),
            device.tx.ready.eq(~tx_held),
            self.tx_byte.eq(device.tx.payload),
            self.tx_valid.eq(device.tx.valid & ~tx_held),
            self.sampling.eq(wait == 0),
            self.dac_word.eq(device.dac.payload),
            self.dac_valid.eq(device.dac.valid),
            device.model_stopped.eq(on_bench & ~values["use_cantilever"]),
            self.trigger_out.eq(device.trigger_out),
        ]
        return m
