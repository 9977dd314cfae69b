"""Long work, for which the stream rests."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ... import CalibrationError, Controller, Protocol
from ...control.streaming.recorder import LONGEST_RECORD
from ...support.arrays import Array
from ...support.progress import Progress
from .state import State
from .sweeps import BEFORE, Sweep, Trigger

Deliver = Callable[[object], None]
"""Hands something that was made to the views."""


@dataclass(frozen=True)
class Task:
    """`work` runs in the thread that owns the controller, and says how it went."""

    stage: str
    work: Callable[[Controller, Progress, Deliver], str]
    drives: bool
    """Whether it plays on the output, which must then go to 0 V as soon as it is cancelled."""


@dataclass(frozen=True)
class NewWorks:
    """Those of the cycles that have just ended, in kT."""

    values: Array


def calibrate() -> Task:
    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        before = controller.calibration
        found = controller.calibrate(progress=progress)
        # A tone that was cut off at the last moment would have spoilt it.
        controller.calibration = before
        progress("Calibrating", 1.0)
        deliver(found)
        return "Calibrated. The output is off."

    return Task("Calibrating", work, drives=True)


def response(options: Mapping[str, Any]) -> Task:
    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        found = controller.response(**options, progress=progress)
        progress("Measuring the response", 1.0)  # As for a calibration.
        deliver(found)
        return f"Measured the response at {len(found.f)} tones. The output is off."

    return Task("Measuring the response", work, drives=True)


def check(*, tone: bool) -> Task:
    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        found = controller.check(tone=tone, progress=progress)
        progress("Checking the calibration", 1.0)  # As for a calibration.
        deliver(found)
        if not found.ok:
            raise CalibrationError(f"the calibration no longer fits: {'; '.join(found.problems)}")
        return "The calibration still fits."

    return Task("Checking the calibration", work, drives=tone)


def exchange() -> Task:
    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        found = controller.measure_exchange(progress=progress)
        deliver(found)
        return "; ".join(f"{name}: {value}" for name, value in found._results()) + "."

    return Task("Metering the environment", work, drives=False)


def burst(trigger: Trigger, state: State) -> Task:
    """One sweep, as fast as the device's memory allows."""
    fastest = state.identity.sample_rate
    rate = fastest / math.ceil(trigger.seconds * fastest / max(state.identity.capture_samples, 1))
    samples = max(round(trigger.seconds * rate), 4)

    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        recording = controller.capture(
            samples,
            rate=rate,
            trigger=trigger.kind,
            level=trigger.level if trigger.kind in ("rising", "falling") else None,
            before=round(BEFORE * samples),
            timeout=LONGEST_RECORD,
            progress=progress,
        )
        deliver(Sweep(recording, state, trigger, 0.0))
        return f"Captured {samples:,} samples."

    return Task("Capturing", work, drives=False)


def run(protocol: Protocol, cycles: int, *, continuous: bool = False) -> Task:
    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        try:
            result = controller.run(
                protocol,
                cycles=cycles,
                continuous=continuous,
                watch=lambda part: deliver(NewWorks(part.works)),
                progress=progress,
            )
        except Exception as error:
            deliver(getattr(error, "result", None))
            raise
        deliver(result)
        return f"Ran {result.cycles:,} cycles. The protocol's first potential is in force."

    return Task("Running the protocol", work, drives=True)
