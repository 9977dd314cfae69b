"""The model's own account of its temperature, which no detector could give."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from doublewell.contract.formats import MODEL_FORCE, OPERAND, Fixed
from doublewell.contract.registers import TRUTH, Action
from doublewell.controller import Controller, device_of
from doublewell.model.calibration import Calibration
from doublewell.model.parts import Line
from doublewell.model.plant import HigherMode
from doublewell.support.errors import DataError, SettingError
from doublewell.support.estimate import Estimate

from .bench.plant import Account, Plant
from .bench.settings import Bench
from .model import THIRD_MODE_RATIO, Cantilever, PlantSettings
from .port import EmulatorPort

_SUM = Fixed(64, signed=True)
_BOUNDARY_DEGREE = 6
_TRACED_ROWS = 1 << 21
"""They take 285 MB, if ever they are filled."""
FEWEST_INTERVALS = 4 * _BOUNDARY_DEGREE


@dataclass(frozen=True)
class Interval:
    """Between two snapshots, in σ0, 1/ω0 and kT."""

    duration: float
    mean_square_velocity: float
    work: float
    """−Σ x·ΔF: what the actuator put in, but for terms at the two ends."""
    exchange: float
    """∫ dt/Q: the energy that the bath gives a free oscillator at f0, and takes from it again."""
    x: float
    """Position at the end."""
    v: float
    heat: float | None = None
    """Given to the bath, the friction's memory included. Known on a bench only, as `force` is."""
    force: float | None = None
    """The actuator's at the end, with its creep."""
    shaken: float = 0.0
    """What `shake` and `force_noise` put in."""
    mass: float = 1.0
    """At high frequency, over that at f0. In equilibrium ⟨v²⟩ is its inverse."""


@dataclass(frozen=True)
class Present:
    """The plant as it is now, after any drift, as its detector shows it."""

    rest: float
    """V."""
    gain: float
    f0: float
    """Hz."""
    sigma0: float
    """V."""
    q: float


class _CantileverSums:
    """The built-in cantilever's, read over the link."""

    def __init__(self, controller: Controller, cantilever: Cantilever) -> None:
        self._link = device_of(controller).link
        self._cantilever = cantilever
        settings = controller.settings
        self._clock = controller.identity.clock
        self._sigma = cantilever.sigma0 / settings.input_range
        self._force_per_code = cantilever.gain * settings.output_range / cantilever.sigma0

    def snapshot(self) -> tuple[Interval, bool]:
        self._link.write({"action": Action.SNAPSHOT_TRUTH})
        codes = self._link.read(TRUTH)
        cycles, v_squared, balance = (
            _SUM.from_bits(codes[f"truth_{name}_high"] << 32 | codes[f"truth_{name}_low"])
            for name in ("cycles", "v_squared", "balance")
        )
        x_step = OPERAND.step / self._sigma
        v_step = x_step / self._cantilever.velocity_unit(self._clock)
        duration = cycles * 2 * math.pi * self._cantilever.f0 / self._clock
        interval = Interval(
            duration=duration,
            mean_square_velocity=v_squared / cycles * v_step**2,
            work=-balance * x_step * MODEL_FORCE.step * self._force_per_code,
            exchange=duration / self._cantilever.q,
            x=codes["truth_x"] * x_step,
            v=codes["truth_v"] * v_step,
        )
        return interval, bool(codes["truth_overflow"])


class _BenchSums:
    """A bench's, read with no time passing."""

    def __init__(self, controller: Controller) -> None:
        self._port, self._plant = _port_of(controller), _plant_of(controller)
        self._last: Account = self._plant.account()

    def snapshot(self) -> tuple[Interval, bool]:
        before, now = self._last, self._plant.account()
        self._last = now
        self._port.shorten_run()  # Or one run would take in the next few intervals too.
        duration = now.duration - before.duration
        interval = Interval(
            duration=duration,
            mean_square_velocity=(
                (now.v_squared - before.v_squared) / duration if duration else now.v**2
            ),
            work=before.balance - now.balance,
            exchange=now.exchange - before.exchange,
            x=now.x,
            v=now.v,
            heat=now.heat - before.heat,
            force=now.force,
            shaken=now.shaken - before.shaken,
            mass=now.mass,
        )
        return interval, False


