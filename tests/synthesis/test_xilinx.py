"""Each Xilinx target leaves room on the smallest part, and time for Vivado's routing."""

import pytest
from amaranth import Elaboratable, Module, Signal

from doublewell_gateware.boards import find_board
from doublewell_gateware.shell.board import Board
from doublewell_gateware.shell.pins import drive, sense
from tests.synthesis.yosys import (
    MAX_DELAY,
    MAX_FANOUT,
    MAX_LEAN_SHARE,
    MAX_SHARE,
    XILINX_TARGETS,
    estimate,
    room,
)

pytestmark = pytest.mark.synthesis


@pytest.mark.parametrize("target", XILINX_TARGETS)
def test_it_is_small_and_fast_enough(target, tmp_path):
    name, choices = XILINX_TARGETS[target]
    figures = estimate(find_board(name), tmp_path, **choices)
    shares = MAX_LEAN_SHARE if choices.get("variant") else MAX_SHARE
    for resource, available in room(name).items():
        assert 0 < figures[resource] < shares[resource] * available, resource
    assert figures["delay"] < MAX_DELAY, f"see {tmp_path / 'slowest_path.txt'}"
    assert figures["fanout"] < MAX_FANOUT


class Slow(Elaboratable):
    def __init__(self, bits, operation):
        self._bits, self._operation = bits, operation

    def elaborate(self, platform):
        m = Module()
        pins = platform.request("uart", dir="-")
        a, b, result = (Signal(self._bits) for _ in range(3))
        m.d.sync += [a.eq(a << 1 | sense(m, "rx", pins.rx)), b.eq(~a)]
        m.d.sync += result.eq(self._operation(a, b))
        drive(m, "tx", pins.tx, result[-1])
        return m


@pytest.mark.parametrize(
    ("bits", "operation"), [(256, lambda a, b: a + b), (32, lambda a, b: a * b >> 32)], ids="+*"
)
def test_the_estimate_sees_a_slow_carry_chain_and_a_slow_multiplier(bits, operation, tmp_path):
    assert _estimate_of(Slow(bits, operation), tmp_path)["delay"] > MAX_DELAY


class Wide(Elaboratable):
    def elaborate(self, platform):
        m, line = Module(), Signal(MAX_FANOUT + 1)
        pins = platform.request("uart", dir="-")
        with m.If(sense(m, "rx", pins.rx)):
            m.d.sync += line.eq(~line.rotate_left(1))
        drive(m, "tx", pins.tx, line.xor())
        return m


def test_the_estimate_sees_a_net_that_reaches_far(tmp_path):
    assert _estimate_of(Wide(), tmp_path)["fanout"] > MAX_FANOUT


def _estimate_of(design, directory):
    platform = find_board("arty-a7-35").platform
    board = Board(name="slow", platform=platform, top=lambda _: design, adcs=("",))
    return estimate(board, directory)
