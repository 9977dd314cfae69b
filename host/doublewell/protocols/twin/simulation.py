"""From a protocol and an oscillator to a `ProtocolResult`, on all cores."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ...control.streaming.recorder import MOST_SAMPLES_IN_MEMORY
from ...model.calibration import Calibration
from ...model.environment import Reduced
from ...model.memory import Memory
from ...support.arrays import Array
from ...support.errors import SettingError
from ...support.estimate import Estimate
from ...support.progress import Progress, or_silent
from ...support.units import checked
from ...tuning.environment.steady import SteadyState
from ..compile.environment import steady_state
from ..compile.steady import check_closed, check_length, memory_time
from ..controls import ControlledPotential, Controls, expected_end, forces_switches
from ..protocol import Protocol, is_driven, potential_of
from ..results.averages import CYCLE
from ..results.batches import CONTINUOUS, TWIN, Batch, Collector, RunInfo
from ..results.ensemble import CHANNELS, EVENT, Ensemble
from ..results.result import ProtocolResult, result_of
from ..sines import LINES, coarser
from .environment import Around
from .friction import Friction, friction_for
from .integrator import COUPLING, STATE
from .player import ENDS, EVENT_FIELDS, KINDS, Room, Starts, play
from .tables import Curves, Kind, curves_for, rows_for

MOST_CYCLES = 10_000_000
"""Their arrays take 750 MB."""
_STEP = 0.025
"""Radians, in a well up to four times as stiff as the spring. Energies are off by (ω × this)²/4."""
_STEPS_PER_TIME = 4
"""In a coloured force's correlation time."""
_SINE_LINES = LINES // 8
"""In a period of the oscillator or of a faster sine. More would only take longer."""
_LEAST_Q = 0.1
_STEPS_AT_ONCE = 5e6
"""In a batch: some 50 ms, after which Ctrl-C is heard."""
_CYCLES_AT_ONCE = 20_000
_TRANSIENTS_AT_ONCE = 5
"""Back to back, each batch has a transient of its own, and lasts at least so many times that."""
_MOST_STEPS = 1e10
"""In a cycle with no waits: some minutes."""
_SETTLING_TIMES = 8
"""Of the energy's decay, for a start that is a steady state and not equilibrium."""
_GRID_POINTS = 20_001
_THERMAL_REACH = 12.0
"""Standard deviations beyond the wells, at which Boltzmann's weight is e^−72."""


