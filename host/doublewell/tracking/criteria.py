"""Whether a calibration still fits, and whether a change is drift or a jump."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.estimate import Estimate
from ..support.printing import Tabulated
from ..support.units import format_quantity
from .correlator_program import BAND_SAMPLES
from .drift_filter import DriftFilter
from .effects import Effects
from .model import DAMPING, DELAY, F0, GAIN, NAMES, REST, Reference
from .regression import Statistics

THETA_LIMIT = 0.05
"""The change of θ that is a misfit. A closer limit would take longer to check at a high Q."""
TILT_LIMIT = 0.1
"""The same for the tilt, in kT. It changes the ratio of the wells' populations by 10 %."""
_SIGMA0_LIMIT = THETA_LIMIT / 2
"""θ and every energy go as 1/σ0², and a barrier as the gain's square too."""
_Q_LIMIT = 0.3
"""Of 1/Q. It is wide, since Q sets no energy's scale, and shows only weakly."""
_SIGNIFICANCE = 5.0
"""Standard errors from zero. Chance gives 1 in 1.7 million, and a night has 10⁵ readings."""
_MARGIN = 2.0
"""Standard errors past the limit. With fewer, a value just within it would often be reported."""
_FORMULA_ERROR = 0.25
"""Of the heating, which is known to first order and for thermal motion."""
_CLEAR_DELAY = 3.5
"""Standard errors by which the delay must change to count: chance gives 1 in 2000."""
_FORCE_MODEL_ERROR = 0.02
_NOISE_MODEL_ERROR = 0.1
"""The shares allowed for the approximate filters by which each intensity is found. Less would
show a change sooner, and might report one of a still bench."""
_WANDERING_E_FOLDS = 8.0
"""From a reading's length to a quarter of an hour."""
_JUMPS = {REST: 0.25, GAIN: 0.03, F0: 0.005, DELAY: 0.02}
"""In one interval. Each is 5 to 20 of a retuning's largest steps, so it could not be followed."""
_JUMP_SIGNIFICANCE = 6.0
"""Standard errors. It is more than for a misfit, since a jump ends the tracking."""
_NOISE_JUMP = 10.0
_FORCE_JUMP = 3.0
"""Factors of intensity in one interval. They are wide: a blocked beam goes far beyond them, and a
smaller change is found as a misfit."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Check(Tabulated):
    """How the oscillator differs from its calibration. A change that was not seen is None."""

    problems: tuple[str, ...]
    """Each misfit that is past its limit, as a sentence."""
    drifted: bool
    """Whether there are problems, and drift that can be followed explains them all."""
    rest: Estimate | None
    """The resting position's move, in σ0."""
    gain: Estimate | None
    """The gain's change, as a share of it: 0.01 is 1 %."""
    f0: Estimate | None
    """The same for f0."""
    q: Estimate | None
    """The same for Q."""
    sigma0: Estimate | None
    """The same for σ0, from the thermal force, if Q has stayed as it was."""
    noise: Estimate | None
    """The same for the detector's noise power."""
    delay: Estimate | None
    """The delay's change, in s."""
    theta: Estimate
    """The θ that these changes leave, of a loop that had 1."""
    tilt: Estimate
    """By how many kT they lower the right-hand well against the left."""
    potential: str
    """What `theta` and `tilt` are for."""
    seconds: float
    """How long the oscillator was watched."""

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def as_dict(self) -> dict[str, Any]:
        """Every field, and `ok`."""
        return {"ok": self.ok, **vars(self)}

    def _title(self) -> str:
        return "The calibration " + ("still fits" if self.ok else "no longer fits")

    def _rows(self) -> list[tuple[object, ...]]:
        names = ("rest", "gain", "f0", "delay", "q", "sigma0", "noise")
        effects = [("θ", f"{self.theta}, for {self.potential}"), ("tilt", self.tilt)]
        return [
            *((name, describe(name, getattr(self, name))) for name in names),
            *([] if math.isnan(self.theta) else effects),
            ("watched for", format_quantity(self.seconds, "s", 2)),
            *(("problem", problem) for problem in self.problems),
        ]


def describe(name: str, change: Estimate | None) -> str:
    if change is None:
        return "not seen"
    if not change.unit:
        scale, unit = (1e6, "ppm") if name == "f0" and abs(change) < 1e-3 else (100, "%")
        change = Estimate(scale * change, scale * change.error, unit)
    return f"+{change}" if change > 0 else str(change)


