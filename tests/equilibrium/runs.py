"""One job of the study: calibrate an unknown cantilever, then run controllers on it."""

import dataclasses
import math
import warnings

import doublewell as dw
from doublewell_sim.truth import TruthProbe, true_calibration

FEWEST_INTERVALS = 100
PAPER_CUTOFF, PAPER_HYSTERESIS = 1e6, 0.0074


def equilibrium(*, query, runs, calibration_seconds=None):
    """Each run is a dict of `controller`, the `error` to reach, and `most_seconds` to spend."""
    with dw.connect(f"sim://?{query}") as ctl, warnings.catch_warnings():
        warnings.simplefilter("ignore", dw.DoublewellWarning)
        calibration = ctl.calibrate(seconds=calibration_seconds)
        results = [_run(ctl, **run) for run in runs]
    measured = {name: getattr(calibration, name) for name in ("q", "gain", "delay", "seconds")}
    return {"calibration": measured, "runs": results}


def _start(ctl, controller, x1, x0):
    if controller == "quartic":
        return ctl.potential(lambda x: 2 * ((x / 2) ** 2 - 1) ** 2).theta
    if controller == "paper":
        ctl.double_well(x1, x0, source="adc", hysteresis=PAPER_HYSTERESIS)
        ctl.set(cutoff=PAPER_CUTOFF, filter_order=1)
        return None
    return ctl.double_well(x1, x0, source=controller).theta


def _run(ctl, *, controller, error, most_seconds, x1=1.0, x0=0.0, settle=False):
    expected = _start(ctl, controller, x1, x0)
    ctl.thermalize()
    relaxation = ctl.calibration.q / (2 * math.pi * ctl.calibration.f0)
    if settle or controller in ("paper", "filter"):
        ctl.wait(4 * relaxation)  # They settle far from where thermalizing leaves them.
    ctl.clear_flags()

    probe, step = TruthProbe(ctl), most_seconds / (4 * FEWEST_INTERVALS)
    while len(probe.intervals) < 4 * FEWEST_INTERVALS:
        for _ in range(FEWEST_INTERVALS // 4):
            ctl.wait(step)
            probe.sample()
        if len(probe.intervals) >= FEWEST_INTERVALS and probe.theta().error < error:
            break
    return {
        "theta": probe.theta(),
        "theta_by_variance": probe.theta_by_variance(),
        "expected": expected,
        "seconds": step * len(probe.intervals),
        "flags": ctl.status().flags,
    }


def drifted(*, query, name, change, error, most_seconds):
    """θ when `name` has moved since a perfect calibration: by a factor, or for delay by seconds."""
    with dw.connect(f"sim://?{query}") as ctl:
        true = true_calibration(ctl)
        value = true.delay - change if name == "delay" else getattr(true, name) / change
        ctl.calibration = dataclasses.replace(true, **{name: dw.Estimate(value)})
        run = {"controller": "observer", "error": error, "most_seconds": most_seconds}
        return _run(ctl, **run, settle=True)
