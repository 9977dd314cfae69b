"""Waits, branches, the new controls, events and the ensemble, on the compiled gateware."""

import math

import numpy as np
import pytest

import doublewell as dw
from doublewell.control.streaming.stream import Stream
from doublewell.potentials import harmonic
from doublewell.protocols import erasure
from doublewell.protocols.run import runner
from doublewell_sim.truth import watch
from tests.sim.protocols import cases
from tests.sim.protocols.rig import PERIOD, W0, agrees, mean, with_true_parameters
from tests.sim.protocols.traced import TracedBench

QUICK = {"equilibration": 4 * PERIOD}
PULSE = dw.Protocol(x1=5).step(x0=12).hold(15e-6).step(x0=0).hold(45e-6)


@pytest.fixture
def controller():
    with with_true_parameters("seed=1") as controller:
        yield controller


def energy(protocol, x, v, t):
    return protocol.energy(x, t) + v**2 / 2


def test_the_force_lands_when_the_true_x_crosses():
    """Without its lead, the reaction would come 0.1 σ0 late and take out 0.12 kT more."""
    protocol = cases.first_passage(5 * PERIOD).hold(PERIOD / 8)
    with with_true_parameters("bench=ideal&seed=1") as controller:
        result, works, _ = TracedBench(controller).run(protocol, 90)
    crossed = ~result.timed_out & (result.start_x < cases.L - 0.1)
    assert agrees(mean(works[crossed]), -2 * cases.L**2, most=0.015)
    assert agrees(mean(result.works - works), 0, most=0.015)


def test_a_cycle_that_times_out_is_marked_and_kept(controller):
    result = controller.run(cases.first_passage(PERIOD / 2), cycles=40, rate=20e3, **QUICK)
    late, events, ensemble = result.timed_out, result.events, result.ensemble
    assert result.cycles == 40 and 5 < late.sum() < 35 and f"{late.sum()} timed out" in str(result)
    assert events["kind"].tolist() == np.where(late, "timed out", "met").tolist()
    assert events["t"] == pytest.approx(result.durations, abs=1e-9)
    assert result.durations[late] == pytest.approx(PERIOD / 2, abs=4e-6)
    # The two are for the same instant, and may be predicted a block apart.
    assert np.std(result.works + 2 * cases.L * events["x"]) < 0.05
    assert (np.isnan(ensemble.x) == (ensemble.t > result.durations[:, None] + 1e-9)).all()


def test_each_arm_of_nested_branches_is_taken_and_accounted(controller):
    def inner(protocol):
        return protocol.branch(v_below=0.0, then=lambda p: p.step(force=1).hold(1e-4))

    protocol = dw.Protocol().branch(x_above=0.0, then=inner, otherwise=lambda p: p.step(force=-2))
    result = controller.run(protocol.step(name="both arms come here"), cycles=40)
    first, second = (result.events[result.events["question"] == number] for number in (0, 1))
    right = first["kind"] == "then"
    assert second["cycle"].tolist() == np.flatnonzero(right).tolist()
    assert ((first["x"] > 0) == right)[abs(first["x"]) > 0.1].all()
    assert ((second["v"] < 0) == (second["kind"] == "then"))[abs(second["v"]) > 0.3].all()
    force, x = np.where(right, 0.0, -2.0), first["x"].copy()
    force[right], x[right] = second["kind"] == "then", second["x"]
    assert set(force) == {-2, 0, 1}
    # The meter's x and the event's may be predicted a block apart, and then differ by 0.04 rms.
    assert (abs(result.works - (force**2 / 2 - force * x)) <= 4.5 * 0.04 * abs(force) + 1e-9).all()


def test_a_demons_switches_are_its_work_and_the_first_law_closes(controller):
    protocol = dw.Protocol(x1=1).step(hysteresis=0.2).hold(20 * PERIOD).step(hysteresis=0)
    result = controller.run(protocol, cycles=12, rate=2e3, lockup=PERIOD / 4)
    events = result.events
    gaps = np.where(events["kind"] == "switch up", 1, -1) * events["x"]
    assert len(events) > 60 and np.median(gaps) == pytest.approx(0.2, abs=0.02)
    assert result.feedback_works.sum() == pytest.approx(-2 * gaps.sum(), rel=0.04)
    assert not result.works.any() and result.lost_events == 0
    gain = energy(protocol, result.end_x, result.end_v, 0)
    gain -= energy(protocol, result.start_x, result.start_v, 0)
    # Inside the band, U is that of the well that the comparator holds on to.
    # So it may be at the start, during a lock-up.
    outside = (abs(result.end_x) > 0.3) & (abs(result.start_x) > 0.3)
    assert (result.feedback_works - result.heats)[outside] == pytest.approx(gain[outside], abs=0.1)
    assert controller.settings.hysteresis == 0


