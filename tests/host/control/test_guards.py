"""Every loop that we close has a guard, or says that it has none. True parameters are given."""

import dataclasses

import pytest

import doublewell as dw
from doublewell.protocols import erasure
from doublewell_sim.truth import true_calibration, use_true_parameters
from tests.host.link.rig import Wire

URL = "sim://?clock=4e5&f0=400"


def with_wrong_sign(ctl):
    true = true_calibration(ctl)
    return dataclasses.replace(true, gain=dw.Estimate(-true.gain))


def test_the_next_command_knows_an_automatic_guard_from_the_users():
    wire = Wire(f"{URL}&sigma0=0.01")
    with dw.connect(f"{URL}&sigma0=0.01") as twin:
        calibration = true_calibration(twin)

    def command(x1):
        with wire.connect() as ctl:
            ctl.calibration = calibration
            return ctl.double_well(x1).settings.guard / calibration.sigma0

    assert command(1) < 22 < 30 < command(20)
    with wire.connect() as ctl:
        ctl.set(guard=0.22)
    assert command(1) == pytest.approx(22, abs=0.01)
    with pytest.raises(dw.SettingError, match="beyond the guard"):
        command(20)


@pytest.mark.filterwarnings("ignore::doublewell.DoublewellWarning")
def test_damping_of_the_wrong_sign_trips():
    with dw.connect(f"{URL}&q=1000") as ctl:
        ctl.track(False)
        ctl.calibration = with_wrong_sign(ctl)
        ctl.set_damping(0.1)
        ctl.enable()
        ctl.wait(0.3)
        assert ctl.status().tripped == {"guard_tripped"}


def test_the_default_erasure_has_one():
    with dw.connect(URL) as ctl:
        use_true_parameters(ctl)
        ctl.run(erasure(0.02), cycles=2)
        assert 0 < ctl.settings.guard < 1


def test_a_new_potential_says_that_it_ends_the_added_bath():
    with dw.connect(URL) as ctl:
        use_true_parameters(ctl)
        ctl.set_damping(0.05)
        with pytest.warns(dw.DoublewellWarning, match="ended the added bath"):
            assert ctl.double_well(1).settings.damping == 0


def test_with_no_room_for_one_it_says_so():
    with dw.connect(URL) as ctl:
        use_true_parameters(ctl)
        with pytest.warns(dw.DoublewellWarning, match="no guard"):
            assert ctl.double_well(15).settings.guard == 0
