"""Runs the benches on each board's own top level, as `build` writes it."""

import functools
from dataclasses import replace
from pathlib import Path

import pytest

from doublewell_gateware.boards import find_board
from doublewell_gateware.building.choices import choose_variant
from tests.cocotb.simulator import Simulators, run_bench

BUILD_ID = 0x89ABCDEF
EXPOSED = {"top": "*__io", "PS7": "*", "PLLE2_BASE": "*", "XADC": "*"}
LOOP = "the_loop_closes_through_the_converters"


@functools.cache
def top_level(variant):
    board = find_board(variant.board)
    plan = board.platform().prepare(board.top(variant), emit_src=False, debug_verilog=True)
    return plan.files["top.debug.v"]  # the one Verilog file that both toolchains write


@pytest.fixture
def bench(request, tmp_path):
    def run(board, adc, module, test, **choices):
        variant = replace(choose_variant(find_board(board), adc=adc, **choices), build_id=BUILD_ID)
        primitives = Path(__file__).with_name("primitives.v").read_text()
        sources = {"top.v": top_level(variant), "primitives.v": primitives}
        simulator = Simulators(request.config.cache).build(sources, EXPOSED)
        module = f"tests.cocotb.benches.bench_{module}"
        told = {"BOARD": board, "ADC": adc, "BUILD_ID": f"{BUILD_ID:x}"}
        told |= {"CLOCK": str(variant.clock), "ADC_PHASE": str(variant.adc_phase)}
        run_bench(simulator, module, test, tmp_path, **told)

    return run


@pytest.mark.parametrize(
    ("board", "adc", "test"),
    [
        pytest.param("ecpix5-85", "ad1", LOOP, marks=pytest.mark.verify),
        ("ecpix5-85", "ad1", "the_adc_is_read_through_slow_wiring"),
        ("arty-a7-35", "xadc", LOOP),
        pytest.param("arty-a7-100", "ad1", LOOP, marks=pytest.mark.verify),
    ],
)
def test_pmod_board(bench, board, adc, test):
    bench(board, adc, "pmod", test)


def test_the_built_in_cantilever_over_the_uart(bench):
    bench("ecpix5-85", "ad1", "cantilever", "a_double_well_streams_out")


@pytest.mark.parametrize(
    "test",
    [
        LOOP,
        "every_address_answers_even_with_no_adc_clock",
        "bursts_with_stalls_carry_the_protocol",
        "a_dead_bridge_does_not_block_the_uart",
        pytest.param("the_mailbox_carries_ten_times_the_uarts_rate", marks=pytest.mark.verify),
        "either_side_may_start_afresh_with_bytes_in_flight",
        pytest.param("the_uart_follows_the_host_and_ssh_keeps_its_rate", marks=pytest.mark.verify),
    ],
)
def test_red_pitaya(bench, test):
    bench("redpitaya", "in1", "redpitaya", test)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("choices", "test"),
    [
        ({"clock": 62.5e6}, LOOP),
        ({"clock": 62.5e6}, "either_side_may_start_afresh_with_bytes_in_flight"),
        ({"clock": 62.5e6}, "the_uart_follows_the_host_and_ssh_keeps_its_rate"),
        ({"adc_phase": 90, "variant": "lean"}, LOOP),
        ({"clock": 62.5e6, "adc_phase": 180, "variant": "lean"}, LOOP),
    ],
    ids=lambda each: " ".join(map(str, each.values())) if isinstance(each, dict) else each,
)
def test_a_red_pitaya_built_in_another_way(bench, choices, test):
    bench("redpitaya", "in1", "redpitaya", test, **choices)
