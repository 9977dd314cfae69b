"""`selftest --loopback` on emulated boards that are sound, and on some that are not."""

import math

import pytest

import doublewell as dw
from doublewell.contract.frames import Frame, Kind
from doublewell.support.progress import silent
from doublewell_sim import selftest
from tests.host.link.rig import Wire, by_frame
from tests.sim.commands.calling import near, run, values

CABLE = "sim://?bench=cable&clock=12.5e6&latency=1"
# The maker's default equalizers, and the gains of real boards. HV divides by 20.
LV = {"gain": 0.915, "input_zero": 19.06e3, "input_pole": 20.49e3}
HV = {"gain": 0.83 / 20, "input_zero": 10.02e3, "input_pole": 14.33e3}


def url(stage, base=CABLE):
    boost = stage["input_pole"] / stage["input_zero"] - 1
    return f"{base}&gain={stage['gain']}&input_pole={stage['input_pole']}&input_boost={boost}"


def lead(stage):
    return (1 / stage["input_zero"] - 1 / stage["input_pole"]) / (2 * math.pi)


def checks_of(ctl):
    return {check.name: check for check in selftest.loopback(ctl, silent)}


@pytest.mark.parametrize(
    "base", [CABLE, pytest.param("sim://?bench=cable&board=redpitaya", marks=pytest.mark.verify)]
)
@pytest.mark.parametrize("stage", [LV, HV], ids=["LV", "HV"])
@pytest.mark.filterwarnings("default::doublewell.DoublewellWarning")
def test_an_original_red_pitaya_passes_and_is_measured(stage, base):
    found = values("selftest", "--loopback", "--port", url(stage, base))
    assert found["passed"] and found["delay"] < 0 < found["pure_delay"]
    for name, true in stage.items():
        assert near(found, name, true), name
    assert near(found, "delay", found["pure_delay"] - lead(stage), error_below=lead(stage) / 10)


def test_a_range_that_is_not_set_is_warned_of_and_one_that_is_gives_volts():
    with dw.connect(url(HV, "sim://?bench=cable&clock=2e6")) as ctl:
        with pytest.warns(dw.DoublewellWarning, match="on HV needs `doublewell set --input-range"):
            checks_of(ctl)
        ctl.set(input_range=20)
        gain = checks_of(ctl)["gain"]
    assert gain.passed and abs(gain.measured - 0.83) < 4 * gain.measured.error < 0.01


@pytest.mark.parametrize("gain", [0, -1, 0.4])
def test_no_cable_an_inverted_signal_and_an_unexplained_gain_fail(gain):
    result = run("selftest", "--loopback", "--port", f"sim://?bench=cable&clock=6e5&gain={gain}")
    assert result.exit_code == 1 and "failed: gain" in result.stderr


def test_one_wrong_bit_in_one_sample_fails():
    def slip(frame):
        if frame.kind != Kind.CAPTURE or frame.tag != 20:
            return frame
        return Frame(frame.kind, frame.tag, bytes([0, frame.payload[1] ^ 0x10]) + frame.payload[2:])

    wire = Wire("sim://?bench=cable&clock=6e5")
    wire.down = by_frame(slip)
    with wire.connect() as ctl:
        failed = [name for name, check in checks_of(ctl).items() if not check.passed]
    assert failed == ["glitch"]
