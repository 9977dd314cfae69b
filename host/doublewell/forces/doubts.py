"""What a user is told when a potential may not be what it seems."""

import warnings

from ..model.calibration import Calibration
from ..settings.identity import Identity
from ..support.errors import DoublewellWarning
from ..tuning.observer.corrections import can_correct
from ..tuning.observer.design import ObserverDesign
from ..tuning.theta.budget import ErrorBudget

_DOUBTFUL_THETA = 0.05


def warn_of_budget(budget: ErrorBudget) -> None:
    theta = budget.estimate
    if budget.limit:
        message = f"θ is beyond the formulas that predict it, so measure it: {budget.limit}"
    elif theta.error > _DOUBTFUL_THETA:
        cause = max(budget.errors, key=budget.errors.__getitem__)
        message = (
            f"θ is expected at {theta}: equilibrium is not assured. Most of the error is "
            f"{cause.value}"
        )
    else:
        return
    warnings.warn(message, DoublewellWarning, stacklevel=4)


def warn_of_corrections(
    calibration: Calibration, design: ObserverDesign, identity: Identity
) -> None:
    if too_strong := design.bench.corrections.partial:
        message = (
            f"the device can undo only part of {' and of '.join(sorted(too_strong))}, which is "
            "stronger than its registers reach: lower the detector's gain or the output's range"
        )
    elif not can_correct(identity) and (traits := _traits(calibration)):
        message = (
            f"this bitstream is too old to undo {', '.join(traits)}, so recordings hold the raw x "
            "and θ suffers: make it again, with `doublewell build` and `doublewell flash`"
        )
    else:
        return
    warnings.warn(message, DoublewellWarning, stacklevel=5)


def _traits(known: Calibration) -> list[str]:
    seen = {
        "the input stage": known.input_zero,
        "the detector's curvature": known.detector_square or known.detector_cube,
        "the actuator's curvature": known.actuator_curvature,
        "the higher modes": len(known.modes) > 1 or known.static_gain != known.gain,
    }
    return [name for name, value in seen.items() if value]
