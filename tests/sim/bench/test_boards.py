"""An emulator that is as slow as a board."""

import dataclasses

import pytest
from amaranth.hdl import Fragment

from doublewell.contract.frames import Kind, command
from doublewell.contract.registers import entries
from doublewell.controller import device_of
from doublewell_gateware.boards import all_boards
from doublewell_gateware.building.choices import choose_variant
from doublewell_gateware.config import DeviceConfig
from doublewell_sim.hardware import BOARDS
from doublewell_sim.port import open_port
from tests.sim.measuring import emulator


@pytest.mark.parametrize("link", [20_000, 400_000])
def test_a_link_carries_its_rate_each_way_and_no_more(link):
    machine = open_port(f"sim://?link={link}").machine
    fastest = entries({"stream_enable": 1, "stream_last_phase": 15})
    machine.receive(command(Kind.HELLO, 0, []) + command(Kind.WRITE, 1, fastest))
    machine.run(machine.clock // 100)
    machine.receive(bytes(link))
    sent = len(machine.run(machine.clock // 10))
    assert link - machine.backlog == pytest.approx(link / 10, abs=2)
    assert sent == pytest.approx(link / 10, rel=0.01)
    assert sent <= link / 10 + 1


def test_the_host_is_told_the_rate_and_loses_nothing():
    with emulator(link=1e5) as ctl:
        recording = ctl.record(0.1)
        assert ctl.identity.link_rate == 1e5
    assert recording.lost == 0


@pytest.mark.parametrize("name", BOARDS)
def test_a_board_is_mimicked_as_its_gateware_is_configured(name, monkeypatch):
    configs, check = [], DeviceConfig.__post_init__
    monkeypatch.setattr(DeviceConfig, "__post_init__", lambda c: (check(c), configs.append(c)))
    board = all_boards()[name.removesuffix("-62.5MHz")]
    top = board.top(choose_variant(board, clock=None if board.name == name else 62.5e6))
    assert set(all_boards()) <= set(BOARDS)
    Fragment.get(top, board.platform())
    [config], hardware = configs, BOARDS[name].hardware
    mimicked = dataclasses.asdict(hardware.converters) | {"link_rate": hardware.link}
    mimicked |= {"clock": hardware.clock, "sample_period": hardware.sample_period}
    mimicked |= {"contents": hardware.contents}
    assert mimicked == {key: getattr(config, key) for key in mimicked}


@pytest.mark.parametrize(
    ("name", "volts"),
    [("redpitaya", 0.5), pytest.param("arty-a7-35", 1.2, marks=pytest.mark.verify)],
)
def test_a_board_has_its_identity_and_its_volts(name, volts):
    hardware = BOARDS[name].hardware
    with emulator(board=name, bench="cable", sigma0=0) as ctl:
        ctl.set(output_offset=volts)
        ctl.enable()
        ctl.wait(1e-4)
        identity, bench = ctl.identity, device_of(ctl).link.port.cantilever
        assert ctl.status().x == pytest.approx(volts, abs=1e-3)
    assert identity.simulated
    assert (identity.clock, identity.link_rate) == (hardware.clock, hardware.link)
    assert identity.dac_bits == hardware.converters.dac_bits
    assert bench.true_delay(identity.clock) == pytest.approx(BOARDS[name].delay)
    assert (bench.input_boost > 0) == (name == "redpitaya")
