"""The emulator's board: a clock of any rate, a byte link, and a cable from output to input."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from doublewell.contract.registers import EMULATOR_BITS, EMULATOR_BOARD
from doublewell_gateware.config import DeviceConfig
from doublewell_gateware.device import DeviceLogic


class EmulatorTop(wiring.Component):
    """A `DeviceLogic` whose clock rate and sample period are inputs, so that one build serves all.

    Members
    -------
    rx_byte, rx_write : In, only while `rx_full` is low
    tx_byte, tx_valid : Out
    """

    clock: Signal
    sample_period: Signal
    rx_byte: Signal
    rx_write: Signal
    rx_full: Signal
    tx_byte: Signal
    tx_valid: Signal
    trigger_in: Signal
    trigger_out: Signal

    def __init__(self, *, build_id: int = 0) -> None:
        config = DeviceConfig(
            board=EMULATOR_BOARD,
            clock=1,
            sample_period=1,
            adc_bits=EMULATOR_BITS,
            dac_bits=EMULATOR_BITS,
            input_range=1.0,
            output_range=1.0,
            link_rate=0,
            build_id=build_id,
        )
        self.device = DeviceLogic(config)
        super().__init__(
            {"clock": In(32), "sample_period": In(16, init=1)}
            | {"rx_byte": In(8), "rx_write": In(1), "rx_full": Out(1)}
            | {"tx_byte": Out(8), "tx_valid": Out(1), "trigger_in": In(1), "trigger_out": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.device = device = self.device
        identity = device.core.registers.values

        # Every input goes straight into a register: logic on an input is evaluated at both edges.
        m.d.sync += [
            identity["clock"].eq(self.clock),
            identity["sample_period"].eq(self.sample_period),
            device.trigger_in.eq(self.trigger_in),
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
        with m.If(device.dac.valid):
            m.d.sync += device.adc.payload.eq(device.dac.payload)
        m.d.comb += [
            self.rx_full.eq(device.rx.valid),
            device.tx.ready.eq(1),
            self.tx_byte.eq(device.tx.payload),
            self.tx_valid.eq(device.tx.valid),
            self.trigger_out.eq(device.trigger_out),
        ]
        return m
