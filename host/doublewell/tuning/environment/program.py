"""An environment as one device runs it: its window, its units, its words and its reports."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from ...contract.environment import (
    DEVIATE_RMS,
    ENVIRONMENT,
    REPORTED,
    RING_PLACE,
    SHORTEST_WINDOW,
    Input,
    Start,
)
from ...contract.formats import SAMPLE
from ...model.calibration import Calibration
from ...model.environment import Environment
from ...support.errors import SettingError
from ..observer.design import LONGEST_LEAD, ObserverDesign
from ..theta.bath import block_cycles
from .assembler import Schedule, Term, assemble, pair_scale
from .equations import (
    FORCES,
    FULL_LEVEL,
    MOTION,
    NOISE_RMS,
    REPORT,
    WORKS,
    Equations,
    Use,
    per_sigma0,
)
from .linear import Spread
from .rows import APPLIED, Window

_SHORTEST_WINDOW = 0.01
"""Radians. With less, a ghost's drag at Q = 100,000 would be under the weights' range."""
_SHORT_PASTS = 11
"""The states besides the delayed force that the ring keeps, each for the loop's delay."""
_RING_SHARE = 0.95
"""The rest is for ages that are rounded up."""
_WORK_UNIT = 2.0**-11
"""What a sum gains in a radian at most. It then holds 8192 radians, in steps of 6e-5 of one."""
UNWRAPPED_TIME = 1000.0
"""Radians between two reports, so that no sum goes round unseen even if several are lost."""
_LONGEST_STRETCH = 1.9
"""As a state, whose square must fit too."""
_SQUARE_SCALE = 2.0**-8
"""The coupling's sum then holds 256 swings of the coupling, at the longest stretch."""


@dataclass(frozen=True, kw_only=True)
class Program(Equations):
    """Its layout and its units are chosen once, so that `retuned` disturbs no state."""

    @classmethod
    def of(
        cls,
        calibration: Calibration,
        design: ObserverDesign,
        environment: Environment,
        use: Use,
        *,
        spread: Spread,
        stretch: float,
        fastest: float,
    ) -> Self:
        """`stretch` is the furthest in σ0 that x and the ghost get apart."""
        per_x, per_force = per_sigma0(calibration)
        ratio, sizes = abs(per_force / per_x), [math.hypot(spread.x, spread.ghost), spread.x]
        sizes = [per_x * sizes[0], NOISE_RMS, per_x * sizes[1]]
        scales = [pair_scale(_WORK_UNIT / (size * per_x * spread.v)) for size in sizes]
        draft = cls(
            environment=environment,
            use=use,
            window=Window(calibration, design, 1, 0),
            fastest=fastest,
            units={
                "ghost": pair_scale(math.sqrt(2) * (use.strongest or 1) * ratio),
                "noise": (environment.noise_rms or 1) * abs(per_force) / NOISE_RMS,
                "delay": abs(environment.delay_gain or 1) * ratio,
                "stretch": stretch * per_x / _LONGEST_STRETCH,
            },
            scales=dict(zip(WORKS, [*scales, _SQUARE_SCALE], strict=True)),
            fitted=False,
        )
        draft = draft._laid_out(delay_age=1)
        if environment.delay_gain and draft.delay_age < 1:
            draft = draft._laid_out(delay_age=0)
        return replace(draft, fitted=True)

    def _laid_out(self, *, delay_age: int) -> Self:
        """A `delay_age` of 0 stays, and any other becomes the one that the delay needs."""
        window, delay = self.window, self.reduced.delay * bool(self.environment.delay_gain)
        # An age of 0 is a state's and not the ring's, and either may take longer.
        schedules = [
            Schedule.of(replace(self, delay_age=delay_age, meter_age=age).equations)
            for age in (1, 2)
        ]
        cycles = max(SHORTEST_WINDOW, *(each.cycles for each in schedules))
        kept = (delay + _SHORT_PASTS * LONGEST_LEAD) / (_RING_SHARE * RING_PLACE.highest)
        least = max(_SHORTEST_WINDOW, kept) / window.plant.timing.step
        blocks = math.ceil(max(cycles / block_cycles(window.design), least))
        window = replace(window, blocks=blocks, emitting=schedules[0].emitting)
        if self.environment.delay_gain and delay_age:
            delay_age = round((delay - window.edge) / window.length - 0.5)
        meter_age = max(round(window.edge / window.length), 1)
        return replace(self, window=window, meter_age=meter_age, delay_age=delay_age)

    def retuned(self, calibration: Calibration, design: ObserverDesign) -> Self:
        return replace(self, window=replace(self.window, calibration=calibration, design=design))

    @cached_property
    def words(self) -> list[int]:
        try:
            return assemble(self.equations, REPORT)
        except OverflowError:
            raise SettingError("the actuator is too weak for this environment") from None

    @property
    def priming_words(self) -> list[int]:
        """A program that emits nothing, fills the ring, and draws the states at random."""
        per_x, reduced = per_sigma0(self.window.calibration)[0], self.reduced
        speed = per_x * math.sqrt(reduced.ghost_temperature)
        sizes = {"ghost_position": speed / reduced.ghost_frequency, "ghost_velocity": speed}
        sizes["noise"] = NOISE_RMS
        priming = []
        for equation in self.equations:
            if equation.target not in ("delay", "x", APPLIED):
                terms = [Term(sizes.get(equation.target, 0) / DEVIATE_RMS, Input.DEVIATE)]
                equation = equation._replace(terms=terms, start=Start.ZERO)
            priming.append(equation)
        return assemble(priming, REPORT, self.equations)

    @property
    def seconds(self) -> float:
        """From one window to the next."""
        return self.window.length / self.window.plant.timing.w0

    @property
    def lag(self) -> float:
        """Seconds from a control until the sums that have it are reported, at most."""
        return (self.meter_age + 4) * self.seconds

    @property
    def priming_time(self) -> float:
        """In s, until the ring is full."""
        return self.delay_age * self.seconds + 2 * self.lag

    @property
    def reports_per_cycle(self) -> int:
        return 2 + 2 * self.use.moves_coupling if self.use.cycles == "apart" else 1

    def levels(self, coupling: float, temperature: float) -> dict[str, int]:
        """The codes of the ghost's two controls."""
        shares = coupling / (self.use.strongest or 1), temperature / (self.use.hottest or 1)
        return {
            "coupling": SAMPLE.encode(FULL_LEVEL * min(shares[0], 1)),
            "ghost_noise": SAMPLE.encode(FULL_LEVEL * math.sqrt(min(shares[1], 1))),
        }

    def report_every(self, seconds: float) -> int:
        """The register's code, for about so many `seconds` or fewer."""
        longest = ENVIRONMENT["environment_report"].format.highest
        windows = min(seconds / self.seconds, UNWRAPPED_TIME / self.window.length, longest)
        return max(round(windows), 1)

    def report_units(self) -> dict[str, float]:
        """σ0, σ0·ω0 or kT for a code of each of MOTION and WORKS; 0 if the program lacks it."""
        per_x, per_force = per_sigma0(self.window.calibration)
        units = dict.fromkeys(MOTION, 1 / per_x)
        for name in FORCES:
            force = self.units[name] * self.window.force_per_word / per_force
            units[f"{name}_work"] = force / per_x / self.scales[f"{name}_work"]
        energy = self.use.strongest / FULL_LEVEL * (self.units["stretch"] / per_x) ** 2 / 2
        units["coupling_work"] = energy / _SQUARE_SCALE
        made = {equation.target for equation in self.equations}
        return {name: REPORTED.step * unit * (name in made) for name, unit in units.items()}
