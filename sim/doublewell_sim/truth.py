"""The model's own account of its temperature, which no detector could give."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from doublewell.contract.formats import MODEL_FORCE, OPERAND, Fixed
from doublewell.contract.registers import TRUTH, Action
from doublewell.controller import Controller, device_of
from doublewell.errors import DataError, SettingError
from doublewell.estimate import Estimate
from doublewell.state.calibration import Calibration

from .model import THIRD_MODE_RATIO, Cantilever
from .port import EmulatorPort

_SUM = Fixed(64, signed=True)
_BOUNDARY_DEGREE = 6
FEWEST_INTERVALS = 4 * _BOUNDARY_DEGREE


@dataclass(frozen=True)
class Interval:
    """Between two snapshots, in σ0, 1/ω0 and kT."""

    duration: float
    mean_square_velocity: float
    work: float
    """−Σ x·ΔF: what the actuator put in, but for terms at the two ends."""
    x: float
    """Position at the end."""
    v: float


class TruthProbe:
    """Reads the built-in cantilever's sums. Call `sample` every so often, then ask for θ.

    `cantilever` is needed on a board only: on the emulator it is the port's.
    """

    def __init__(self, controller: Controller, cantilever: Cantilever | None = None) -> None:
        self._link = device_of(controller).link
        self._cantilever = found = cantilever or _model_of(controller)
        settings = controller.settings
        self._clock = controller.identity.clock
        self._sigma = found.sigma0 / settings.input_range
        self._force_per_code = found.gain * settings.output_range / found.sigma0
        self.intervals: list[Interval] = []
        self._start = self._snapshot()[0]

    def sample(self) -> Interval:
        """Close the interval since the last call, or since the probe was made."""
        interval, overflowed = self._snapshot()
        if overflowed:
            raise DataError("the model's sums filled up: sample them more often")
        self.intervals.append(interval)
        return interval

    def _snapshot(self) -> tuple[Interval, bool]:
        self._link.write({"action": Action.SNAPSHOT_TRUTH})
        codes = self._link.read(TRUTH)
        cycles, v_squared, balance = (
            _SUM.from_bits(codes[f"truth_{name}_high"] << 32 | codes[f"truth_{name}_low"])
            for name in ("cycles", "v_squared", "balance")
        )
        x_step = OPERAND.step / self._sigma
        v_step = x_step / self._cantilever.velocity_unit(self._clock)
        interval = Interval(
            duration=cycles * 2 * math.pi * self._cantilever.f0 / self._clock,
            mean_square_velocity=v_squared / cycles * v_step**2,
            work=-balance * x_step * MODEL_FORCE.step * self._force_per_code,
            x=codes["truth_x"] * x_step,
            v=codes["truth_v"] * v_step,
        )
        return interval, bool(codes["truth_overflow"])

    def theta(self) -> Estimate:
        """θ by the energy balance, 1 + Q × the feedback's power, in a steady state.

        A table's work over an interval has a part that depends only on x at its two ends. That
        part is fitted as a polynomial and taken out, and the scatter that is left gives the error.
        """
        duration, work = self._columns("duration", "work")
        x = np.array([self._start.x, *(interval.x for interval in self.intervals)])
        ends = np.diff(
            np.polynomial.chebyshev.chebvander(x / np.abs(x).max(), _BOUNDARY_DEGREE), axis=0
        )
        power = _slope(np.column_stack([duration, ends[:, 1:]]), work, duration)
        return Estimate(1 + self._cantilever.q * power, self._cantilever.q * power.error)

    def theta_by_variance(self) -> Estimate:
        """θ as ⟨v²⟩. Its error is no less than a free oscillator's would be."""
        duration, mean_square = self._columns("duration", "mean_square_velocity")
        theta = _slope(duration[:, None], duration * mean_square, duration)
        least = theta * math.sqrt(2 * self._cantilever.q / duration.sum())
        return Estimate(theta, max(theta.error, least))

    def _columns(self, *names: str) -> Iterable[np.ndarray]:
        if len(self.intervals) < FEWEST_INTERVALS:
            raise DataError(f"θ needs {FEWEST_INTERVALS} intervals, not {len(self.intervals)}")
        return (np.array([getattr(each, name) for each in self.intervals]) for name in names)


def _slope(design: np.ndarray, sums: np.ndarray, duration: np.ndarray) -> Estimate:
    """The first coefficient of a fit to sums whose variance grows with their duration."""
    weight = 1 / np.sqrt(duration)
    inverse = np.linalg.pinv(design * weight[:, None])
    coefficients = inverse @ (sums * weight)
    residuals = (sums - design @ coefficients) * weight
    variance = residuals @ residuals / (len(sums) - design.shape[1])
    return Estimate(coefficients[0], math.sqrt(variance * inverse[0] @ inverse[0]))


def probe_if_emulated(controller: Controller) -> TruthProbe | None:
    return (
        TruthProbe(controller)
        if isinstance(device_of(controller).link.port, EmulatorPort)
        else None
    )


def watch(
    controller: Controller,
    seconds: float,
    *,
    intervals: int = 200,
    cantilever: Cantilever | None = None,
) -> TruthProbe:
    """Let `seconds` pass, and return a probe that has sampled them."""
    probe = TruthProbe(controller, cantilever)
    for _ in range(intervals):
        controller.wait(seconds / intervals)
        probe.sample()
    return probe


def true_calibration(controller: Controller) -> Calibration:
    """The emulator's own parameters, with no error: for studies of the gateware by itself."""
    model, identity = _model_of(controller), controller.identity
    mode: dict[str, Any] = {}
    if model.mode3:
        mode = {
            "mode_f": Estimate(THIRD_MODE_RATIO * model.f0, 0, "Hz"),
            "mode_q": Estimate(model.q),
            "mode_sigma": Estimate(model.mode3, 0, "σ0"),
        }
    adc_noise = (2.0 ** (1 - model.adc_bits) / model.sigma0) ** 2 / 6 / identity.sample_rate
    return Calibration(
        rest=Estimate(model.offset, 0, "V"),
        f0=Estimate(model.f0, 0, "Hz"),
        q=Estimate(model.q),
        sigma0=Estimate(model.sigma0, 0, "V"),
        floor=Estimate(model.floor + adc_noise, 0, "σ0²/Hz"),
        gain=Estimate(model.gain),
        delay=Estimate(model.true_delay(identity.clock, identity.sample_period), 0, "s"),
        **mode,
    )


def _model_of(controller: Controller) -> Cantilever:
    port = device_of(controller).link.port
    if not isinstance(port, EmulatorPort):
        raise SettingError("the truth is known on sim:// only, or of a cantilever that you set")
    return port.cantilever
