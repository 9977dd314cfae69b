"""Gives a block's multipliers their weights from plain signals, named as the registers are."""

from amaranth import Elaboratable, Module, Signal

from doublewell.contract.registers import REGISTERS
from doublewell_gateware.scaler import prepared


class Weighted(Elaboratable):
    """It has the attributes of its block, and one for each weight of that and its `blocks`."""

    def __init__(self, kind, **parameters):
        self._block = block = kind(**parameters)
        parts = [block, *getattr(block, "blocks", {}).values()]
        self._scalers = [each for part in parts for each in getattr(part, "scalers", ())]
        self.weights = {
            name: getattr(block, name, Signal(REGISTERS[name].format.width, name=name))
            for scaler in self._scalers
            for name in filter(None, scaler.weights)
        }

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return self.weights[name] if name in self.weights else getattr(self._block, name)

    def elaborate(self, platform):
        m = Module()
        m.submodules.block = self._block
        for scaler in self._scalers:
            code = Signal(23)
            with m.Switch(scaler.slot):
                for slot, name in enumerate(scaler.weights):
                    if name:
                        with m.Case(slot):
                            m.d.comb += [code.eq(self.weights[name]), scaler.weight.used.eq(1)]
            factor, shift = prepared(code, platform)
            m.d.comb += [scaler.weight.factor.eq(factor), scaler.weight.shift.eq(shift)]
        return m
