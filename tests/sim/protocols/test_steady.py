"""Cycles played back to back, on the lab bench after a real calibration."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols import ProtocolResult
from doublewell_sim.truth import TruthProbe
from tests.sim.protocols import steady
from tests.sim.protocols.rig import PERIOD, W0, agrees, with_true_parameters


@pytest.fixture(scope="module")
def lab():
    with dw.connect("sim://?bench=lab&seed=5") as controller:
        controller.calibrate(seconds=3)
        yield controller


def test_a_sine_has_no_gap_and_gives_the_linear_response(lab):
    result = lab.run(
        dw.Protocol().sine(PERIOD / 0.8, force=1), cycles=1500, continuous=True, rate=6e3
    )
    expected = steady.sine_work(1, 0.8, 10)
    print(result, expected)
    assert agrees(result.work, expected, most=0.06 * expected)
    assert agrees(result.heat, expected, most=0.06 * expected)
    assert (result.cycles, result.lost, result.lost_events) == (1500, 0, 0)
    assert np.abs(np.diff(result.times) - PERIOD / 0.8).max() < 2e-6
    assert np.array_equal(result.start_x[1:], result.end_x[:-1])
    t, x = result.ensemble.t, result.ensemble.x
    wanted = (steady.response(0.8, 10) * np.exp(0.8j * W0 * t)).imag
    assert not np.isnan(x).any() and np.abs(x.mean(axis=0) - wanted).max() < 0.12


def test_with_true_parameters_a_chain_tells_its_arms_and_every_switch():
    with with_true_parameters("q=7&sigma0=0.03&clock=2.5e6") as controller:
        result = controller.run(steady.chain(PERIOD), cycles=1000, continuous=True, rate=1e4)
    failures = steady.CHAIN_FAILURES
    assert agrees(steady.failures(result), failures, most=0.025)
    took = result.took_then()
    for values in (took, took[1:] == took[:-1], took == result.started_left):
        assert abs(values.mean() - 0.5) < 4 * 0.016
    ideal = dw.simulate(result, cycles=20_000, seed=1)
    assert agrees(result.work, ideal.work, ideal.work.error, most=0.05 * ideal.work)
    for name in ("work", "heat"):
        ours, twins = (np.nanmean(getattr(r.ensemble, name), axis=0) for r in (result, ideal))
        assert np.abs(ours - twins[: len(ours)]).max() < 1.5
    assert result.events["t"].min() >= 0 and result.events["t"].max() <= result.durations[0]
    ours, twins = ((r.events["question"] < 0).sum() / r.cycles for r in (result, ideal))
    assert ours == pytest.approx(twins, abs=0.12) and not result.lost_events


def test_with_true_parameters_jumps_at_the_seam_and_a_moving_bath_are_metered():
    engine = dw.Protocol(damping=0.1).step(force=1, temperature=2).hold(1.3 * PERIOD)
    engine = (
        engine.step(force=-0.5).ramp(0.7 * PERIOD, temperature=1.5).step(force=0, temperature=1)
    )
    waiting = dw.Protocol().wait_until(x_above=0.5, timeout=0.01).step(force=1).hold(2 * PERIOD)
    for protocol in (engine, waiting.step(force=0)):
        with with_true_parameters("clock=2.5e6&gain=2&sigma0=0.03") as controller:
            result = controller.run(protocol, cycles=800, continuous=True, rate=4e3)
        ideal = dw.simulate(result, cycles=20_000, seed=1)
        assert agrees(result.work, ideal.work, ideal.work.error, most=0.25)
        assert agrees(result.heat, ideal.heat, ideal.heat.error, most=0.25)
        assert not np.isnan(result.ensemble.x[:, :4]).any()


@pytest.mark.parametrize("name", ["steady.h5", "steady.csv"])
def test_with_true_parameters_it_resumes_but_not_as_another_kind_of_run(tmp_path, name):
    drive, options = dw.Protocol().sine(5e-3, force=1), {"output": tmp_path / name, "resume": True}
    with with_true_parameters("") as controller:
        controller.run(drive, cycles=100, continuous=True, **options)
        result = controller.run(drive, cycles=130, continuous=True, **options)
        assert result.cycles == 130 and result.continuous and not controller.status().running
        with pytest.raises(dw.DataError, match="no gaps"):
            controller.run(drive, cycles=140, **options)
    if name.endswith("h5"):
        loaded = ProtocolResult.load(tmp_path / name)
        assert loaded.statistical_error == pytest.approx(result.statistical_error)


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        (dw.Protocol().sine(PERIOD, force=3), {}, "takes the oscillator to 3"),
        (dw.Protocol().sine(1e-4, force=1), {}, "period must be 230.4 µs or more"),
        (dw.Protocol().sine(3e-4, force=1), {}, "put more `periods`"),
        (dw.Protocol().sine(0.03, periods=100, force=3), {}, "their corners would drive"),
        (dw.Protocol().sine(0.01, force=1), {"trigger": "each"}, "only the first cycle"),
        (dw.Protocol().sine(0.01, force=1), {"cycles": 30}, "fewer than 60"),
    ],
)
def test_with_true_parameters_what_cannot_be_steady_is_refused(protocol, options, message):
    with with_true_parameters("link=1e5") as controller:
        with pytest.raises(dw.SettingError, match=message):
            controller.run(protocol, **{"cycles": 5000, "continuous": True} | options)
        assert not controller.settings.enabled


@pytest.mark.verify
@pytest.mark.parametrize(
    ("frequency", "amplitude", "periods"), [(0.3, 2, 1), (1, 0.3, 2), (3, 6, 10)]
)
def test_a_sines_work_is_the_benchs_own(frequency, amplitude, periods):
    with dw.connect("sim://?bench=lab&seed=6&clock=5e6") as controller:
        controller.calibrate(seconds=5)
        drive = dw.Protocol().sine(PERIOD / frequency, periods=periods, force=amplitude)
        probe, readings = TruthProbe(controller), []
        result = controller.run(
            drive,
            cycles=round(6 / drive.duration),
            continuous=True,
            watch=lambda _: readings.append(probe.sample()),
        )
    expected = periods * steady.sine_work(amplitude, frequency, 10)
    own = sum(r.work for r in readings[1:]) / sum(r.duration for r in readings[1:])
    own *= W0 * drive.duration
    print(f"{result.work}, heat {result.heat}; the bench's {own:.4f}, theory {expected:.4f}")
    # The work's variance is twice its mean. To that comes the calibration's error.
    most = 1.6 * np.hypot(np.sqrt(2 * expected / len(result.works)), 0.02 * expected)
    assert agrees(result.work, expected, most=most)
    assert agrees(result.heat, own, most=most)


@pytest.mark.verify
def test_rocked_wells_on_a_drifting_bench():
    with dw.connect("sim://?bench=lab&seed=7&drift=1") as controller:
        controller.calibrate(seconds=8)
        result = controller.run(steady.rocking(PERIOD), cycles=2000, continuous=True)
    print(result, "gaps:", (np.diff(result.times) > 41 * PERIOD).sum())
    assert agrees(result.work, steady.ROCKING_WORK, steady.ROCKING_WORK.error, most=0.02)


@pytest.mark.verify
def test_a_chain_of_erasures_heats_itself():
    with dw.connect("sim://?bench=lab&seed=8&q=7&sigma0=0.03&clock=5e6") as controller:
        controller.calibrate(seconds=8)
        result = controller.run(steady.chain(PERIOD), cycles=10_000, continuous=True)
    print(found := steady.failures(result))
    assert agrees(found, steady.CHAIN_FAILURES, steady.CHAIN_FAILURES.error, most=0.008)
