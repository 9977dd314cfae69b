"""One row of the study: calibrate an unknown plant, make a potential, and watch the truth."""

import math
import warnings

import numpy as np

import doublewell as dw
from doublewell.control.measurement import sampling
from doublewell.support.progress import silent
from doublewell_sim.truth import TruthProbe, present, true_calibration

INTERVALS = 400
PAPER_CUTOFF, PAPER_HYSTERESIS = 1e6, 0.0074


def measure(url, **plan):
    """What `_measure` finds, or else why the controller refused; and all that it warned of."""
    with dw.connect(url) as ctl, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dw.DoublewellWarning)
        try:
            found = _measure(ctl, **plan)
        except (dw.CalibrationError, dw.SettingError) as error:
            found = {"refused": str(error)}
    ours = (each.message for each in caught if issubclass(each.category, dw.DoublewellWarning))
    kinds = {str(warning): warning.kind for warning in ours}
    return found | {"warnings": list(kinds), "warning_kinds": list(kinds.values())}


def _measure(
    ctl,
    *,
    seconds,
    controller="observer",
    wells=None,
    calibration_seconds=None,
    mistuned=None,
    track=True,
    analysed=False,
):
    if not track:
        ctl.track(False)
    if mistuned is None:
        calibration = ctl.calibrate(seconds=calibration_seconds)
    else:
        calibration = ctl.calibration = _mistuned(true_calibration(ctl), mistuned)
    sigma0 = present(ctl).sigma0
    expected = _start(ctl, controller, **wells or {})
    ctl.thermalize()
    if mistuned or controller in ("paper", "filter"):
        # They settle far from where thermalizing leaves them.
        ctl.wait(4 * calibration.q / (2 * math.pi * calibration.f0))
    ctl.clear_flags()

    probe, rests, switches = TruthProbe(ctl), [], ctl.status().switches

    def sample():
        probe.sample()
        rests.append((ctl.calibration.rest - present(ctl).rest) / sigma0)

    seen = {}
    if analysed:
        found = ctl.measure(seconds, progress=sampling(silent, sample, INTERVALS))
        asked = (wells or {}).get("x1", 1.0) ** 2 / 2
        barrier = dw.Estimate(found.barrier / asked, found.barrier.error / asked)
        seen = {"analysed_theta": found.theta, "barrier": barrier}
    for _ in range(0 if analysed else INTERVALS):
        ctl.wait(seconds / INTERVALS)
        sample()
    status = ctl.status()
    return seen | {
        "calibration_seconds": calibration.seconds,
        "seconds": seconds,
        "theta": probe.theta(),
        "theta_by_variance": probe.theta_by_variance(),
        "expected": expected,
        "sigma0": dw.Estimate(calibration.sigma0 / sigma0, calibration.sigma0.error / sigma0),
        "rest": np.sqrt(np.mean(np.square(rests))),
        "switch_rate": (status.switches - switches) / seconds,
        "flags": status.flags,
    }


def _mistuned(true, changes):
    """As if the plant had moved by these since a perfect calibration."""
    return true.with_values(
        {
            name: true.delay - by if name == "delay" else getattr(true, name) / by
            for name, by in changes.items()
        }
    )


def _start(ctl, controller, x1=1.0, x0=0.0):
    if controller == "quartic":
        return ctl.potential(lambda x: 2 * ((x / 2) ** 2 - 1) ** 2).theta
    if controller == "paper":
        ctl.double_well(x1, x0, source="adc", hysteresis=PAPER_HYSTERESIS)
        ctl.set(cutoff=PAPER_CUTOFF, filter_order=1)
        return None
    return ctl.double_well(x1, x0, source=controller).theta
