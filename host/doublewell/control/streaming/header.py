"""What every recording says of where it came from."""

import dataclasses
from typing import Any

from ...model.calibration import Calibration
from ...settings.identity import Identity
from ...settings.settings import Settings


def header(
    identity: Identity, settings: Settings, calibration: Calibration | None
) -> dict[str, Any]:
    """Those fields of a `Recording`."""
    return {
        "settings": dataclasses.asdict(settings),
        "identity": dataclasses.asdict(identity)
        | {"simulated": identity.simulated, "features": " ".join(identity.features)},
        "calibration": calibration,
    }
