"""The experiments behind the figures. Each is one seeded run of the emulator, in σ0 and kT."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any
from urllib.parse import urlencode

import numpy as np

from doublewell import theory
from doublewell.analysis import Distribution, fit_resonance, spectrum
from doublewell.analysis.series import cic_gain
from doublewell.analysis.spectral.spectra import group_means
from doublewell.control.measurement import sampling
from doublewell.controller import Controller, connect
from doublewell.support.progress import silent
from doublewell.support.warning import muted
from doublewell.tuning.theta.wells import plain_theta

from ..bench.settings import Bench
from ..truth import TruthProbe, true_calibration, use_true_parameters
from ..url import REAL_TIME_CLOCK

PAPER = Bench()
"""The model's defaults are the paper's f0, Q and noise floor."""
QUARTER_PERIOD = 1 / (4 * PAPER.f0)
FINE_CLOCK = 5e6
"""For runs that are precise enough to show the real-time clock's longer loop."""

_INTERVALS = 60
_TRACE_POINTS = 4000


@contextmanager
def _emulator(**query: float | str) -> Iterator[Controller]:
    with connect(f"sim://?{urlencode({'clock': REAL_TIME_CLOCK} | query)}") as ctl:
        use_true_parameters(ctl)
        yield ctl


def _start_plain(
    ctl: Controller, x1: float, hysteresis: float, cutoff: float, lockup: float = QUARTER_PERIOD
) -> None:
    ctl.set(
        v1=x1 * PAPER.sigma0 / PAPER.gain,
        hysteresis=hysteresis * PAPER.sigma0,
        lockup=lockup,
        cutoff=cutoff,
        filter_order=1,
    )
    ctl.enable()


def double_well(
    *,
    bench: str,
    seed: int,
    seconds: float,
    x1: float,
    x0: float = 0.0,
    hysteresis: float = 0.0,
    loop: str = "observer",
    cutoff: float = 0.0,
    clock: float = REAL_TIME_CLOCK,
    trace_seconds: float = 0.0,
) -> dict[str, Any]:
    """Record and analyse a double well.

    `loop` is "observer"; "advised", for the filter and hysteresis that `theory.advise` picks; or
    "plain", for the comparator behind one pole at `cutoff`, or behind none.
    """
    with _emulator(bench=bench, seed=seed, clock=clock) as ctl:
        if loop == "plain":
            _start_plain(ctl, x1, hysteresis, cutoff)
            known = true_calibration(ctl)
            expected = plain_theta(known, ctl.identity, x1, hysteresis, cutoff, 1 if cutoff else 0)
        elif loop == "advised":
            expected = float(ctl.double_well(x1, source="filter").theta)
        else:
            ctl.double_well(x1, x0, hysteresis=hysteresis)
            expected = theory.hysteresis_theta(x1, hysteresis, q=PAPER.q) if hysteresis else 1.0
        settings = ctl.settings
        ctl.settle()
        probe = TruthProbe(ctl)
        # A plain loop is out of equilibrium on purpose.
        with muted() if loop == "plain" else nullcontext():
            found = ctl.measure(seconds, progress=sampling(silent, probe.sample, _INTERVALS))
    recording = found.recording
    assert recording is not None
    shown = round(trace_seconds * recording.rate)
    stride = max(shown // _TRACE_POINTS, 1)
    return {
        "set_hysteresis": settings.hysteresis / PAPER.sigma0,
        "set_cutoff": settings.cutoff,
        "set_filter_order": settings.filter_order,
        "theory_theta": expected,
        "true_theta": probe.theta(),
        "theta": found.theta,
        "kurtosis": found.velocity.kurtosis,
        "switch_rate": found.switch_rate,
        "switches": found.switching.count if found.switching else 0,
        "fitted_x1": found.x1,
        "fitted_x0": found.x0,
        "barrier": found.barrier,
        "energy_step": found.energy_step,
        "position": _density(found.position),
        "velocity": _density(found.velocity),
        "trace": {"rate": recording.rate / stride, "x": recording.x[:shown:stride] / PAPER.sigma0},
    }


def _density(distribution: Distribution) -> dict[str, Any]:
    return {name: getattr(distribution, name) for name in ("centres", "pdf", "pdf_error")}


def free_spectrum(*, bench: str, seed: int, seconds: float, clock: float) -> dict[str, Any]:
    """The spectrum with the feedback off, less the droop and the input stage, and the fit to it."""
    with _emulator(bench=bench, seed=seed, clock=clock) as ctl:
        recording, known = ctl.record(seconds, rate=clock / 20), true_calibration(ctl)
    fit, measured = fit_resonance(recording), spectrum(recording, resolution=10)
    # Higher up, noise that the decimator folds down would show.
    shown = (measured.frequency >= 50) & (measured.frequency <= 0.3 * recording.rate)
    frequency = measured.frequency[shown]
    passed = cic_gain(frequency, recording.rate) * np.abs(known.input_stage(frequency))
    psd = measured.psd[shown] / (PAPER.sigma0 * passed) ** 2
    edges = np.geomspace(frequency[0], frequency[-1], 500, endpoint=False)
    starts = np.unique(np.searchsorted(frequency, edges))
    return {
        "f0": fit.f0,
        "q": fit.q,
        "sigma0_volts": fit.sigma,
        "air": fit.air,
        "floor": fit.floor / PAPER.sigma0**2,
        "floor_error": fit.floor.error / PAPER.sigma0**2,
        "spectrum": {"frequency": group_means(frequency, starts), "psd": group_means(psd, starts)},
    }


def switching_trace(
    *,
    bench: str,
    seed: int,
    seconds: float,
    clock: float,
    x1: float,
    lockup: float,
    trace_seconds: float,
) -> dict[str, Any]:
    """The unfiltered comparator for `trace_seconds`, then its own count over `seconds`."""
    with _emulator(bench=bench, seed=seed, clock=clock) as ctl:
        _start_plain(ctl, x1, 0.0, 0.0, lockup)
        ctl.settle()
        recording = ctl.record(trace_seconds, rate=clock / 20)
        before, probe = ctl.status().switches, TruthProbe(ctl)
        ctl.wait(seconds)
        switches = ctl.status().switches - before
        counted = probe.sample().duration / (math.tau * PAPER.f0)
    return {
        "switch_rate": switches / counted,
        "trace": {
            "rate": recording.rate,
            "x": recording.x / PAPER.sigma0,
            "force": recording.output * PAPER.gain / PAPER.sigma0,
        },
    }
