"""What a user is told when a potential may not be what it seems."""

from ..support.warning import warn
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
    warn("theta_unsure", message)


def warn_of_corrections(design: ObserverDesign) -> None:
    if too_strong := design.bench.corrections.partial:
        warn(
            "partly_corrected",
            f"the device can undo only part of {' and of '.join(sorted(too_strong))}, which is "
            "stronger than its registers reach: lower the detector's gain or the output's range",
        )