class TruthProbe:
    """Reads the model's sums. Call `sample` every so often, then ask for θ.

    `cantilever` is for a built-in cantilever that you set yourself, as on a board.
    """

    def __init__(self, controller: Controller, cantilever: Cantilever | None = None) -> None:
        model: PlantSettings = cantilever or _port_of(controller).cantilever
        self._sums = (
            _CantileverSums(controller, model)
            if isinstance(model, Cantilever)
            else _BenchSums(controller)
        )
        self.intervals: list[Interval] = []
        self._start = self._sums.snapshot()[0]

    def sample(self) -> Interval:
        """Close the interval since the last call, or since the probe was made."""
        interval, overflowed = self._sums.snapshot()
        if overflowed:
            raise DataError("the model's sums filled up: sample them more often")
        if interval.duration:
            self.intervals.append(interval)
        return interval

    def theta(self) -> Estimate:
        """θ by the energy balance, 1 + Q × the power put in, in a steady state.

        Q is that at f0 and at each moment, so θ is 1 in any true potential, whatever the friction.
        The power is that of the forces that really act: the actuator's, and those that shake it.

        A table's work over an interval has a part that depends only on x at its two ends. That
        part is fitted as a polynomial and taken out, and the scatter that is left gives the error.
        """
        exchange, work, shaken = self._columns("exchange", "work", "shaken")
        x = np.array([self._start.x, *(interval.x for interval in self.intervals)])
        ends = np.diff(
            np.polynomial.chebyshev.chebvander(x / np.abs(x).max(), _BOUNDARY_DEGREE), axis=0
        )
        excess = _slope(np.column_stack([exchange, ends[:, 1:]]), work + shaken, exchange)
        return Estimate(1 + excess, excess.error)

    def theta_by_variance(self) -> Estimate:
        """θ as ⟨v²⟩ over a free oscillator's. Its error is no less than that one's would be."""
        duration, exchange, mass, mean_square = self._columns(
            "duration", "exchange", "mass", "mean_square_velocity"
        )
        theta = _slope(duration[:, None], duration * mass * mean_square, duration)
        least = theta * math.sqrt(2 / exchange.sum())
        return Estimate(theta, max(theta.error, least))

    def _columns(self, *names: str) -> Iterable[np.ndarray]:
        if len(self.intervals) < FEWEST_INTERVALS:
            raise DataError(f"θ needs {FEWEST_INTERVALS} intervals, not {len(self.intervals)}")
        return (np.array([getattr(each, name) for each in self.intervals]) for name in names)


class Tracer:
    """A bench's `Account` on each clock cycle of a protocol, and on so many cycles `after` it."""

    FIELDS = ("age", "trigger", *(each[0] for each in Account._fields_))
    ROW = np.dtype([(name, float) for name in FIELDS])

    def __init__(self, controller: Controller, after: int) -> None:
        self._machine, self._after = _port_of(controller).machine, after
        self._read = _plant_of(controller).read
        self._rows, self._rest = np.empty((_TRACED_ROWS, len(self.FIELDS))), np.empty(0, self.ROW)
        self._machine.trace(self._read, self._rows, after)

    def take(self) -> list[np.ndarray]:
        """The rows of each cycle of the protocol that has ended since the last call."""
        count = self._machine.trace(self._read, self._rows, self._after)
        if count > _TRACED_ROWS:
            raise DataError("the trace filled up: take it more often")
        rows = np.concatenate([self._rest, self._rows[:count].view(self.ROW)[:, 0]])
        cycles = np.split(rows, np.flatnonzero(rows["age"] == 0))[1:]
        ended = not cycles or np.count_nonzero(cycles[-1]["trigger"] == 0) == self._after
        self._rest = rows[:0] if ended else cycles.pop()
        return cycles

    def close(self) -> None:
        self._machine.trace(None, self._rows, 0)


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


def present(controller: Controller) -> Present:
    """The true resting position, gain, f0, σ0 and Q at this moment."""
    port = _port_of(controller)
    if port.plant is None:
        model = port.cantilever
        return Present(model.offset, model.gain, model.f0, model.sigma0, model.q)
    now = port.plant.account()
    return Present(now.rest, now.gain, now.f0, now.sigma0, now.q)


def change(controller: Controller, **settings: float) -> None:
    """Change a bench's settings in mid-run, by their names in `sim://`. What has drifted stays."""
    plant = _plant_of(controller)
    plant.change(plant.bench.changed(settings))


