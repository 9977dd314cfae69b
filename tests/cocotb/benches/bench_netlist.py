"""Random settings and samples into the signal path and into its synthesized netlist."""

import json
import os
import random
from collections import defaultdict

import cocotb
from cocotb.triggers import Timer

from doublewell.contract.formats import MANTISSA, Fixed, Layout, Scaled
from doublewell.contract.memories import TABLES
from doublewell.contract.registers import REGISTERS

EPISODES = 150
CYCLES = 120
MULTIPLIED = (
    *("lowpass_o", "table_first", "table_second"),
    *("observer_prediction", "observer_velocity", "observer_damping", "path_dac_payload"),
)


def layout(variable):
    return Layout(**{name: Fixed(bits) for name, bits in json.loads(os.environ[variable]).items()})


def any_bits(width):
    """Of any size and either sign, and now and then the most negative or the most positive."""
    top = 1 << width - 1
    if random.random() < 0.1:
        return random.choice([top, top - 1, 2 * top - 1, 0])
    return (
        random.randrange(-top, top) >> random.choice([0, 0, random.randrange(width)]) & 2 * top - 1
    )


def any_setting(name, width):
    if name in REGISTERS and isinstance(number := REGISTERS[name].format, Scaled):
        shift = number.headroom + random.randint(0, 8)  # seldom large enough to saturate
        return shift << MANTISSA.width | any_bits(MANTISSA.width)
    return random.getrandbits(width) if width <= 2 else any_bits(width)


@cocotb.test()
async def both_give_the_same_bits(dut):
    inputs, outputs = layout("INPUTS"), layout("OUTPUTS")
    seen = defaultdict(set)

    async def cycle(values):
        dut.i.value, dut.clk.value = inputs.pack(**values), 0
        await Timer(4, "ns")
        expected = outputs.unpack(int(dut.expected.value))
        assert outputs.unpack(int(dut.found.value)) == expected
        for name in MULTIPLIED:
            seen[name].add(expected[name])
        dut.clk.value = 1
        await Timer(4, "ns")

    for bank in range(2):
        for address in range(TABLES.base, TABLES.base + TABLES.words):
            write = {"writes_address": address, "writes_word": random.getrandbits(32)}
            await cycle({"table_bank": bank, "writes_valid": 1, **write})

    for _ in range(EPISODES):
        values = {name: any_setting(name, field.width) for name, field in inputs.fields.items()}
        values |= {"tripped": 0, "changing": 0, "writes_valid": 0, "enable": 1}
        values |= {"lockup": random.randrange(8), "observer_block": 3}
        for _ in range(CYCLES):
            await cycle(values | {"adc_valid": 1, "adc_payload": any_bits(16)})

    for name in MULTIPLIED:
        negative = sum(value >> outputs.fields[name].width - 1 for value in seen[name])
        assert min(negative, len(seen[name]) - negative) > 50, f"{name} was hardly exercised"
