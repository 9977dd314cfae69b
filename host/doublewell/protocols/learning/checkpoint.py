"""How far a search has got, and the file that keeps that."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...support.arrays import Array
from ...support.errors import DataError
from ...support.estimate import Estimate, json_form
from ...support.files import load_document, save_document
from .search import Cloud

_KIND, FORMAT_VERSION = "search", 1
GENERATION = np.dtype(
    [("stage", "U6"), ("cycles", np.int64), ("rejected", np.int64)]
    + [(name, float) for name in ("median", "lowest", "spread")]
)
_SAME = 0.02
"""The share by which a new calibration may have moved a value of the task."""
_ERRORS = 2
"""The two losses have the same random numbers, so only a new calibration sets them apart."""


@dataclass
class Stage:
    """The search on the twin, or that on the device."""

    cloud: Cloud
    accepted: Array
    """The best candidate of the last generation that had any."""
    means: list[Array] = field(default_factory=list)
    """Of the latest generations."""
    history: list[tuple[Any, ...]] = field(default_factory=list)
    """A GENERATION for each."""


@dataclass
class Checkpoint:
    task: dict[str, Any]
    """Numbers that tell one search from another, by what users call them."""
    first_loss: Estimate
    """Of the start, on the twin. Nothing else tells one loss from another."""
    entropy: int
    stages: dict[str, Stage] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        stages = {
            name: vars(stage) | {"cloud": stage.cloud._asdict()}
            for name, stage in self.stages.items()
        }
        content = vars(self) | {"stages": stages, "entropy": str(self.entropy)}
        save_document(path, _KIND, FORMAT_VERSION, json_form(content), overwrite=True)

    def resumed(self, path: Path) -> Self:
        """The one in the file, if that is of the same task as this."""
        content, size = load_document(path, _KIND, FORMAT_VERSION)[1], len(self.task["start"])
        try:
            for name, value in self.task.items():
                then, now = (np.array(v, float) for v in (content["task"][name], json_form(value)))
                if then.shape != now.shape or not np.allclose(then, now, _SAME, 1e-12, True):
                    raise _other(path, f"its {name} differed")
            first = Estimate(content["first_loss"], content["first_loss_error"])
            stages = {name: _stage(each, size) for name, each in content["stages"].items()}
            entropy = abs(int(content["entropy"]))
        except DataError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise DataError(f"{path} is damaged: {error!r}") from None
        unsure = math.hypot(first.error, self.first_loss.error)
        if abs(first - self.first_loss) > _ERRORS * unsure + _SAME * abs(first):
            raise _other(path, f"its start had a loss of {first}, and not {self.first_loss}")
        return type(self)(self.task, self.first_loss, entropy, stages)


def _other(path: Path, how: str) -> DataError:
    return DataError(
        f"{path} is of another search, since {how}: give the same as then, or another name for "
        "the checkpoint"
    )


def _stage(content: dict[str, Any], size: int) -> Stage:
    def array(values: Any, *shape: int) -> Array:
        if not np.isfinite(found := np.array(values, float).reshape(shape)).all():
            raise ValueError("a number is not finite")
        return found

    cloud = content["cloud"]
    return Stage(
        Cloud(array(cloud["mean"], size), array(cloud["factor"], size, size)),
        array(content["accepted"], size),
        [array(mean, size) for mean in content["means"]],
        np.array([tuple(row) for row in content["history"]], GENERATION).tolist(),
    )
