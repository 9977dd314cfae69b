"""Between a protocol's σ0 and kT, and the device's volts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...contract.formats import OPERAND, SAMPLE
from ...contract.reactions import DAMPING_WEIGHT
from ...contract.reactions import Condition as ConditionCode
from ...control.memories import Extension, bath_codes, extension_words, sequence_words
from ...control.memories import Segment as SegmentInVolts
from ...model.calibration import Calibration
from ...settings.settings import Settings
from ...support.arrays import Array
from ...tuning.environment.program import Program
from ...tuning.theta.bath import BathModel, mean_stiffening
from ..controls import CHANCE, ControlledPotential, Controls
from .segments import Segment

_CONDITIONS = {
    "x": ConditionCode.X_ABOVE,
    "v": ConditionCode.V_ABOVE,
    "switch": ConditionCode.SWITCHED,
    "pin": ConditionCode.PIN_HIGH,
    CHANCE: ConditionCode.CHANCE,
}


@dataclass(frozen=True)
class Encoding:
    calibration: Calibration
    settings: Settings
    dac_step: float
    """V."""
    bath: BathModel
    potential: ControlledPotential
    grid: Array
    program: Program | None = None

    @property
    def volts_per_force(self) -> float:
        return self.calibration.sigma0 / self.calibration.gain

    @property
    def full_scale_x(self) -> float:
        return self.settings.input_range / self.calibration.sigma0

    @property
    def full_scale_work(self) -> float:
        """kT for the input's full scale times the output's."""
        return self.full_scale_x * self.settings.output_range / self.volts_per_force

    def volts(self, controls: Controls) -> dict[str, float]:
        """As the settings, and a segment's fields, of the same names."""
        return {
            "x0": controls.x0 * self.calibration.sigma0,
            "v1": controls.x1 * self.volts_per_force,
            "output_offset": controls.force * self.volts_per_force,
            "blend": controls.blend,
        }

    def controls(self, settings: Settings) -> Controls:
        x1, force = (v / self.volts_per_force for v in (settings.v1, settings.output_offset))
        return Controls(settings.x0 / self.calibration.sigma0, x1, force, settings.blend)

    def rounded(self, controls: Controls) -> Controls:
        """To the device's steps, so that the host's terms of U are for what is really played."""
        place, level = SAMPLE.step * self.full_scale_x, self.dac_step / self.volts_per_force
        x1, force = (round(value / level) * level for value in (controls.x1, controls.force))
        return controls._replace(x0=round(controls.x0 / place) * place, x1=x1, force=force)

    def noise(self, controls: Controls) -> float:
        """The random force's rms in σ0, for the damping that the device's steps allow."""
        step = DAMPING_WEIGHT.step * abs(self.full_scale_work) / self.full_scale_x**2
        damping, temperature = round(controls.damping / step) * step, controls.temperature
        drag = 0.0
        if self._shape_matters(controls):
            x, table = self._table_force(controls)
            steps = controls.x1 * np.sign(x - controls.x0)
            drag = self.bath.extra_drag(x, table, steps, self.calibration.memory, temperature)
        return self.bath.noise(damping, temperature, drag)

    def stiffening(self, controls: Controls) -> float:
        """What the tables add to the spring's stiffness of 1, on average in equilibrium."""
        return mean_stiffening(*self._table_force(controls), controls.temperature)

    def following(self, known: Calibration) -> Self:
        """For the same bench after a drift."""
        return replace(self, calibration=known, bath=replace(self.bath, q=known.q))

    def _shape_matters(self, controls: Controls) -> bool:
        """Away from the bath's own temperature, the random force depends on the potential."""
        return controls.temperature != 1 and bool(self.potential.curves or self.calibration.memory)

    def _table_force(self, controls: Controls) -> tuple[Array, Array]:
        """x, and all of the feedback but the comparator's."""
        x = self.grid
        force = self.potential.feedback(x, controls._replace(x1=0.0), np.zeros_like(x))
        known = np.isfinite(force)
        return x[known], force[known]

    def static_bath(self, controls: Controls) -> dict[str, int]:
        """The codes that keep the bath of `controls` in force while no sequence plays."""
        bath = self._extension(Segment(0, controls), controls)
        codes = bath_codes(bath.damping, bath.noise, self.settings)
        return {f"bath_{name}": c for name, c in codes.items()} | {
            "bath_action": any(codes.values())
        }

    def words(self, segments: Sequence[Segment], static: Controls) -> tuple[list[int], list[int]]:
        """The sequence's memory and its extensions', when it starts from `static`."""
        in_volts, extras, skipped = list[SegmentInVolts](), static.extras, False
        # Back to back, the first segment may also follow a last one with other extras.
        again = any(s.mark and not s.trigger and s.controls.extras != extras for s in segments)
        for segment in segments:
            # After a skip, the segment before in the list may not be the one before in time.
            extended = (
                segment.condition or segment.skip or skipped or segment.controls.extras != extras
            )
            extended = extended or segment.closes or (again and not in_volts)
            extended = extended or self._shape_matters(segment.controls)
            extras, skipped = segment.controls.extras, skipped or bool(segment.skip)
            in_volts.append(
                SegmentInVolts(
                    cycles=segment.cycles,
                    ramp=segment.ramp,
                    mark=segment.mark,
                    trigger=segment.trigger,
                    extension=self._extension(segment, static) if extended else None,
                    **self.volts(segment.controls),
                )
            )
        return sequence_words(in_volts, self.settings), extension_words(in_volts, self.settings)

    def _extension(self, segment: Segment, static: Controls) -> Extension:
        controls, condition, sigma0 = segment.controls, segment.condition, self.calibration.sigma0
        extension = Extension(
            hysteresis=(controls.hysteresis - static.hysteresis) * sigma0,
            damping=-controls.damping / self.calibration.gain,
            noise=self.noise(controls) * abs(self.volts_per_force),
            ghost=self.program.levels(controls.coupling, controls.ghost_temperature)
            if self.program
            else {},
            condition=ConditionCode.ALWAYS if segment.skip else ConditionCode.NONE,
            skip=segment.skip,
        )
        if segment.closes:
            return replace(extension, condition=ConditionCode.CLOSES)
        if condition is None:
            return extension
        subject, _, way = condition.name.partition("_")
        negated = way == "below" if way else not condition.level
        level = condition.level * sigma0 if way else 0.0
        if subject == CHANCE:
            lowest = OPERAND.decode(OPERAND.lowest) * self.settings.input_range
            level = lowest * (2 * condition.level - 1)
        return replace(
            extension,
            condition=_CONDITIONS[subject],
            level=level,
            # A branch skips its `then` if the answer is no.
            inverted=negated == condition.waits,
            until=condition.waits,
        )