def true_calibration(controller: Controller) -> Calibration:
    """The emulator's own parameters, with no error: for studies of the gateware by itself."""
    port, now, identity = _port_of(controller), present(controller), controller.identity
    model, pins = port.cantilever, port.hardware.converters
    if not now.sigma0:
        raise SettingError("there is no calibration of a plant whose σ0 at the input is 0")
    adc_step = pins.input_range * 2.0 ** (1 - model.adc_bits)
    floor = (model.floor * model.sigma0**2 + adc_step**2 / 6 / identity.sample_rate) / now.sigma0**2
    delay = model.true_delay(identity.clock, identity.sample_period)
    traits = _traits(model, now, floor) if isinstance(model, Bench) else _third_mode(model)
    if math.isfinite(model.v0):
        traits["actuator_curvature"] = Estimate(1 / (2 * model.v0), 0, "1/V")
    calibration = Calibration(
        rest=Estimate(now.rest, 0, "V"),
        f0=Estimate(now.f0, 0, "Hz"),
        q=Estimate(now.q),
        sigma0=Estimate(now.sigma0, 0, "V"),
        floor=Estimate(floor, 0, "σ0²/Hz"),
        gain=Estimate(now.gain),
        delay=Estimate(delay, 0, "s"),
        input_range=pins.input_range,
        output_range=pins.output_range,
        **traits,
    )
    # So far `delay` is the pure delay, to which the amplifier and the input stage add theirs.
    return calibration.with_values({"delay": 2 * delay - calibration.pure_delay})


def use_true_parameters(controller: Controller) -> Calibration:
    """Hand the `true_calibration` over, to be neither checked nor followed."""
    controller.track(False)
    controller.calibration = known = true_calibration(controller)
    return known


def _third_mode(model: Cantilever) -> dict[str, Any]:
    if not model.mode3:
        return {}
    f, sigma = Estimate(THIRD_MODE_RATIO * model.f0, 0, "Hz"), Estimate(model.mode3, 0, "σ0")
    return {"modes": (HigherMode(f=f, q=Estimate(model.q), sigma=sigma),)}


def _traits(bench: Bench, now: Present, floor: float) -> dict[str, Any]:
    """In a calibration's terms. As there, a trait that is absent is left out."""
    bend = 1 / (bench.fringe * abs(bench.fringe) * now.sigma0**2)
    scale = bench.sigma0 / now.sigma0
    values = {
        "air": (bench.air, ""),
        "structural": (bench.structural, ""),
        "creep": (bench.creep, ""),
        "feedthrough": (bench.crosstalk, "V/V"),
        "amplifier_pole": (bench.amplifier if math.isfinite(bench.amplifier) else 0, "Hz"),
        "input_pole": (bench.input_pole * bool(bench.input_boost), "Hz"),
        "input_zero": (bench.input_pole * bool(bench.input_boost) / (1 + bench.input_boost), "Hz"),
        "detector_square": (-bend * (now.rest - bench.offset) / 2, "1/V"),
        "detector_cube": (-bend / 6, "1/V²"),
        "spring_cube": (bench.duffing / (5 * now.sigma0) ** 2, "1/V²"),
        "noise_corner": (bench.flicker * bench.floor * scale**2 / floor, "Hz"),
        "gain_drift": (bench.drift_gain / 60, "1/s"),
        "f0_drift": (bench.drift_f0 / 60, "1/s"),
        "rest_drift": (bench.drift_rest / 60 * bench.sigma0 * bench.sensitivity, "V/s"),
    }
    modes = [
        HigherMode(
            f=Estimate(ratio * now.f0, 0, "Hz"),
            q=Estimate(q),
            sigma=Estimate(abs(seen) / ratio, 0, "σ0"),
            gain=Estimate(now.gain * seen * driven / ratio**2, 0, "V/V"),
        )
        for ratio, q, seen, driven in sorted(bench.modes().values())
        if seen
    ]
    hum = abs(bench.mains) * scale / math.sqrt(2)
    lines = [
        Line(f=Estimate(harmonic * bench.mains_f, 0, "Hz"), amplitude=Estimate(rms, 0, "σ0"))
        for harmonic, rms in ((1, hum), (3, hum * abs(bench.mains_third)))
        if rms
    ]
    found = {name: Estimate(value, 0, unit) for name, (value, unit) in values.items() if value}
    return found | {"modes": tuple(modes), "lines": tuple(lines)}


def _port_of(controller: Controller) -> EmulatorPort:
    port = device_of(controller).link.port
    if not isinstance(port, EmulatorPort):
        raise SettingError("the truth is known on sim:// only, or of a cantilever that you set")
    return port


def _plant_of(controller: Controller) -> Plant:
    plant = _port_of(controller).plant
    if plant is None:
        raise SettingError("this needs a bench: add bench=ideal or bench=lab to sim://")
    return plant