def simulate(
    protocol: Protocol | ProtocolResult,
    *,
    cycles: int = 10_000,
    continuous: bool = False,
    calibration: Calibration | None = None,
    f0: float | None = None,
    q: float | None = None,
    air: float = 0.0,
    structural: float = 0.0,
    rate: float | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> ProtocolResult:
    """Play a protocol on the ideal twin: a Langevin oscillator under perfect feedback.

    It is theory, for comparison and planning: it has no detector, no delay and no limits. Give
    either a `calibration`, or `f0` and `q`.

    Args:
        protocol: A protocol, or a result whose protocol, calibration and rate are to be taken.
        continuous: Play the cycles back to back, as for `Controller.run`, or as that result was.
        calibration: Its f0, Q and friction are used, and none of its errors.
        f0: The resonance frequency in Hz.
        q: The quality factor.
        air: The share of the friction at f0 that grows as √f.
        structural: The share that falls as 1/f.
        rate: Samples per second of an ensemble, as for `Controller.run`.
        seed: The same seed gives the same cycles, on any number of cores.
    """
    if isinstance(protocol, ProtocolResult):
        if calibration is None and f0 is None and q is None:
            calibration = protocol.calibration
        if rate is None and protocol.ensemble and len(protocol.ensemble.t) > 1:
            rate = 1 / protocol.ensemble.t[1]
        continuous = continuous or protocol.continuous
        protocol = protocol.protocol
    if not isinstance(protocol, Protocol):
        raise SettingError(f"this takes a Protocol or a ProtocolResult, not {protocol!r:.60}")
    for name, number, least, most in (("cycles", cycles, 1, MOST_CYCLES), ("seed", seed, 0, 2**64)):
        if (name, number) != ("seed", None) and checked(name, number, least, most) % 1:
            raise SettingError(f"{name} must be a whole number, not {number!r}")
    progress = or_silent(progress)
    twin = _Twin.of(protocol, _ideal(calibration, f0, q, Memory(air, structural)), rate)
    if continuous:
        twin = twin.back_to_back(int(cycles))
    twin.check_room(cycles, twin.ticks(twin.surely))

    each = int(np.clip(_STEPS_AT_ONCE * twin.step / twin.usually, 1, _CYCLES_AT_ONCE))
    each = max(each, math.ceil(_TRANSIENTS_AT_ONCE * twin.transient / twin.usually))
    counts = np.diff([*range(0, int(cycles), each), int(cycles)]).tolist()
    seeds = np.random.SeedSequence(None if seed is None else int(seed)).spawn(len(counts))
    collector, pool = Collector(), ThreadPoolExecutor(os.cpu_count())
    try:
        progress("Simulating", None)
        for batch in pool.map(twin.batch, counts, seeds):
            collector.add(batch)
            twin.check_room(cycles, 0 if collector.times is None else len(collector.times))
            progress("Simulating", collector.averages.count / cycles)
    finally:
        pool.shutdown(cancel_futures=True)
    if continuous:  # Waits may have ended long before their timeouts.
        mean = max(collector.averages.mean("duration"), twin.step / twin.w0)
        check_length(int(cycles), mean, twin.transient / twin.w0)
    return result_of(twin.info(), collector.total())


def _ideal(
    calibration: Calibration | None, f0: float | None, q: float | None, memory: Memory
) -> Calibration:
    """The oscillator behind a perfect detector and actuator, with no errors."""
    if calibration is not None:
        if not isinstance(calibration, Calibration):
            raise SettingError(f"calibration must be a Calibration, not {calibration!r:.60}")
        if f0 is not None or q is not None or memory:
            raise SettingError("give either a calibration, or f0, q and the friction's shares")
        # A measured share may lie a little outside its range.
        shares = np.clip(calibration.memory, 0, None)
        f0, q, memory = calibration.f0, calibration.q, Memory(*shares / max(shares.sum(), 1))
    elif f0 is None or q is None:
        raise SettingError("the twin needs an oscillator: give f0 and q, or a calibration")
    air = checked("air", memory.air, 0, 1)
    structural = checked("structural, with that air,", memory.structural, 0, 1 - air + 1e-12)
    return Calibration(
        f0=Estimate(checked("f0", f0, 1e-3, 1e9, "Hz"), 0, "Hz"),
        q=Estimate(checked("q", q, _LEAST_Q, 1e12), 0),
        air=Estimate(air, 0) if air else None,
        structural=Estimate(structural, 0) if structural else None,
        sigma0=Estimate(1, 0, "V"),
        gain=Estimate(1, 0, "V/V"),
        rest=Estimate(0, 0, "V"),
        floor=Estimate(0, 0, "σ0²/Hz"),
        delay=Estimate(0, 0, "s"),
    )


def _grid(curves: Curves, controls: Controls, friction: Friction) -> Array:
    """`controls` has an array for each."""
    if count := curves.forces.shape[1]:
        return curves.low + curves.spacing * np.arange(count)
    reach = np.max(np.abs(controls.force) + np.abs(controls.x1)) / friction.stiffness
    reach += _THERMAL_REACH * math.sqrt(np.max(controls.temperature))
    return np.linspace(-reach, reach, _GRID_POINTS)


@dataclass(frozen=True, kw_only=True)
class _Twin:
    """One protocol on one oscillator. Times are in 1/ω0."""

    protocol: Protocol
    potential: ControlledPotential
    oscillator: Calibration
    friction: Friction
    rows: np.ndarray
    curves: Curves
    step: float
    tick: float
    forced: bool
    grid: Array
    """Over all that equilibrium reaches, in any of the protocol's states."""
    below: Array
    """The share of the starts below each of its points."""
    steady: SteadyState | None
    """Of its environment, if it has one."""
    transient: float = 0.0
    """Above 0 if the cycles follow one another."""

    @classmethod
    def of(cls, protocol: Protocol, oscillator: Calibration, rate: float | None) -> "_Twin":
        if not protocol._paths[0]:
            raise SettingError("the protocol has no steps: add a ramp, a step or a hold")
        w0, start = math.tau * oscillator.f0, protocol._start
        friction = friction_for(oscillator.q, oscillator.memory)
        drag = 1 / oscillator.q + start.damping
        settling = _SETTLING_TIMES * max(drag, 1 / drag) if start.hysteresis else 0.0
        potential = potential_of(protocol, f0=oscillator.f0)
        longest = max(step.lines * step.seconds for path in protocol._paths for step in path)
        lines = 1 << math.ceil(math.log2(np.clip(oscillator.f0 * longest, 1, 8) * _SINE_LINES))
        rows = rows_for(protocol._with(coarser(p, lines) for p in protocol._paths), w0, settling)
        controls = Controls(*rows["controls"].T)
        curves, stiffest = curves_for(protocol, controls)
        grid = _grid(curves, controls, friction)
        step = _STEP / max(math.sqrt(stiffest) / 2, 1)
        if steady := steady_state(protocol, potential, grid, oscillator):
            hot = controls._replace(temperature=steady.hot(np.max(controls.temperature)))
            curves, stiffest = curves_for(protocol, hot)
            grid = _grid(curves, hot, friction)
            step = _STEP / max(math.sqrt(stiffest + steady.fastest**2 - 1) / 2, 1)
            step = min(step, w0 * protocol.environment.correlation_time / _STEPS_PER_TIME or step)
        if is_driven(protocol):
            waited = w0 * memory_time(protocol, potential, grid, oscillator, steady) / 2
            rows["duration"][0] = settling = max(settling, waited)
        # What has relaxed of a lossy spring no longer holds the oscillator.
        energy = potential.mean_energy(grid, start) - (1 - friction.stiffness) * grid**2 / 2
        weights = np.exp((energy.min() - energy) / start.temperature)
        twin = cls(
            protocol=protocol,
            potential=potential,
            oscillator=oscillator,
            friction=friction,
            rows=rows,
            curves=curves,
            step=step,
            steady=steady,
            tick=0.0 if rate is None else w0 / checked("rate", rate, 1e-6, 1e12, "S/s"),
            forced=forces_switches(map(Controls._make, rows["controls"].tolist())),
            grid=grid,
            below=(np.cumsum(weights) - weights / 2) / weights.sum(),
        )
        if (steps := (twin.surely + settling) / twin.step) > _MOST_STEPS:
            raise SettingError(
                f"one cycle would take {steps:.3g} steps, and the twin plays {_MOST_STEPS:.0e} at "
                "most: are the protocol's times in s, and f0 in Hz?"
            )
        return twin

    def back_to_back(self, cycles: int) -> "_Twin":
        check_closed(self.protocol)
        memory = memory_time(self.protocol, self.potential, self.grid, self.oscillator, self.steady)
        check_length(cycles, self.protocol.duration, memory)
        rows = self.rows.copy()
        rows["duration"][0] = 0.0
        return replace(self, rows=rows, transient=self.w0 * memory)

    @property
    def w0(self) -> float:
        return math.tau * self.oscillator.f0

    @property
    def surely(self) -> float:
        """The longest that a cycle takes besides its waits."""
        paths = self.protocol._paths
        return self.w0 * max(sum(s.seconds for s in path if not s.condition) for path in paths)

    @property
    def usually(self) -> float:
        """A guess at what a cycle takes, with a wait at a hundred radians."""
        waits = self.rows["duration"][self.rows["kind"] == Kind.WAIT]
        return float(self.surely + self.rows["duration"][0] + np.minimum(waits, 100).sum() + 1)

    def ticks(self, duration: float) -> int:
        return math.floor(duration / self.tick * (1 + 1e-9)) + 1 if self.tick else 0

    def check_room(self, cycles: int, ticks: int) -> None:
        if cycles * ticks > MOST_SAMPLES_IN_MEMORY:
            raise SettingError(
                f"the ensemble would pass {MOST_SAMPLES_IN_MEMORY:,} samples, the most to hold in "
                "memory: simulate fewer cycles, or lower `rate`"
            )

    def info(self) -> RunInfo:
        ends = {path[-1].controls for path in self.protocol._paths}
        change, left = expected_end(self.potential, self.grid, self.protocol._start, ends)
        return RunInfo(
            protocol=self.protocol,
            calibration=self.oscillator,
            free_energy_change=change,
            equilibrium_left=left,
            lockup=0.0,
            switch_error=0.0,
            simulated=True,
            equilibration=0.0,
        )

    def batch(self, count: int, seed: np.random.SeedSequence) -> Batch:
        starts = self._starts(count, np.random.default_rng(seed))
        events, ticks = 4 * count, self.ticks(self.surely)
        while True:
            room = Room(
                ends=np.empty((count, len(ENDS))),
                ensemble=np.full((len(CHANNELS), count, ticks), np.nan),
                events=np.empty((events, len(EVENT_FIELDS))),
                counts=np.zeros(2, np.int64),
                state=np.zeros(1, STATE),
            )
            play(
                self.rows,
                self.curves,
                self.friction,
                self._around() if self.steady else None,
                self.step,
                self.tick,
                self.transient,
                starts,
                room,
            )
            if (room.counts <= (events, ticks)).all():
                return self._batch_of(room)
            # The same starts give the same cycles, which now have room.
            events, ticks = room.counts.tolist()
            self.check_room(count, ticks)

    def _around(self) -> Around:
        """With a ring of its own, since batches run side by side."""
        values = self.protocol.environment.reduced(self.oscillator.f0, self.oscillator.q)
        # The ghost moves if it is ever coupled.
        values = values._replace(coupling=float(self.rows["controls"][:, COUPLING].max()))
        past = np.empty(math.ceil(values.delay / self.step) + 3)
        return Around(Reduced(*map(float, values)), past, self.step)

    def _starts(self, count: int, generator: np.random.Generator) -> Starts:
        friction, theta = self.friction, self.protocol._start.temperature
        variances = [1 / friction.mass, *1 / friction.layer_masses, *friction.spring_stiffnesses]
        drawn = generator.standard_normal((count, len(variances))) * np.sqrt(
            theta * np.array(variances)
        )
        x = np.interp(generator.random(count), self.below, self.grid)
        seeds = generator.integers(1 << 64, size=count, dtype=np.uint64)
        values = self.protocol.environment.reduced(self.oscillator.f0, self.oscillator.q)
        speed, held = (
            math.sqrt(values.ghost_temperature),
            values.ghost_frequency**2 + values.coupling,
        )
        around = generator.standard_normal((count, 3)) * (
            speed / held**0.5,
            speed,
            values.noise_rms,
        )
        around[:, 0] += x * values.coupling / held
        return Starts(
            x=x, v=drawn[:, 0].copy(), hidden=drawn[:, 1:].copy(), around=around, seeds=seeds
        )

    def _batch_of(self, room: Room) -> Batch:
        ends = dict(zip(ENDS, room.ends.T, strict=True))
        arrays = dict(zip(CHANNELS, room.ensemble, strict=True))
        if self.forced:
            for each in (ends, arrays):
                each["work"] += each["feedback_work"]
                each["feedback_work"] *= 0
        lasts, places = np.unique(ends.pop("last_row").astype(int), return_inverse=True)
        divides = np.array([Controls(*self.rows["controls"][last]).divide for last in lasts])
        rows = np.zeros(len(room.ends), CYCLE)
        for name, values in ends.items():
            rows[name] = values
        rows["duration"] /= self.w0
        rows["started_left"] = rows["start_x"] < self.protocol._start.divide
        rows["ended_left"] = rows["end_x"] < divides[places]

        found = dict(zip(EVENT_FIELDS, room.events[: room.counts[0]].T, strict=True))
        found |= {"t": found["t"] / self.w0, "kind": np.take(KINDS, found["kind"].astype(int))}
        events = np.empty(room.counts[0], EVENT)
        for name, values in found.items():
            events[name] = values
        t = np.arange(room.ensemble.shape[2]) * self.tick / self.w0
        ensemble = Ensemble(t=t, **arrays) if self.tick else None
        return Batch(
            rows,
            0.0,
            events,
            ensemble,
            flags=frozenset([TWIN, *[CONTINUOUS] * bool(self.transient)]),
        )