@dataclass(frozen=True)
class OffsetEstimate:
    """An offset, and the statistics of the noises beside it."""

    offset: Array
    covariance: Array
    seen: list[int]
    statistics: Statistics
    force: float = 1.0
    """The thermal force's intensity that has been followed, over the calibration's."""

    def along(self, slopes: Array, unit: str = "") -> Estimate:
        slopes = slopes * np.isin(np.arange(len(NAMES)), self.seen)
        error = math.sqrt(max(float(slopes @ self.covariance @ slopes), 0))
        return Estimate(float(slopes @ self.offset), error, unit)

    def with_slow_force(self, reference: Reference) -> "OffsetEstimate":
        """A thermal force that goes as 1/f passes for a change of the rest, in any time."""
        covariance = self.covariance.copy()
        covariance[REST, REST] += _WANDERING_E_FOLDS * reference.slow_force
        return replace(self, covariance=covariance)

    def with_delay_assumed(self) -> "OffsetEstimate":
        """Unless the delay has clearly changed, take it to be as it was.

        It shows only weakly and hardly drifts, so its error would hide what the others do to θ.
        """
        shared, variance = self.covariance[DELAY], self.covariance[DELAY, DELAY]
        if not variance or self.offset[DELAY] ** 2 > _CLEAR_DELAY**2 * variance:
            return self
        weights = shared / variance
        offset = self.offset - weights * self.offset[DELAY]
        return replace(self, offset=offset, covariance=self.covariance - np.outer(weights, shared))


def beyond(value: Estimate | None, limit: float) -> bool:
    """Whether a value is surely not zero, and most likely past its limit."""
    return value is not None and abs(value) > max(
        limit + _MARGIN * value.error, _SIGNIFICANCE * value.error
    )


def _inverse(loss: Estimate) -> Estimate:
    """1/(1 − `loss`). Its error never puts it more errors from 1 than `loss` is from 0."""
    value = 1 / (1 - loss) if loss < 1 else math.inf
    return Estimate(value, loss.error * value * max(value, 1))


def force_ratio(statistics: Statistics, reference: Reference, followed: float = 1.0) -> Estimate:
    """The thermal force's intensity, over `followed` times the calibration's."""
    ratio = statistics.force / statistics.duration / followed
    scatter = math.sqrt(2 / (BAND_SAMPLES * statistics.duration))
    relative = math.hypot(scatter, _FORCE_MODEL_ERROR, reference.force_error)
    return Estimate(
        ratio, math.hypot(ratio * relative, statistics.force_error / statistics.duration / followed)
    )


