"""Virtual potentials for an underdamped oscillator. Start with `connect`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .support.errors import (
    CalibrationError,
    DataError,
    DeviceError,
    DoublewellError,
    DoublewellWarning,
    SettingError,
)
from .support.estimate import Estimate

if TYPE_CHECKING:
    from . import analysis, potentials, protocols, theory
    from .analysis import analyze
    from .control.measurement import Measurement
    from .control.streaming.capture import Capture
    from .controller import Controller, connect
    from .forces.exchange import Exchange
    from .model.calibration import Calibration
    from .model.environment import Environment
    from .model.response import Response
    from .protocols import Protocol, ProtocolResult
    from .protocols.twin import simulate
    from .recording import Recording, load
    from .settings.identity import Identity, Status
    from .settings.settings import Settings
    from .tracking.criteria import Check
    from .tracking.report import Tracking
    from .tuning.result import Tuning

# Each is imported on first use, which keeps `import doublewell` light. None is a whole module.
_HOMES = {
    "analysis": None,
    "potentials": None,
    "protocols": None,
    "theory": None,
    "analyze": "analysis",
    "Calibration": "model.calibration",
    "Environment": "model.environment",
    "Exchange": "forces.exchange",
    "Capture": "control.streaming.capture",
    "Measurement": "control.measurement",
    "Controller": "controller",
    "connect": "controller",
    "Identity": "settings.identity",
    "Status": "settings.identity",
    "Settings": "settings.settings",
    "Protocol": "protocols",
    "ProtocolResult": "protocols",
    "Recording": "recording",
    "load": "recording",
    "Check": "tracking.criteria",
    "Tracking": "tracking.report",
    "Response": "model.response",
    "Tuning": "tuning.result",
    "simulate": "protocols.twin",
}

__all__ = [
    "Calibration",
    "CalibrationError",
    "Capture",
    "Check",
    "Controller",
    "DataError",
    "DeviceError",
    "DoublewellError",
    "DoublewellWarning",
    "Environment",
    "Estimate",
    "Exchange",
    "Identity",
    "Measurement",
    "Protocol",
    "ProtocolResult",
    "Recording",
    "Response",
    "SettingError",
    "Settings",
    "Status",
    "Tracking",
    "Tuning",
    "analysis",
    "analyze",
    "connect",
    "load",
    "potentials",
    "protocols",
    "simulate",
    "theory",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("doublewell")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_HOMES[name] or name}", __name__)
    return getattr(module, name) if _HOMES[name] else module


def __dir__() -> list[str]:
    return list(__all__)
