"""What a figure is made of: its runs, the numbers that it keeps of them, and its drawing."""

import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from ..sweep import Job

Run = dict[str, Any]
"""A job's parameters and its result together."""

_DIGITS = 6


@dataclass(frozen=True)
class Plan:
    """A run, before it is known how long it will be."""

    function: Callable[..., Mapping[str, Any]]
    seconds: float
    parameters: dict[str, Any]

    def job(self, share: float, bench: str) -> Job:
        """Its seed comes from its parameters: runs are independent, and figures can share one."""
        seed = zlib.crc32(json.dumps(self.parameters, sort_keys=True).encode())
        seconds = round(share * self.seconds, _DIGITS)
        return Job(self.function, bench=bench, seed=seed, seconds=seconds, **self.parameters)


def plan(function: Callable[..., Mapping[str, Any]], seconds: float, **parameters: Any) -> Plan:
    return Plan(function, seconds, parameters)


@dataclass(frozen=True, kw_only=True)
class Study:
    name: str
    title: str
    plans: Sequence[Plan]
    draw: Callable[[Figure, list[Run]], None]
    """It sees only the numbers that are saved beside the figure."""
    size: tuple[float, float]
    """Inches."""
    curves: tuple[str, ...] = ()
    """The tables in a result that this figure needs. Single numbers are always kept."""
    theory: Callable[[Run], dict[str, float]] = lambda run: {}

    def numbers(self, job: Job, result: Mapping[str, Any]) -> Run:
        run = job.parameters | {
            name: value
            for name, value in result.items()
            if name in self.curves or not isinstance(value, dict)
        }
        run |= {f"theory_{name}": value for name, value in self.theory(run).items()}
        return json.loads(
            json.dumps(run), parse_float=lambda text: float(f"{float(text):.{_DIGITS}g}")
        )