def test_the_ensemble_and_the_ends_are_on_the_protocols_clock(controller):
    """A shift of 26 µs would move x by up to 1 σ0, and v as much."""
    protocol = dw.Protocol().hold(PERIOD / 8).step(force=5).hold(PERIOD / 3)
    result = controller.run(protocol, cycles=40, rate=50e3)
    ensemble, rate = result.ensemble, math.sqrt(1 - 1 / 400)

    def swing(t):
        angle = W0 * np.clip(t - PERIOD / 8, 0, None)
        turn = 5 * np.exp((-1 / 20 + 1j * rate) * angle)
        return 5 - turn.real - turn.imag / 20 / rate, turn.imag / rate

    # What the start and the jump leave is linear in the start, so a fit takes it out.
    starts = np.column_stack([np.ones(40), result.start_x, result.start_v])

    def from_rest(values):
        return np.linalg.lstsq(starts, values, rcond=None)[0][0]

    x, v = swing(ensemble.t)
    assert from_rest(ensemble.x) == pytest.approx(x, abs=0.3)
    assert from_rest(ensemble.v) == pytest.approx(v, abs=0.35)
    ends = from_rest(result.end_x), from_rest(result.end_v)
    assert ends == pytest.approx(swing(protocol.duration), abs=0.35)
    assert not ensemble.work[:, ensemble.t < PERIOD / 8].any()
    assert ensemble.work[:, -1] == pytest.approx(result.works, abs=0.01)
    energies = [
        energy(protocol, ensemble.x[:, k], ensemble.v[:, k], t)
        for k, t in ((0, 0), (-1, ensemble.t[-1]))
    ]
    gain = ensemble.work[:, -1] - ensemble.heat[:, -1]
    assert gain == pytest.approx(energies[1] - energies[0], abs=0.02)


def test_lost_events_are_counted(controller, monkeypatch):
    read = Stream.read

    def lossy(stream, count, **options):
        block = read(stream, count, **options)
        dropped.extend(stream.raw_events[:1])
        del stream.raw_events[:1]
        return block

    dropped = []
    monkeypatch.setattr(Stream, "read", lossy)
    with pytest.warns(dw.DoublewellWarning, match="events were lost"):
        result = controller.run(cases.ONE_LOOK, cycles=20, **QUICK)
    assert result.lost_events == len(dropped) == 20 - len(result.events) > 0
    assert result.cycles == 20


@pytest.mark.parametrize("cycles", [25, pytest.param(300, marks=pytest.mark.verify)])
def test_a_protocol_heats_and_cools(controller, cycles):
    protocol = dw.Protocol().step(damping=0.2, temperature=2.5).hold(15 * PERIOD)
    protocol = protocol.ramp(PERIOD, temperature=0.45).hold(15 * PERIOD)
    result = controller.run(protocol, cycles=cycles, rate=3e3)
    periods, squares = result.ensemble.t / PERIOD, result.ensemble.x**2
    for first, expected in ((2, 2.5), (18, 0.45)):
        during = (periods > first) & (periods < first + 13)
        found = mean(squares[:, during].mean(axis=1))
        # The scatter of x² goes as its mean, so a sample that is low by chance understates it.
        found = dw.Estimate(found, found.error * expected / found)
        assert agrees(found, expected, most=0.4 * expected / math.sqrt(cycles))
    assert not result.works.any() and controller.temperature == 1
    hot = result.ensemble.x[:, (periods > 2) & (periods < 15)]
    assert abs(np.corrcoef(hot)[np.triu_indices(cycles, 1)].mean()) < 0.1, (
        "the same force each time"
    )


@pytest.mark.parametrize(("damping", "temperature"), [(0.3, None), (0.3, 2.5)])
def test_a_static_bath_gives_what_it_promises(controller, damping, temperature):
    """With no noise, 1/(1 + Q × damping) would promise 0.25 for what is 0.30."""
    controller.double_well(0)
    controller.set_damping(damping, temperature=temperature)
    controller.thermalize()
    promised = controller.temperature
    assert promised == pytest.approx(temperature or promised, rel=1e-3)
    found = watch(controller, 2).theta_by_variance()
    assert agrees(found, promised, most=promised / 25)
    with pytest.warns(dw.DoublewellWarning, match="ended the added bath"):
        controller.double_well(1)
    assert controller.temperature == 1


def test_a_stiff_table_gets_its_temperature_too(controller):
    """Its lead damps, which would leave this at 2.5."""
    controller.potential(harmonic(3))
    controller.set_damping(0, temperature=3)
    assert controller.temperature == pytest.approx(3, rel=0.01)
    controller.wait(0.01)
    assert agrees(watch(controller, 2.5).theta_by_variance(), 3, most=0.12)


def test_the_added_bath_shortens_the_wait_at_a_high_q():
    with with_true_parameters("q=100&seed=1") as controller:
        quick = controller.run(cases.BIT_FLIP, cycles=120)
        plain = controller.run(cases.BIT_FLIP, cycles=4, added_bath=False)
    assert np.diff(quick.times).mean() < 25e-3 and np.diff(plain.times).min() > 0.1
    # With no random force to match the damping, this would be 0.1.
    assert agrees(dw.Estimate(np.mean(quick.start_v**2), np.sqrt(2 / 120)), 1, most=0.16)
    assert (quick.started_left != quick.ended_left).all()


