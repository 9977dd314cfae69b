"""Long work, for which the stream rests."""

from collections.abc import Callable
from dataclasses import dataclass

from ... import Controller, Protocol
from ...progress import Progress

Deliver = Callable[[object], None]
"""Hands something that was made to the views."""


@dataclass(frozen=True)
class Task:
    """`work` runs in the thread that owns the controller, and says how it went."""

    stage: str
    work: Callable[[Controller, Progress, Deliver], str]
    drives: bool
    """Whether it plays on the output, which must then go to 0 V as soon as it is cancelled."""


def calibrate() -> Task:
    def work(controller: Controller, progress: Progress, _deliver: Deliver) -> str:
        before = controller.calibration
        found = controller.calibrate(progress=progress)
        # A tone that was cut off at the last moment would have spoilt it.
        controller.calibration = before
        progress("Calibrating", 1.0)
        controller.calibration = found
        return "Calibrated. The output is off."

    return Task("Calibrating", work, drives=True)


def run(protocol: Protocol, cycles: int) -> Task:
    def work(controller: Controller, progress: Progress, deliver: Deliver) -> str:
        try:
            result = controller.run(protocol, cycles=cycles, progress=progress)
        except Exception as error:
            deliver(getattr(error, "result", None))
            raise
        deliver(result)
        return f"Ran {result.cycles:,} cycles. The protocol's first potential is in force."

    return Task("Running the protocol", work, drives=True)
