"""What the bitstream at the other end can do, which may be less than this host knows of."""

import warnings
from collections.abc import Mapping

from ..contract.features import ALL_FEATURES, FEATURE_MEANINGS, NO_FEATURES, Feature
from ..contract.registers import FEATURE_OF, REGISTERS, map_hash
from ..support.errors import DeviceError, DoublewellWarning

_CURE = "build and flash it again, with `doublewell build` and `doublewell flash`"


class MissingFeatureError(DeviceError):
    """The bitstream is older than what was asked of it. Nothing was changed."""


class Abilities:
    def __init__(self, name: str, identity: Mapping[str, int]) -> None:
        self._name = name
        self.features = Feature(identity["features"] & ALL_FEATURES)
        # A newer bitstream's hash covers registers that this host has never heard of.
        checkable = self.features and self.features == identity["features"]
        if checkable and identity["map_hash"] != map_hash(self.features):
            self.features = NO_FEATURES
            warnings.warn(
                f"{name} has a register map that no release has, so only the first release's "
                f"registers are used: {_CURE}",
                DoublewellWarning,
                stacklevel=4,
            )

    def __contains__(self, feature: Feature) -> bool:
        return feature in self.features

    def require(self, needed: Feature) -> None:
        if missing := needed & ~self.features:
            lacks = ", and ".join(FEATURE_MEANINGS[feature] for feature in missing)
            raise MissingFeatureError(f"the bitstream on {self._name} lacks {lacks}: {_CURE}")

    def writable(self, codes: Mapping[str, int]) -> dict[str, int]:
        """`codes`, less those of absent registers that ask for what the bitstream does anyway."""
        needed = NO_FEATURES
        for name, code in codes.items():
            if code != REGISTERS[name].default:
                needed |= FEATURE_OF[name]
        self.require(needed)
        return {name: code for name, code in codes.items() if FEATURE_OF[name] in self}
