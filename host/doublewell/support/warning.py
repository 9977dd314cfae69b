"""Every warning, and its kind. docs/troubleshooting.md gives each kind's cause and cure."""

import sys
import warnings
from typing import Literal, Self

from .errors import DoublewellWarning

# Users' programs and files hold these names, so none is ever renamed or given another meaning.
WarningKind = Literal[
    # The device and its link.
    "lossy_link",
    "slow_link",
    "tripped",
    "no_guard",
    "wrong_range",
    "table_unknown",
    # A calibration, and a response.
    "poor_fit",
    "bench_changed",
    "harmonics",
    "excess_noise",
    "nonlinear_spring",
    "close_mode",
    "tones_merged",
    "not_settled",
    # A potential, and the bath that is added to it.
    "theta_unsure",
    "theta_contradicted",
    "partly_corrected",
    "bath_ended",
    "slow_damping",
    # A calibration that is checked or tracked.
    "drift_corrected",
    "misfit",
    "tracking_stopped",
    # A protocol.
    "settings_replaced",
    "long_lockup",
    "early_switch",
    "fast_protocol",
    "table_damping",
    "clipped",
    "data_lost",
    "not_in_equilibrium",
    "not_reversed",
    "poor_overlap",
    # An analysis, and the fit of a spectrum.
    "settings_changed",
    "theta_biased",
    "uncorrected",
    "blurred",
    "feedback_on",
    "stronger_line",
    "q_unsure",
    "note",
    # A file.
    "write_failed",
    "file_damaged",
    "rows_left_out",
    "rate_unsure",
    "columns_unsure",
    "driven_sweep",
]

_OUR_PACKAGES = ("doublewell", "doublewell_gateware", "doublewell_sim", "contextlib")
"""And the module that runs our context managers."""


class WarningText(str):
    """What a warning says, as a string that also has its `kind`. Results store these."""

    kind: WarningKind

    def __new__(cls, kind: WarningKind, text: str) -> Self:
        self = super().__new__(cls, text)
        self.kind = kind
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.kind, str(self))


def warn(kind: WarningKind, text: str) -> WarningText:
    """Give a `DoublewellWarning` at the user's line that led to it, and return it for storing."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _OUR_PACKAGES:
        frame, level = frame.f_back, level + 1
    warning = DoublewellWarning(text)
    warning.kind = kind
    warnings.warn(warning, stacklevel=level)
    return WarningText(kind, text)
