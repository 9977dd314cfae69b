"""The host's weights in the gateware's observer, fed an oscillation whose future is known."""

import numpy as np
import pytest
from amaranth.sim import Simulator

import doublewell as dw
from doublewell.contract.formats import POSITION, SAMPLE
from doublewell.contract.timing import OBSERVER_LATENCY
from doublewell.tuning.observer.design import design_observer
from doublewell_gateware.signal.observer import Observer
from doublewell_sim.truth import true_calibration
from tests.gateware.weights import Weighted

CLOCK, Q, GAIN = 5e5, 1e5, 0.8
CYCLE = 2 * np.pi * 1270 / CLOCK
AMPLITUDE, CENTRE = 0.6, 0.3


def motion(cycles):
    return AMPLITUDE * np.exp((1j - 1 / (2 * Q)) * CYCLE * cycles)


@pytest.mark.parametrize("period", [1, 2, 8])
def test_with_true_parameters_its_mean_is_the_position_during_the_dacs_hold(period):
    """At Q = 10,000, an error of 2e-5 of the amplitude is worth 5 % in θ."""
    with dw.connect(f"sim://?q={Q}&floor=3e-10&clock={CLOCK}&sample_rate={CLOCK / period}") as ctl:
        design = design_observer(true_calibration(ctl), ctl.identity, table=False)
    observer, predictions, t = Weighted(Observer), [], np.arange(4000)
    dither = np.random.default_rng(0).uniform(-0.5, 0.5, len(t))
    codes = np.round((CENTRE + motion(t).real) / SAMPLE.step + dither).astype(int).tolist()

    async def bench(context):
        for name, code in design.registers.items():
            if name.startswith("observer_"):
                context.set(getattr(observer, name), code)
        context.set(observer.applied, SAMPLE.encode(CENTRE / GAIN))
        for cycle, code in enumerate(codes):
            context.set(observer.strobe, cycle % period == 0)
            context.set(observer.sample, code)
            predictions.append(POSITION.decode(context.get(observer.prediction)))
            await context.tick()

    simulator = Simulator(observer)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()

    sampled = np.arange(1000, 3992, period)
    hold = (np.arange(50) - 24.5) / 50 * period
    future = motion(sampled[:, None] + design.lead * CLOCK + hold).mean(axis=1)
    error = np.array(predictions)[sampled + OBSERVER_LATENCY - 1] - CENTRE - future.real
    terms = np.column_stack([future.real, future.imag, np.ones(len(future))])
    assert np.abs(np.linalg.lstsq(terms, error)[0]).max() < 1e-5
