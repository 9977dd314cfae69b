"""Recordings as a device would stream them, made from the Langevin model."""

import numpy as np

from doublewell.model.calibration import Calibration
from doublewell.model.plant import HigherMode
from doublewell.recording.recording import Recording
from doublewell.support.estimate import Estimate
from tests.host.analysis.langevin import F0, Comparator, decimate, free, simulate, white

RATE, DECIMATION = 50e3, 4
DT = 2 * np.pi * F0 / (RATE * DECIMATION)
SIGMA0, FLOOR, GAIN = 0.05, 3e-9, 0.8
MODE_F, MODE_Q = 17.55 * F0, 30.0


def calibration(q=10.0, mode=None, **changes):
    """`mode` is a higher mode's f, Q and amplitude."""
    modes = ()
    if mode:
        f, its_q, sigma = map(Estimate, mode)
        modes = (HigherMode(f=f, q=its_q, sigma=sigma),)
    values = {
        "rest": 0,
        "f0": F0,
        "q": q,
        "sigma0": SIGMA0,
        "floor": FLOOR,
        "gain": GAIN,
        "delay": 0,
    }
    values |= changes
    return Calibration(**{name: Estimate(value) for name, value in values.items()}, modes=modes)


def detected(rng, x, *, mode=0.0, floor=FLOOR):
    """Volts at the stream's rate, from true positions at the model's."""
    seen = x + white(rng, x.shape, floor, RATE * DECIMATION)
    if mode:
        seen += mode * free(rng, x.size, RATE * DECIMATION, MODE_F, MODE_Q).reshape(x.shape)
    return SIGMA0 * decimate(seen, DECIMATION)


def recording(x, output=None, *, calibration=None, **settings):
    """One run for each row of `x`, with one sample lost between them. Its v is of no use."""
    rows, length = np.atleast_2d(x).shape
    index = (np.arange(rows)[:, None] * (length + 1) + np.arange(length)).ravel()
    return Recording(
        index=index,
        x=x.ravel(),
        v=np.zeros(x.size),
        output=np.zeros(x.size) if output is None else output.ravel(),
        rate=RATE,
        start=0,
        stop=int(index[-1]) + 1,
        settings={"enabled": output is not None, "v1": 0.0, "table": False} | settings,
        calibration=calibration,
    )


def double_well(rng, *, x1, x0=0.0, hysteresis=0.0, q=10.0, copies=100, radians=300, settle=60):
    """The ensemble in a double well, with the half step of the model's hold made up for."""
    comparator = Comparator(rng, DT, x1=x1, x0=x0, hysteresis=hysteresis)
    previous = []

    def force(x):
        ahead = x + (x - previous.pop()) / 2 if previous else x
        previous.append(x.copy())
        return comparator(ahead)

    start = x1 * np.where(rng.random(copies) < 1 / (1 + np.exp(2 * x0 * x1)), 1, -1)
    return simulate(
        rng, copies=copies, radians=radians, dt=DT, q=q, settle=settle, force=force, start=start
    )


def streamed(rng, ensemble, rows=slice(None), *, q=10.0, gain=GAIN, table=False, **noise):
    """A calibrated recording of some `rows` of an ensemble."""
    output = decimate(ensemble.force[rows], DECIMATION) * SIGMA0 / gain
    return recording(
        detected(rng, ensemble.x[rows], **noise),
        output,
        calibration=calibration(q, gain=gain, floor=noise.get("floor", FLOOR)),
        v1=np.abs(ensemble.force).max() * SIGMA0 / gain,
        table=table,
    )
