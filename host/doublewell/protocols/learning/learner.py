"""The generations of a search, on the twin and then on the device."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ...support.errors import DataError, SettingError
from ...support.progress import Progress
from ..protocol import Protocol
from .checkpoint import Checkpoint, Stage
from .scoring import OnDevice, OnTwin, Score
from .search import Box, Cloud, Search

TWIN, DEVICE = "twin", "device"
_REDRAWS = 20
"""Of a candidate that the limits rule out. That costs little beside playing one."""
_FIRST_SHARE = 1 / 16
"""Of the twin's cycles. Early candidates differ so much that few cycles can rank them."""
_AVERAGED = 0.15
"""Of the generations. The winner is the mean over those last, which has less of their noise."""
_MOST_BARREN = 3
"""Generations in a row with every candidate rejected."""
_CONTRAST = 2.0
"""The device's candidates differ by so many of their errors, or noise alone would rank them."""
_MOST_WIDENINGS = 40
_WIDENING = 1.3


class Budget(NamedTuple):
    generations: int
    population: int
    cycles: int
    least_cycles: int

    def cycles_in(self, generation: int) -> int:
        """They grow steadily, up to `cycles` in the last."""
        share = _FIRST_SHARE ** (1 - (generation + 1) / self.generations)
        return max(round(share * self.cycles), self.least_cycles)


@dataclass
class Learner:
    box: Box
    make: Callable[[Array], Protocol]
    """Raises a `SettingError` for parameters whose protocol cannot be played."""
    checkpoint: Checkpoint
    keep: Callable[[], object]
    """Called after each generation."""
    progress: Progress
    doing: tuple[str, float | None] = ("", None)
    """What `progress` was last told."""

    def tell(self, stage: str, fraction: float | None) -> None:
        self.doing = stage, fraction
        self.progress(stage, fraction)

    def seed(self, *key: int) -> int:
        entropy = self.checkpoint.entropy
        return int(np.random.SeedSequence(entropy, spawn_key=key).generate_state(1, np.uint64)[0])

    def learn(self, name: str, bench: OnTwin | OnDevice, budget: Budget) -> Array:
        """Go on with that stage of the checkpoint. Returns its winner."""
        stage, key, barren = self.checkpoint.stages[name], (TWIN, DEVICE).index(name), 0
        generator = np.random.default_rng(self.seed(key, 0, len(stage.history)))
        search = Search(stage.cloud, budget.population, generator)
        for generation in range(len(stage.history), budget.generations):
            self.tell(f"Learning on the {name}", generation / budget.generations)
            cycles = budget.cycles_in(generation)
            draws, made = self._candidates(search, budget.population)
            scores = self._scores(bench, made, cycles, self.seed(key, 1, generation))
            losses = np.array([math.nan if isinstance(each, str) else each for each in scores])
            scored = losses[~np.isnan(losses)]
            barren = 0 if len(scored) else barren + 1
            if barren >= _MOST_BARREN:
                raise DataError(f"on the {name}, every candidate is rejected. Of one: {scores[0]}")
            if len(scored):
                stage.accepted = search.point(draws[np.nanargmin(losses)])
                search.tell(draws, losses)
            stage.cloud = search.cloud
            kept = math.ceil(_AVERAGED * budget.generations)
            stage.means = [*stage.means, stage.cloud.mean][-kept:]
            median, lowest = np.quantile(scored, [0.5, 0]) if len(scored) else (math.nan,) * 2
            rejected = len(losses) - len(scored)
            stage.history.append((name, cycles, rejected, median, lowest, stage.cloud.spread))
            self.keep()
        return self.winner(stage)

    def widened(self, twin: OnTwin, cloud: Cloud, noise: float, budget: Budget) -> Cloud:
        """The twin's cloud has the shape of the loss's valley. This gives it the device's size.

        `noise` is the error of a candidate's loss on the device.
        """
        generator, seed = np.random.default_rng(self.seed(2, 0)), self.seed(2, 1)
        steps = generator.standard_normal((budget.population, len(cloud.mean))) @ cloud.factor.T
        size, largest = 1.0, self.box.first_cloud().spread / (cloud.spread or 1)
        for _ in range(_MOST_WIDENINGS):
            made = [self._made(cloud.mean + size * step) for step in steps]
            scores = self._scores(twin, made, budget.cycles_in(budget.generations // 2), seed)
            losses = [each for each in scores if not isinstance(each, str)]
            few = len(losses) < len(scores) / 4
            if (
                few
                or size >= largest
                or np.ptp(np.quantile(losses, [0.25, 0.75])) > _CONTRAST * noise
            ):
                break
            size *= _WIDENING
        return Cloud(cloud.mean, size * cloud.factor)

    def _made(self, point: Array) -> Protocol | str:
        try:
            return self.make(self.box.parameters(point))
        except SettingError as error:
            return str(error)

    def _candidates(self, search: Search, count: int) -> tuple[list[Array], list[Protocol | str]]:
        draws, made = search.ask(count), list[Protocol | str]()
        for number in range(count):
            for _ in range(_REDRAWS):
                if not isinstance(candidate := self._made(search.point(draws[number])), str):
                    break
                [draws[number]] = search.ask(1)
            made.append(candidate)
        return draws, made

    @staticmethod
    def _scores(
        bench: OnTwin | OnDevice, made: list[Protocol | str], cycles: int, seed: int
    ) -> list[Score]:
        played = bench.scores([each for each in made if not isinstance(each, str)], cycles, seed)
        return [each if isinstance(each, str) else next(played) for each in made]

    def winner(self, stage: Stage) -> Array:
        """The mean of candidates that can be played may itself be beyond a limit."""
        points = [np.mean(stage.means or [stage.cloud.mean], axis=0), stage.cloud.mean]
        return next((p for p in points if not isinstance(self._made(p), str)), stage.accepted)
