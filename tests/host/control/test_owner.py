"""One job has the output at a time."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import doublewell as dw
from doublewell.controller import device_of
from doublewell.protocols import erasure
from doublewell.support.progress import silent
from doublewell_sim.selftest import bare_board
from doublewell_sim.truth import true_calibration
from tests.host.link.rig import Wire

URL = "sim://?clock=4e5&f0=400&seed=1"
JOBS = {
    "calibrate": lambda ctl, progress: ctl.calibrate(progress=progress),
    "response": lambda ctl, progress: ctl.response(progress=progress),
    "check": lambda ctl, progress: ctl.check(progress=progress),
    "load_calibration": lambda ctl, progress: ctl.load_calibration(
        ctl.calibration, progress=progress
    ),
    "run": lambda ctl, progress: ctl.run(erasure(0.02, x1=3), cycles=9, progress=progress),
    "selftest": bare_board,
}
SHORT_JOBS = [lambda ctl, _: ctl.settle(), lambda ctl, _: ctl.thermalize()]


class Enough(Exception):
    pass


@pytest.fixture
def wire():
    return Wire(URL)


@pytest.fixture(autouse=True)
def calibrated(ctl):
    with dw.connect(URL) as twin:
        ctl.calibration = true_calibration(twin)


@pytest.mark.filterwarnings("ignore::doublewell.DoublewellWarning")
@pytest.mark.parametrize("owner", JOBS)
def test_a_second_job_is_refused_with_the_owners_name_and_writes_nothing(ctl, wire, owner):
    def refused(job):
        with pytest.raises(dw.SettingError, match=f"while `{owner}` has the output"):
            job(ctl, silent)

    def intrude(stage, _done):
        if owner == "selftest" and stage == "Recording":  # It may yet calibrate, as a step.
            return
        ctl.status()
        written, calibration = wire.written(), ctl.calibration
        with ThreadPoolExecutor(1) as other:
            for job in (*JOBS.values(), *SHORT_JOBS):
                refused(job)
                other.submit(refused, job).result()
        assert wire.written() == written and ctl.calibration is calibration
        raise Enough

    with pytest.raises(Enough):
        JOBS[owner](ctl, intrude)
    assert not ctl.settings.enabled
    ctl.settle()  # The output is free again.


def test_a_jobs_steps_are_its_own_threads_alone(ctl):
    with device_of(ctl).owner.claimed("mine", steps=["settle"]), ThreadPoolExecutor(1) as other:
        ctl.settle()
        with pytest.raises(dw.SettingError, match="while `mine` has the output"):
            other.submit(ctl.settle).result()


def test_an_interrupted_check_leaves_a_running_potential_on(ctl):
    def stop(_stage, _done):
        raise Enough

    ctl.set(v1=0.05, cutoff=2e4)
    before = ctl.enable()
    with pytest.raises(Enough):
        ctl.check(progress=stop)
    assert ctl.settings == before
