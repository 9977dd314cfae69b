"""The host keeps to what a bitstream says that it was built with."""

import dataclasses

import numpy as np
import pytest

import doublewell as dw
from doublewell.contract.features import Feature
from doublewell.contract.registers import map_hash
from doublewell.controller import device_of
from doublewell.link.link import Link
from doublewell.potentials import quartic
from doublewell_sim.truth import true_calibration, watch
from tests.reference.values import REFERENCE
from tests.sim.commands.calling import values
from tests.sim.protocols.rig import agrees

LEAN = "sim://?bench=lab&variant=lean&seed=4"
REACTING = dw.Protocol().wait_until(x_above=1, timeout=0.01).step(force=1).hold(1e-3)
NEEDS = {
    "capture": lambda ctl: ctl.capture(10),
    "cantilever": lambda ctl: ctl.set(builtin_cantilever=True),
    "instants": lambda ctl: ctl.record(0.01, instants=True),
    "correlator": lambda ctl: ctl.double_well(1),
    "corrections": lambda ctl: ctl.double_well(1),
    "reactions": lambda ctl: ctl.run(REACTING, cycles=2),
    "environment": lambda ctl: ctl.set_ghost(0.1),
    "reactions, for a bath": lambda ctl: ctl.set_damping(0.1, thermal=True),
}


@pytest.mark.parametrize("case", NEEDS)
def test_what_needs_a_missing_block_is_refused_with_the_output_off(case, monkeypatch):
    name, told = case.partition(",")[0], Link._identity

    def without_it(link, payload):
        identity = told(link, payload)
        features = Feature(identity["features"]) & ~Feature[name.upper()]
        return identity | {"features": features, "map_hash": map_hash(features)}

    monkeypatch.setattr(Link, "_identity", without_it)
    with dw.connect("sim://?bench=lab") as ctl:
        ctl.calibration = true_calibration(ctl)
        with pytest.raises(dw.SettingError, match=f"needs the block `{name}`"):
            NEEDS[case](ctl)
        assert not ctl.settings.enabled and not ctl.settings.builtin_cantilever


@pytest.mark.parametrize(("board", "depth"), [("redpitaya", 8192), ("redpitaya-z7020", 32768)])
def test_a_capture_is_as_deep_as_the_board(board, depth):
    with dw.connect(f"sim://?board={board}") as ctl:
        assert len(ctl.capture()) == ctl.identity.capture_samples == depth
        with pytest.raises(dw.SettingError, match=f"from 2 to {depth}"):
            ctl.capture(depth + 1)


def test_a_protocol_must_fit_the_sequence_that_is_there():
    zigzag = dw.Protocol()
    for number in range(2000):
        zigzag = zigzag.ramp(2e-5, force=number % 2)
    with dw.connect("sim://") as ctl:
        ctl.calibration, device = true_calibration(ctl), device_of(ctl)
        device.identity = dataclasses.replace(device.identity, sequence_segments=2048)
        with pytest.raises(dw.SettingError, match="the sequencer has 1,952"):
            ctl.run(zigzag, cycles=1)


@pytest.mark.verify
def test_the_lean_gateware_does_wells_tables_tracking_and_protocols():
    with dw.connect(LEAN) as ctl:
        assert ctl.identity.features == ("corrections", "correlator", "capture", "instants")
        found, true = ctl.calibrate(seconds=8), true_calibration(ctl)
        for name in ("f0", "q", "sigma0", "gain", "delay"):
            value = getattr(found, name)
            assert agrees(value, getattr(true, name), most=0.03 * abs(value)), name
        for make in (lambda: ctl.double_well(1), lambda: ctl.potential(quartic(1))):
            make()
            ctl.settle()
            assert agrees(watch(ctl, 4).theta(), 1, most=0.03)
        assert any(event.kind == "retuning" for event in ctl.record(4).events)
        burst = ctl.capture(trigger="switch", before=4000)
        assert len(burst) == 4096 and np.abs(np.diff(burst.x)).max() < 0.5 * found.sigma0
        result = ctl.run(dw.protocols.erasure(6 / found.f0), cycles=600, record=True)
        expected = REFERENCE["erasure in 6 periods"]
        assert agrees(result.work, expected, expected.error, most=0.05)
        assert len(result.events) and result.ensemble is not None


@pytest.mark.verify
def test_a_selftest_without_the_cantilever_says_what_it_left_out():
    found = values("selftest", "--port", LEAN)
    assert found["passed"] and found["checks"][-1]["measured"] == "not tried"
