"""Each Xilinx target leaves room on the smallest part, and time for Vivado's routing."""

import pytest
from amaranth import Elaboratable, Module, Signal

from doublewell_gateware.boards import find_board
from doublewell_gateware.shell.board import Board
from doublewell_gateware.shell.pins import drive, sense
from tests.synthesis.yosys import MAX_DELAY, MAX_SHARE, Z7010, estimate, xilinx_targets

pytestmark = pytest.mark.synthesis


@pytest.mark.parametrize(("board", "adc"), xilinx_targets())
def test_it_is_small_and_fast_enough(board, adc, tmp_path):
    figures = estimate(find_board(board), adc, tmp_path)
    for resource, available in Z7010.items():
        assert 0 < figures[resource] < MAX_SHARE[resource] * available, resource
    assert figures["delay"] < MAX_DELAY, f"see {tmp_path / 'slowest_path.txt'}"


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
    platform = find_board("arty-a7-35").platform
    board = Board(name="slow", platform=platform, top=lambda _: Slow(bits, operation), adcs=("",))
    assert estimate(board, "", tmp_path)["delay"] > MAX_DELAY