def assess(
    estimate: OffsetEstimate, reference: Reference, effects: Effects
) -> tuple[Check, list[str]]:
    """The check, and the cause of each problem: "bench" if it is no drift."""
    estimate = estimate.with_slow_force(reference)
    known, statistics, unit = reference.calibration, estimate.statistics, np.eye(len(NAMES))
    scales = {REST: (1, "σ0"), DAMPING: (-known.q, ""), DELAY: (1 / reference.w0, "s")}
    changes: dict[str, Estimate | None] = {}
    for index, name in enumerate(NAMES):
        scale, symbol = scales.get(index, (1, ""))
        seen = index in estimate.seen
        changes[name] = estimate.along(scale * unit[index], symbol) if seen else None

    force = force_ratio(statistics, reference, estimate.force)
    noise = statistics.noise / statistics.duration
    root = math.sqrt(max(force, 0))
    sigma0 = Estimate(root - 1, math.sqrt(root**2 + force.error) - root)
    assumed = estimate.with_delay_assumed()
    heating = assumed.along(effects.heating)
    heating = Estimate(
        heating + effects.noise_heating * math.log(noise),
        math.hypot(heating.error, effects.noise_heating * _NOISE_MODEL_ERROR),
    )
    rough = _FORMULA_ERROR * abs(heating) * math.hypot(1, heating)
    uneven = assumed.along(effects.uneven)
    theta = _inverse(Estimate(heating, math.hypot(heating.error, rough, uneven**2)))
    tilt = estimate.along(effects.tilt, "kT")
    damping = changes.pop("damping")
    q = None
    if damping is not None and damping < 1:
        q = Estimate(_inverse(damping) - 1, _inverse(damping).error)
    changes |= {"sigma0": sigma0, "q": q, "noise": Estimate(noise - 1, noise * _NOISE_MODEL_ERROR)}

    def moved(name: str) -> str:
        return f"the {name.replace('rest', 'resting position')} by {describe(name, changes[name])}"

    problems = {}
    too_far = [
        NAMES[index]
        for index in estimate.seen
        if beyond(estimate.along(unit[index]), reference.furthest[index])
    ]
    if "f0" in too_far:
        f0 = format_quantity(known.f0 * math.sqrt(max(1 + 2 * estimate.offset[F0], 0)), "Hz", 2)
        problems["bench"] = (
            f"this is another oscillator: it rings near {f0}, and the calibration's at "
            f"{format_quantity(known.f0, 'Hz')}"
        )
    elif "gain" in too_far and abs(1 + estimate.offset[GAIN]) < _SIGMA0_LIMIT:
        problems["bench"] = "the output does not move the input: check the beam and the cables"
    elif "gain" in too_far and estimate.offset[GAIN] < -1:
        problems["bench"] = "the actuator's sign is the opposite of the calibration's"
    elif too_far:
        problems["bench"] = f"more has moved than drift explains: {', '.join(map(moved, too_far))}"
    elif beyond(sigma0, _SIGMA0_LIMIT):
        problems["bench"] = (
            f"the thermal force has changed, as if σ0 had by {describe('sigma0', sigma0)}: the "
            "detector's sensitivity, the temperature or Q is not the calibration's"
        )
    elif beyond(damping, _Q_LIMIT):
        how = (
            "the motion shows no damping" if q is None else f"it has changed by {describe('q', q)}"
        )
        problems["bench"] = f"Q is not the calibration's: {how}"
    else:
        if beyond(heating, THETA_LIMIT):
            shares = {NAMES[i]: effects.heating[i] * assumed.offset[i] for i in estimate.seen}
            shares["noise"] = heating - sum(shares.values())
            most = max(shares, key=lambda name: shares[name] * heating)
            outcome = f"puts θ near {theta:.3g}" if theta < math.inf else "makes the loop run away"
            problems["bench" if most == "noise" else "theta"] = (
                f"a change of {moved(most)} {outcome}, for {effects.potential}"
            )
        elif beyond(uneven, math.sqrt(THETA_LIMIT)):
            theta = Estimate(theta, math.inf)
            shifts = np.abs(effects.uneven * assumed.offset)
            problems["theta"] = (
                f"a change of {moved(NAMES[max(estimate.seen, key=shifts.__getitem__)])} heats "
                f"some swings and cools others, so the motion is not thermal in {effects.potential}"
            )
        if beyond(changes["gain"], _SIGMA0_LIMIT):
            energies = (1 + estimate.offset[GAIN]) ** 2 - 1
            problems["scale"] = f"a change of {moved('gain')} moves a barrier by {energies:+.0%}"
        if beyond(tilt, TILT_LIMIT):
            problems["tilt"] = (
                f"a change of {moved('rest')} tilts {effects.potential} by {abs(tilt):.2g} kT"
            )
    if "bench" in problems:  # It is the one that is quoted.
        problems = {"bench": problems["bench"]} | problems
    if too_far:  # The other values then rest on a model that does not hold.
        changes |= {"sigma0": None, "noise": None}
        theta, tilt = Estimate(math.nan, math.nan), Estimate(math.nan, math.nan, "kT")
    check = Check(
        problems=tuple(problems.values()),
        drifted=bool(problems) and "bench" not in problems,
        theta=theta,
        tilt=tilt,
        potential=effects.potential,
        seconds=statistics.duration / reference.w0,
        **changes,
    )
    return check, list(problems)


def find_jump(
    latest: Statistics, recent: Statistics, drift: DriftFilter, reference: Reference, force: float
) -> str | None:
    """What has changed too quickly for drift in the `latest` interval. `force` was followed."""
    noise = latest.noise / latest.duration * recent.duration / recent.noise
    if not 1 / _NOISE_JUMP < noise < _NOISE_JUMP:
        return f"the detector's noise has jumped to {noise:.2g} of what it was"
    change, errors = drift.departure(latest, latest.duration / reference.w0)
    for index, limit in _JUMPS.items():
        if abs(change[index]) > max(limit, _JUMP_SIGNIFICANCE * errors[index]):
            return f"the {NAMES[index]} has jumped"
    ratio = force_ratio(latest, reference, force)
    if ratio + _JUMP_SIGNIFICANCE * ratio.error < 1 / _FORCE_JUMP:
        return "the thermal motion has vanished"
    return "the thermal motion has jumped" if beyond(ratio, _FORCE_JUMP) else None
