"""Moves a running loop's model, in steps too small to disturb the oscillator."""

import math
from collections.abc import Mapping

import numpy as np

from ..control.device import Device
from ..forces.environment import retune_environment
from ..model.calibration import Calibration
from ..settings.codes import decode_settings, encode_changes
from ..support.estimate import Estimate
from ..tuning.observer.design import redesign
from .drift_filter import DriftFilter
from .levels import Levels, loaded_tables
from .model import DELAY, F0, FOLLOWED, GAIN, NAMES, REST, Reference
from .scale import Scale

_LARGEST_STEPS = {REST: 0.02, GAIN: 0.003, F0: 0.001, DELAY: 0.001}
"""In one retuning. Larger ones would follow quicker drift, and chase a fault further."""
_WEIGHTS = [GAIN, F0, DELAY]
_SMALLEST_REST_STEP = 1e-3
"""σ0. It tilts wells at ±5 σ0 by 0.01 kT, a tenth of the limit."""
_SMALLEST_SIGMA0_STEP, _SMALLEST_Q_STEP = 1e-3, 5e-3
"""Shares. Each moves an energy by half a percent or less, and costs two more designs."""
_READINGS_PER_DESIGN = 4
"""A new rest is one register. New weights take the host some time."""
_STALE_LEVELS = 0.01
"""The share by which a force that cannot be rescaled may drift: 2 % of a barrier."""


class Retuner:
    """`calibration` is the reference's, as far as it has been moved."""

    def __init__(self, reference: Reference, drift: DriftFilter, scale: Scale) -> None:
        self._reference, self._drift, self._scale = reference, drift, scale
        self.calibration = reference.calibration
        self._levels = Levels()
        self._made_for = self.calibration
        self._readings = 0
        self._delay: float | None = None

    def notice(self, device: Device, codes: Mapping[str, int]) -> None:
        """Call this before any change: the levels were set for the gain that the observer has."""
        gain = self._reference.calibration.gain * (1 + self._reference.offset_of(codes)[GAIN])
        self._levels.notice(device, codes, gain, self.calibration.sigma0)

    def retune(
        self,
        device: Device,
        codes: Mapping[str, int],
        interval: float,
        *,
        levels: bool,
    ) -> dict[str, int]:
        """Step to where the drift is going, and rescale the `levels`. Returns the codes written."""
        drift = self._drift
        model, wanted = self._reference.offset_of(codes), drift.offset(interval / 2)
        behind = any(abs(wanted[i] - model[i]) > _LARGEST_STEPS[i] / 2 for i in _WEIGHTS)
        designing, self._readings = (
            behind or self._readings % _READINGS_PER_DESIGN == 0,
            self._readings + 1,
        )
        if not behind:  # Each value is to be right in the middle of the time that it serves for.
            wanted[_WEIGHTS] = drift.offset(_READINGS_PER_DESIGN * interval / 2)[_WEIGHTS]
        target = wanted.copy()
        for index, most in _LARGEST_STEPS.items():
            target[index] = np.clip(wanted[index], model[index] - most, model[index] + most)
        errors = np.sqrt(np.diag(drift.covariance) + (wanted - target) ** 2)
        moved = self._reference.moved(target, errors)
        names = ["rest"] if abs(target[REST] - model[REST]) >= _SMALLEST_REST_STEP else []
        if designing:
            names += [NAMES[index] for index in _WEIGHTS]
        if not names:
            return {}

        scaled = self._scaled() if designing else self.calibration
        followed = scaled.with_values({name: moved[name] for name in names})
        changes, extra = {"input_offset": float(followed.rest)} if "rest" in names else {}, {}
        if designing:
            settings = decode_settings(codes, device.identity)
            if self._delay is None:
                self._delay = self._reference.moved(model, errors)["delay"]
            # The lead moves with the delay, so that a user's own keeps its distance from the ideal.
            later, self._delay = followed.delay - self._delay, followed.delay
            if scaled is not self.calibration:  # The trim goes with the thermal force.
                before, after = (
                    redesign(each, device.identity, codes) for each in (self.calibration, scaled)
                )
                later += after.trim - before.trim
            design = redesign(followed, device.identity, codes, lead=settings.lead + later)
            extra = design.registers | {"note_f0": codes["note_f0"]}  # The unit of v stays.
            extra |= retune_environment(device, followed, design)
            if levels:
                rescaled, table = self._levels.rescale(device, codes, design)
                changes, extra = changes | rescaled, extra | table
        written = extra | encode_changes(changes, {**codes, **extra}, device.identity)
        device.apply({}, written, event="retuning")
        device.calibration = self.calibration = followed
        if designing:
            self._levels.remember(device, {**codes, **written})
            device.log("retuning", **{name: float(getattr(followed, name)) for name in FOLLOWED})
        return written

    def _scaled(self) -> Calibration:
        """`calibration` with σ0 and Q as the scale has them, if that is worth a step."""
        first, known, scale = self._reference.calibration, self.calibration, self._scale
        sigma0, q = first.sigma0 * scale.sigma0, first.q / scale.damping
        if abs(sigma0 / known.sigma0 - 1) > _SMALLEST_SIGMA0_STEP:
            error = math.hypot(first.sigma0.error, first.sigma0 * scale.sigma0.error)
            known = known.magnified(sigma0 / known.sigma0)
            known = known.with_values({"sigma0": Estimate(sigma0, error, "V")})
        if abs(q / known.q - 1) > _SMALLEST_Q_STEP:
            error = math.hypot(first.q.error, q * scale.damping.error)
            known = known.with_values({"q": Estimate(q, error)})
        return known

    def unfollowed(self, device: Device, codes: Mapping[str, int], *, levels: bool) -> str | None:
        """A warning, if the force has drifted with the gain because it cannot be rescaled."""
        foreign = codes["table_enable"] and not loaded_tables(device, codes)
        foreign = foreign or (not device.program and device.environment_on)
        if not codes["enable"] or not levels or not foreign:
            self._made_for = self.calibration
        made_for, now = self._made_for, self.calibration
        change = max(now.gain / made_for.gain - 1, now.sigma0 / made_for.sigma0 - 1, key=abs)
        if abs(change) < _STALE_LEVELS:
            return None
        return (
            f"the gain has drifted by {change:+.1%}, and the force with it: only the program that "
            "loaded a table or an environment can rescale it, so make those again"
        )
