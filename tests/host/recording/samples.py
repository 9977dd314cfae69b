"""Recordings whose every value follows from its sample number."""

from dataclasses import replace

import numpy as np

from doublewell.model.calibration import Calibration
from doublewell.recording import Recording
from doublewell.recording.events import Event
from doublewell.recording.recording import MARK
from doublewell.support.estimate import Estimate

CALIBRATION = Calibration(
    rest=Estimate(-0.012, 1e-4, "V"),
    f0=Estimate(1270.3, 0.8, "Hz"),
    q=Estimate(10.1, 0.2),
    sigma0=Estimate(0.05, 4e-4, "V"),
    floor=Estimate(3e-9, 1e-10, "σ0²/Hz"),
    gain=Estimate(-0.8, 0.005, "V/V"),
    delay=Estimate(4e-7, 2e-8, "s"),
    sensitivity=5e7,
    temperature=295.0,
    seconds=12.5,
    input_range=20.0,
)
SETTINGS = {"x0": 0.01, "order": 2, "enabled": True, "mode": "comparator", "cutoff": None}
IDENTITY = {"board": "émulateur σ", "simulated": True, "build": 2**64 - 1, "serial": ""}
EVENTS = (
    Event(1e-3, "settings", {"x0": 0.02, "mode": "table σ"}),
    Event(2e-3, "retuning", {"rest": 1e-4, "held": ["gain", "f0"]}),
    Event(3e-3, "alarm", {"cause": "the gain has moved"}),
)
_SINCE_2 = ("events", "sampling", "boxcars", "trigger_time")


def block(start, stop, *, lost=(), rate=50e3, **fields):
    index = np.setdiff1d(np.arange(start, stop), lost) if len(lost) else np.arange(start, stop)
    signals = {"x": index % 97 / 970, "v": index / -3, "output": index % 2 * 0.12 - 0.06}
    return Recording(index=index, rate=rate, start=start, stop=stop, **signals, **fields)


def assert_same(actual, expected):
    for name in ("index", "x", "v", "output", "marks"):
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), strict=True)
    for name in (
        "rate",
        "start",
        "stop",
        "settings",
        "identity",
        "flags",
        "calibration",
        *_SINCE_2,
    ):
        assert getattr(actual, name) == getattr(expected, name), name


def described(version=2):
    """A short recording that uses every field of a format version."""
    first = block(
        10,
        200,
        lost=[10, 11, 50, 199],
        settings=SETTINGS,
        identity=IDENTITY,
        calibration=CALIBRATION,
        flags=frozenset({"samples_lost", "input_clipped"}),
        marks=np.array([(1e-3, 0, 1), (4e-3, 2**40, 0)], MARK),
    )
    if version == 1:
        return first
    settings = SETTINGS | {"modes": [6.267, 17.55], "stage": {"zero": 1.86e4}}
    return replace(
        first, settings=settings, events=EVENTS, sampling="burst", boxcars=1, trigger_time=2e-3
    )
