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
SHORT_JOBS = [
    lambda ctl, _: ctl.settle(),
    lambda ctl, _: ctl.thermalize(),
    lambda ctl, _: ctl.set(hysteresis=0.01),
    lambda ctl, _: ctl.enable(),
    lambda ctl, _: ctl.upload_table([0, 0.1], 0.5),
    lambda ctl, _: ctl.load_settings("unread.json"),
    lambda ctl, _: ctl.double_well(1),
    lambda ctl, _: ctl.potential(lambda x: x**2),
    lambda ctl, _: ctl.use_observer(),
    lambda ctl, _: ctl.set_damping(0.1),
    lambda ctl, _: ctl.recenter(),
    lambda ctl, _: ctl.track(False),
    lambda ctl, _: setattr(ctl, "calibration", None),
    lambda ctl, _: ctl.record(0.01),
    lambda ctl, _: ctl.measure(0.01),
]


class Enough(Exception):
    pass


@pytest.fixture
def wire():
    return Wire(URL)


@pytest.fixture(autouse=True)
def calibrated(ctl):
    with dw.connect(URL) as twin:
        ctl.calibration = true_calibration(twin)
    ctl.track(False)


@pytest.mark.filterwarnings("ignore::doublewell.DoublewellWarning")
@pytest.mark.parametrize("owner", JOBS)
def test_a_second_job_is_refused_with_the_owners_name_and_writes_nothing(ctl, wire, owner):
    def refused(job):
        with pytest.raises(dw.SettingError, match=f"while `{owner}` has the output"):
            job(ctl, silent)

    def intrude(stage, _done):
        if owner == "selftest" and stage == "Recording":  # It may yet do these, as its steps.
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


@pytest.mark.parametrize("owner", JOBS)
def test_off_from_another_thread_ends_a_job_which_never_turns_the_output_on_again(ctl, wire, owner):
    def off(_stage, _done):
        if not enables:
            with ThreadPoolExecutor(1) as other:
                other.submit(ctl.off).result()
            enables.append(len(wire.written("enable")))

    enables = []
    with pytest.raises(dw.DeviceError, match=f"`{owner}` was ended by `off`"):
        JOBS[owner](ctl, off)
    assert not any(wire.written("enable")[enables[0] :]) and not ctl.settings.enabled
    assert ctl.enable().enabled


def test_an_ended_job_cannot_enable_the_output(ctl):
    device = device_of(ctl)
    with pytest.raises(dw.DeviceError, match="ended by `off`"), device.owner.claimed("mine"):
        ctl.off()
        device.link.write({"enable": 1})
    assert not ctl.settings.enabled


def test_a_run_that_is_ended_by_off_has_the_cycles_that_were_done(ctl):
    def watch(part):
        done.extend(part.works)
        if len(done) >= 2:
            ctl.off()

    done = []
    with pytest.raises(dw.DeviceError, match="ended by `off`") as ended:
        ctl.run(erasure(0.02, x1=3), cycles=100, watch=watch)
    assert ended.value.result.works.tolist() == done and len(done) < 5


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