def test_the_sides_take_turns(controller, monkeypatch):
    monkeypatch.setattr(runner, "_ROUND_SECONDS", 0.055)
    parts = []
    result = controller.run(erasure(PERIOD), cycles=12, watch=parts.append)
    assert "".join("RL"[int(left)] for left in result.started_left) == "LLRRRRLLLLRR"
    assert np.concatenate([part.works for part in parts]).tolist() == result.works.tolist()
    assert (np.diff(result.times) > 0.01).all()


def test_the_lockup_suits_the_protocol():
    """The pulse is a kick of −1.2 σ0·ω0, which a lock-up of 0.05 period would make −3."""
    with with_true_parameters("clock=8e6&seed=1") as controller:
        result = controller.run(PULSE, cycles=16, **QUICK)
        with pytest.warns(dw.DoublewellWarning, match="keeps the comparator from following"):
            controller.run(PULSE, lockup=0.05 * PERIOD, **QUICK)
    right = ~result.started_left
    angle = W0 * PULSE.duration
    free = result.start_v * math.cos(angle) - (result.start_x - 5) * math.sin(angle)
    kicked = dw.Estimate(
        (result.end_v - free)[right].mean(), math.sqrt(2 * angle / 10 / right.sum())
    )
    assert result.lockup < 15e-6 and agrees(kicked, -1.05, most=0.12)
    assert abs(result.heats[right].mean()) < 0.7


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda c: c.set(hysteresis=0.005), "the hysteresis of 0.1 σ0"),
        (lambda c: c.set(lockup=1e-4), "the lock-up of 100 µs"),
        (lambda c: c.set_damping(0.1), "the damping of 0.1"),
        (lambda c: c.set_damping(0, temperature=2), "the added temperature"),
    ],
)
def test_a_setting_that_a_run_overrides_is_a_warning(controller, change, named):
    controller.double_well(1)
    change(controller)
    with pytest.warns(dw.DoublewellWarning, match=f"this run ends {named}\\."):
        controller.run(cases.ONE_LOOK, **QUICK)
    controller.run(cases.ONE_LOOK, **QUICK)


def test_cycles_that_start_out_of_equilibrium_are_a_warning(controller):
    kick = dw.Protocol().step(force=3).hold(PERIOD / 2).step(force=0)
    with pytest.warns(dw.DoublewellWarning, match="did not start from equilibrium.*energy"):
        result = controller.run(kick, cycles=30, equilibration=2 * PERIOD)
    assert "not_in_equilibrium" in result.flags


def test_a_table_that_changes_the_damping_is_a_warning():
    with (
        with_true_parameters("bench=lab") as slow,
        pytest.warns(dw.DoublewellWarning, match=r"changes the damping by \+7\d%"),
    ):
        slow.run(cases.SQUEEZE, cycles=2)
    with with_true_parameters("bench=lab&clock=2e7") as fast:
        fast.run(cases.SQUEEZE, cycles=2)


@pytest.mark.verify
def test_a_fast_oscillator_runs_over_a_slow_link():
    with with_true_parameters("f0=75e3&q=20&clock=125e6&link=4e5&floor=1e-11&seed=1") as controller:
        protocol = dw.Protocol().ramp(20e-6, force=2)
        with pytest.raises(dw.SettingError, match=r"at a rate of 5\.\d+ MS/s at most"):
            controller.run(protocol, rate=20e6)
        result = controller.run(protocol, cycles=4, rate=1e6)
    assert (result.cycles, result.lost) == (4, 0) and np.isfinite(result.ensemble.x).all()
    assert len(result.ensemble.t) == 20


@pytest.mark.parametrize(
    ("protocol", "message"),
    [
        (dw.Protocol().branch(pin=True, otherwise=lambda p: p.step(force=17)), "force of 17 σ0"),
        (dw.Protocol().wait_until(x_above=25, timeout=1), "x_above is 25 σ0"),
        (dw.Protocol().wait_until(pin=True, timeout=1e5), "a timeout can be"),
        (dw.Protocol().step(temperature=0.5), r"takes a damping of 0\.1\d or more"),
        (dw.Protocol().step(temperature=0.01, damping=1), "allow no less than"),
        (dw.Protocol().step(temperature=20), "from the added bath"),
        (dw.Protocol(potential=harmonic(9)).step(temperature=5), "temperature of 5"),
        (dw.Protocol(x1=2, hysteresis=1).hold(100), "split that step"),
    ],
)
def test_a_refusal_says_why_and_changes_nothing(controller, protocol, message):
    before = controller.settings
    with pytest.raises(dw.SettingError, match=message):
        controller.run(protocol)
    assert controller.settings == before
