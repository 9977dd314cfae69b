"""Every warning, and its kind. docs/warnings.md leads to each kind's cause and cure."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, Self

from .errors import DoublewellWarning
from .printing import printable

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
    "trigger_gap",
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

    @property
    def labelled(self) -> str:
        """The kind, a colon and the text."""
        return f"{self.kind}: {self}"

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.kind, str(self))


_collectors: ContextVar[tuple[list[WarningText], ...]] = ContextVar("collectors", default=())
_muted = ContextVar("muted", default=False)
_shown = ContextVar("shown", default=True)


def warn(kind: WarningKind, text: str) -> WarningText:
    """Give a `DoublewellWarning` at the user's line that led to it, and return it for storing."""
    stored = WarningText(kind, printable(text))
    if _muted.get():
        return stored
    for each in _collectors.get():
        each.append(stored)
    if not _shown.get():
        return stored
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _OUR_PACKAGES:
        frame = frame.f_back
    warning = DoublewellWarning(str(stored))
    warning.kind = kind
    # With no registry, Python's default filter shows a second trip as it did the first.
    place = frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "<string>")
    warnings.warn_explicit(warning, DoublewellWarning, *place)
    return stored


@contextmanager
def collecting() -> Iterator[list[WarningText]]:
    """The list gets each warning that this thread gives inside, for a result to keep."""
    found: list[WarningText] = []
    token = _collectors.set((*_collectors.get(), found))
    try:
        yield found
    finally:
        _collectors.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """Inside, this thread's warnings are neither shown nor collected."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


@contextmanager
def withheld() -> Iterator[list[WarningText]]:
    """As `collecting`, and they are not shown: the caller deals with them."""
    token = _shown.set(False)
    try:
        with collecting() as found:
            yield found
    finally:
        _shown.reset(token)


def distinct(*groups: Iterable[WarningText]) -> tuple[WarningText, ...]:
    return tuple(dict.fromkeys(text for group in groups for text in group))


def warning_rows(texts: Iterable[WarningText]) -> list[tuple[str, str]]:
    """For a result's printed table."""
    return [("warning", text.labelled) for text in texts]


def warning_values(texts: Sequence[WarningText]) -> dict[str, list[str]]:
    """For JSON, and for a dataset's attributes."""
    return {"warnings": list(map(str, texts)), "warning_kinds": [text.kind for text in texts]}


def comment_lines(texts: Iterable[WarningText]) -> str:
    """For a CSV file."""
    return "".join(f"# warning {' '.join(text.labelled.split())}\n" for text in texts)
