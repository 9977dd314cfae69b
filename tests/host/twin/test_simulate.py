"""The ideal twin, against closed forms and against the tests' own Langevin models."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import doublewell as dw
from doublewell.model.memory import Memory
from doublewell.potentials import harmonic, quartic
from doublewell.protocols import crooks, erasure, fit_work
from doublewell.protocols.twin import simulation
from doublewell.protocols.twin.friction import friction_for
from tests.host.analysis.records import calibration
from tests.reference.values import REFERENCE
from tests.sim.commands.calling import run
from tests.sim.protocols import cases
from tests.sim.protocols.cases import MODEL
from tests.sim.protocols.rig import F0, PERIOD, W0, agrees, mean

DRAG = dw.Protocol().ramp(1.5 * PERIOD, force=3)


def simulate(protocol, cycles=20_000, **options):
    return dw.simulate(protocol, cycles=cycles, **{"f0": F0, "q": 10, "seed": 1} | options)


@pytest.mark.parametrize(
    ("protocol", "q", "expected"),
    [
        (cases.KICKS, 10, cases.dragged_work(cases.KICKS, 10)),
        (dw.Protocol().ramp(0.15 * PERIOD, force=5), 7, 11.625),
        (erasure(6 * PERIOD), 10, REFERENCE["erasure in 6 periods"]),
        (erasure(5e-3), 100, REFERENCE["erasure at Q=100 in 5 ms"]),
        (cases.ONE_LOOK, 10, cases.ONE_LOOK_WORK),
        (cases.first_passage(0.1), 10, cases.FIRST_PASSAGE_WORK),
        (cases.BIT_FLIP, 100, MODEL["bit flip"]),
        (cases.STIRLING, 10, cases.STIRLING_WORK),
    ],
)
def test_the_mean_work(protocol, q, expected):
    found = simulate(protocol, q=q).work
    assert agrees(found, expected, getattr(expected, "error", 0), most=0.01 + 0.003 * abs(expected))


def test_a_demons_switches_are_kept_apart():
    found = simulate(cases.DEMON, 10_000)
    for work, name in ((found.work, "demon's ramps"), (found.feedback_work, "demon's switches")):
        assert agrees(work, MODEL[name], MODEL[name].error, most=0.01)


def test_a_wait_ends_where_its_level_is_crossed():
    found = simulate(cases.first_passage(0.1))
    expected = MODEL["first passage's wait"]
    assert agrees(mean(found.durations / PERIOD), expected, expected.error, most=0.03)
    waited = found.events[found.events["t"] > 0]
    assert set(found.events["kind"]) == {"met"} and not found.timed_out.any()
    assert np.allclose(waited["x"], cases.L, atol=0.01)


@pytest.mark.parametrize("name", ["v_above", "v_below"])
def test_a_wait_for_a_velocity_ends_at_that_level(name):
    level = 1.5 if name == "v_above" else -1.5
    events = simulate(dw.Protocol().wait_until(**{name: level}, timeout=1)).events
    assert agrees(mean(events["v"][events["t"] > 0]), level, 0.002, most=0.003)


def test_branches_nest_and_a_wait_for_the_pin_runs_out():
    def right(protocol):
        return protocol.branch(v_above=0, then=lambda p: p.wait_until(pin=True, timeout=PERIOD))

    found = simulate(dw.Protocol().branch(x_above=0, then=right).hold(PERIOD), 400)
    assert (found.timed_out == (found.start_x > 0) & (found.start_v > 0)).all()
    assert np.allclose(found.durations, (1 + found.timed_out) * PERIOD)
    assert set(found.events["kind"]) == {"then", "otherwise", "timed out"}


@pytest.mark.parametrize(
    "protocol",
    [
        dw.Protocol(x1=1.5).ramp(PERIOD, x0=0.5).step(x0=0).ramp(PERIOD / 2, x1=0.5, force=0.3),
        dw.Protocol(potential=harmonic(2), second=quartic(1), x1=0.3).ramp(PERIOD, blend=1),
        dw.Protocol(damping=0.5).ramp(PERIOD, force=2, damping=0.1),
    ],
)
@pytest.mark.parametrize("memory", [{}, {"air": 0.7}])
def test_jarzynskis_equality_holds(protocol, memory):
    found = simulate(protocol, **memory)
    assert agrees(found.jarzynski_free_energy, found.free_energy_change, most=0.02)


@pytest.mark.parametrize("start", [{"x1": 1}, {"x1": 2, "x0": 0.3}, {"potential": quartic()}])
def test_with_no_friction_the_steps_make_no_heat(start):
    """At Q = 100,000 the bath exchanges 0.006 kT in this time."""
    found = simulate(dw.Protocol(**start).hold(100 * PERIOD), 300, q=1e12)
    assert np.abs(found.heats).max() < 0.02 and abs(found.heat) < 1e-3
    assert abs(found.feedback_work) < 1e-4


def test_switches_come_at_rices_rate():
    found = simulate(dw.Protocol(x1=1).hold(50 * PERIOD), 2000, rate=100)
    rates = np.bincount(found.events["cycle"], minlength=2000) / (50 * PERIOD)
    assert agrees(mean(rates), dw.theory.rice_rate(1, f0=F0), most=10)


@pytest.mark.parametrize("hysteresis", [0.15, -0.05])
def test_a_start_under_a_hysteresis_is_its_steady_state(hysteresis):
    found = simulate(dw.Protocol(x1=1, hysteresis=hysteresis).hold(10 * PERIOD), 6000)
    theta = 1 + 10 * found.feedback_works / (W0 * 10 * PERIOD)
    assert agrees(mean(found.start_v**2 - theta), 0, most=0.03)
    if hysteresis > 0:
        expected = REFERENCE["h=0.15 x1=1"]
        assert agrees(mean(theta), expected, expected.error, most=0.003)
    assert (theta.mean() - 1) * hysteresis < 0


@pytest.mark.parametrize("memory", [Memory(0.7, 0), Memory(0, 1), Memory(0.5, 0.3)])
def test_the_friction_is_the_formulas(memory):
    friction, s = friction_for(50, memory), 1j * np.geomspace(0.05, 5, 30)[:, None]
    layers = friction.layer_masses * friction.layer_rates * s**2 / (s + friction.layer_rates)
    springs = friction.spring_stiffnesses * s / (s + friction.spring_rates)
    made = friction.stiffness + friction.mass * s**2 + friction.drag * s
    made = made[:, 0] + layers.sum(axis=1) + springs.sum(axis=1)
    wanted = memory.friction(s[:, 0]) / 50
    assert np.abs((made - 1 - s[:, 0] ** 2) / wanted - 1).max() < 0.02


@pytest.mark.parametrize("memory", [Memory(0.7, 0), Memory(0, 0.7)])
def test_a_drag_through_friction_with_memory_costs_what_linear_response_gives(memory):
    time, distance, q = 0.7 * math.tau, 6, 12

    def followed(w):
        """∫ x dF over the ramp, by frequency, per distance squared."""
        compliance = 1 / (1 - w**2 + memory.friction(1j * w) / q)
        return -compliance.imag / w * (1 - np.sinc(w * time / math.tau) ** 2) / math.pi

    expected = distance**2 * (0.5 - quad(followed, 0, 300, points=[0.1, 1, 2, 20], limit=500)[0])
    found = simulate(dw.Protocol().ramp(time / W0, force=distance), 60_000, q=q, **memory._asdict())
    assert agrees(found.work, expected, most=0.02)
    assert not agrees(found.work, cases.dragged_work(found.protocol, q), most=0.02)


def test_the_ensemble_follows_the_equation_of_motion_and_ends_with_the_cycle():
    found = simulate(DRAG.step(force=0), 4000, rate=10 / DRAG.duration)
    ensemble, time = found.ensemble, W0 * DRAG.duration
    assert ensemble.t == pytest.approx(np.linspace(0, DRAG.duration, 11))
    exact = solve_ivp(
        lambda t, y: (y[1], 3 * t / time - y[0] - y[1] / 10),
        (0, time),
        (0, 0),
        t_eval=np.linspace(0, time, 11),
        rtol=1e-8,
    ).y
    assert np.abs([ensemble.x.mean(axis=0), ensemble.v.mean(axis=0)] - exact).max() < 4 / 4000**0.5
    assert np.allclose(ensemble.heat[:, -1], found.heats)
    # The last jump is still to come at the last point.
    assert np.allclose(found.works - ensemble.work[:, -1], 3 * found.end_x - 4.5)


def test_the_ensemble_of_a_wait_goes_to_the_longest_cycle():
    found = simulate(cases.first_passage(100), 300, rate=1e4)
    assert (np.isfinite(found.ensemble.x).sum(axis=1) == found.durations * 1e4 // 1 + 1).all()


def test_a_seed_repeats_on_any_number_of_cores(monkeypatch):
    first = simulate(DRAG, 30_000)
    monkeypatch.setattr(simulation.os, "cpu_count", lambda: 1)
    assert (simulate(DRAG, 30_000).works == first.works).all()
    assert len(set(first.works)) == 30_000
    assert simulate(DRAG, 10, seed=None).work != simulate(DRAG, 10, seed=None).work


def test_a_result_gives_its_protocol_oscillator_and_rate_and_is_stored_as_the_twins(tmp_path):
    known = calibration(q=30, air=0.5)
    first = dw.simulate(DRAG, calibration=known, cycles=50, rate=1e4, seed=2)
    first.save(tmp_path / "twin.h5")
    loaded = dw.ProtocolResult.load(tmp_path / "twin.h5")
    again = dw.simulate(loaded, cycles=50, seed=2)
    assert np.allclose(again.ensemble.x, first.ensemble.x)
    assert (again.calibration.q, again.calibration.air) == (30, 0.5)
    assert str(loaded).startswith("50 cycles (ideal twin)")


@pytest.mark.parametrize("name", ["twin.h5", "twin.csv"])
def test_a_device_does_not_go_on_with_the_twins_file(tmp_path, name):
    simulate(DRAG, 5).save(tmp_path / name)
    with dw.connect("sim://") as controller, pytest.raises(dw.DataError, match="ideal twin"):
        controller.run(DRAG, output=tmp_path / name, resume=True)


def test_every_plot_lays_it_over_the_data():
    def labelled(figure):
        return any("twin" in line.get_label() for ax in figure.axes for line in ax.lines)

    both = [simulate(each, 300, rate=1e4) for each in (DRAG, DRAG.reversed())]
    taus = [10 * PERIOD, 20 * PERIOD]
    erased = [simulate(erasure(tau), 100) for tau in taus]
    for shown, twin in (
        (both[0], both[0]),
        (both[0].ensemble, both[0].ensemble),
        (crooks(*both), both),
        (fit_work(taus, erased), erased),
    ):
        assert labelled(shown.plot(twin=twin)) and not labelled(shown.plot())
    with pytest.raises(dw.SettingError, match="what `simulate` makes of the result"):
        both[0].plot(twin=both[1])


def test_a_fit_of_ramps_that_the_bath_cannot_follow_is_refused():
    taus = [0.01, 0.04]
    with pytest.raises(dw.DataError, match=r"at Q = 1e\+03, .* 10 ms .* must be 390 ms or more"):
        fit_work(taus, [simulate(erasure(tau), 10, q=1000) for tau in taus])


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        (DRAG, {"f0": None}, "give f0 and q, or a calibration"),
        (DRAG, {"calibration": calibration()}, "either a calibration"),
        (DRAG, {"q": 0}, "q must be from"),
        (DRAG, {"air": 0.7, "structural": 0.7}, "structural, with that air, must be from 0 to 0.3"),
        (DRAG, {"structural": 1, "q": 3}, "q must be 10.5 or more"),
        (DRAG, {"cycles": 2.5}, "whole number"),
        (DRAG, {"seed": -1}, "seed must be from"),
        (DRAG, {"rate": 1e9}, "the most to hold in memory"),
        (dw.Protocol(), {}, "no steps"),
        (dw.Protocol().hold(1e5), {}, "are the protocol's times in s"),
        (dw.Protocol(potential=lambda x: -(x**2)).hold(1), {}, "does not confine"),
        ("drag.csv", {}, "takes a Protocol"),
    ],
)
def test_bad_input_is_refused(protocol, options, message):
    with pytest.raises(dw.SettingError, match=message):
        simulate(protocol, **options)


def test_the_command(tmp_path):
    (source := tmp_path / "drag.csv").write_text(f"t,force\n0,0\n{DRAG.duration},3\n")
    files = ("-o", tmp_path / "cycles.csv", "--plot", tmp_path / "twin.png")
    done = run("simulate", source, "--f0", "1.27k", "--q", 10, "--seed", 1, *files, "--json")
    found = json.loads(done.stdout)
    assert abs(found["work"] - cases.dragged_work(DRAG, 10)) < 4 * found["work_error"] < 0.04
    assert len(np.loadtxt(files[1], delimiter=",", skiprows=1)) == 10_000 and files[3].exists()
    assert "give f0 and q" in run("simulate", source).output
