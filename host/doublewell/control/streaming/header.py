"""What every recording says of where it came from."""

import dataclasses
from typing import Any

from ...settings.settings import Settings
from ..connection import Connection


def header(device: Connection, settings: Settings) -> dict[str, Any]:
    """Those fields of a `Recording`."""
    environment = device.environment() if settings.enabled else None
    around = {"environment": dataclasses.asdict(environment)} if environment else {}
    return {
        "settings": dataclasses.asdict(settings) | around,
        "identity": dataclasses.asdict(device.identity)
        | {"simulated": device.simulated, "features": " ".join(device.identity.features)},
        "calibration": device.calibration,
    }
