"""What a run warns of, before it starts and when it has ended."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...contract.frames import Fault
from ...contract.timing import COMPARATOR_LATENCY, TABLE_LATENCY
from ...forces.damping import warn_of_imbalance
from ...settings.settings import Settings
from ...support.units import format_quantity
from ...support.warning import warn
from ..compile.compiler import Program
from ..compile.lockup import USUAL_PERIODS, WELLS_PERIODS
from ..compile.segments import ends_of
from ..compile.timetable import Route
from ..controls import Controls
from ..results.result import ProtocolResult
from .work import Entry

UNSETTLED = "not_in_equilibrium"
_SPOILERS = Fault.INPUT_CLIPPED | Fault.OUTPUT_CLIPPED | Fault.SATURATED
_EARLY_COMPARATOR_BIAS = 0.02
_CHOSEN_LOCKUPS = (0.0, USUAL_PERIODS, WELLS_PERIODS)
"""In periods: none, and what `run` and `double_well` leave behind."""
_ERRORS, _HARMLESS = 4.5, 0.03
_HARMLESS_DAMPING = 0.25
_STATES_LOOKED_AT = 16


def warn_before(program: Program, before: Settings, *, heating: bool) -> None:
    """`heating` is whether a static random force is on."""
    if overridden := list(_overridden(program, before, heating)):
        warn(
            "settings_replaced",
            f"this run ends {' and '.join(overridden)}. A protocol has its own `hysteresis`, "
            "`damping` and `temperature`, `run` has `lockup`, and both use the observer.",
        )
    if program.lockup > program.quickest_return:
        warn(
            "long_lockup",
            f"the threshold turns back within {format_quantity(program.quickest_return, 's')}, and "
            f"a lock-up of {format_quantity(program.lockup, 's')} keeps the comparator from "
            "following it",
        )
    pieces, calibration = program.timetable.pieces, program.scales.calibration
    switching = any(piece.controls.x1 for piece in pieces)
    if program.traffic.tick and switching and not program.traffic.switches:
        warn("slow_link", "the link is too slow to carry every switch, so `events` leaves them out")
    early = (TABLE_LATENCY - COMPARATOR_LATENCY) * program.timing.cycle
    # 0.3 is the most that 2·x1 × the density at the threshold can be.
    bias = 0.3 * calibration.q * early
    if program.shapes.tables and switching and bias > _EARLY_COMPARATOR_BIAS:
        warn(
            "early_switch",
            f"with a table in use the comparator switches early, which heats by up to {bias:.0%}",
        )
    faster = "clock" if program.identity.simulated else "board"
    if (doubt := max(_hurry(program, route) for route in program.timetable.routes)) > _HARMLESS:
        delay = program.scales.bath.horizon / (2 * math.pi * calibration.f0)
        warn(
            "fast_protocol",
            f"the force changes so much within the {format_quantity(delay, 's', 2)} that the "
            f"observer looks ahead, that the work and heat may be off by some {doubt:.1g} kT: "
            f"use a faster {faster}" + " or a slower protocol" * (faster == "board"),
        )
    if abs(share := _table_damping(program)) > _HARMLESS_DAMPING:
        warn(
            "table_damping",
            f"the table is so unlike the spring that the loop changes the damping by {share:+.0%}. "
            "The temperature and free energies hold, but the work and heat are those of that "
            f"other Q: keep the stiffness nearer 1, or use a faster {faster} or a quieter detector",
        )
    warn_of_imbalance(program.scales.bath, max(piece.controls.damping for piece in pieces))


def _hurry(program: Program, route: Route) -> float:
    """The error in kT from pairing each change of force with an x that lacks those just before.

    It is taken for an oscillator that stays at the bottom of one of its first wells.
    """
    start, ahead = program.start, program.scales.bath.horizon
    ends = np.array(ends_of(route.pieces)) * program.timing.cycle
    ramps = np.array([piece.ramp for piece in route.pieces[1:]])
    controls = Controls(*np.array([piece.controls for piece in route.pieces]).T)
    reached = np.where(ramps, ends[1:], ends[:-1] + program.timing.cycle)
    times = np.column_stack([ends[:-1], reached]).ravel()
    acts, worst = np.where(ramps, (ends[1:] + ends[:-1]) / 2, ends[:-1]), 0.0
    for well in (start.force - start.x1, start.force + start.x1):
        x = np.full(len(ends), well)
        force = program.landscape.feedback(x, controls, np.sign(x - controls.x0))
        levels = np.column_stack([force[:-1], force[1:]]).ravel()
        recent = np.interp(acts, times, levels) - np.interp(acts - ahead, times, levels)
        worst = max(worst, abs(np.diff(force) @ recent) * ahead**2 / 6)
    return worst


def _table_damping(program: Program) -> float:
    """What a table's extra lead adds to the damping at worst, as a share of it."""
    scales, routes = program.scales, program.timetable.routes
    states = sorted(
        {piece.controls for route in routes for piece in route.pieces}, key=lambda c: c.blend
    )
    picked = np.unique(np.linspace(0, len(states) - 1, _STATES_LOOKED_AT).round().astype(int))
    shares = (
        scales.bath.trim * scales.stiffening(state) / (1 / scales.calibration.q + state.damping)
        for state in (states[index] for index in picked)
    )
    return max(shares, key=abs)


def _overridden(program: Program, before: Settings, heating: bool) -> Iterator[str]:
    calibration = program.scales.calibration
    hysteresis, periods = before.hysteresis / calibration.sigma0, before.lockup * calibration.f0
    if hysteresis and not math.isclose(hysteresis, program.start.hysteresis, rel_tol=0.01):
        yield f"the hysteresis of {hysteresis:.3g} σ0"
    if before.damping and not math.isclose(before.damping, program.start.damping, rel_tol=0.01):
        yield f"the damping of {before.damping:.3g}"
    if heating:
        yield "the added temperature"
    slack = calibration.f0 / program.identity.clock
    ours = any(abs(periods - each) <= 0.02 * each + slack for each in _CHOSEN_LOCKUPS)
    if program.options.lockup is None and not ours:
        yield f"the lock-up of {format_quantity(before.lockup, 's')}"
    if before.source == "filter":
        yield "the use of the filter"


class Starts:
    """Compares the cycles' starts with Boltzmann's distribution, in their energy and their x."""

    def __init__(self, program: Program) -> None:
        start, x, calibration = program.start, program.grid, program.scales.calibration
        weights, theta = program.landscape.weights(x, start), start.temperature
        energy = np.where(weights > 0, program.landscape.energy(x, start), 0)
        mean_energy, mean_x = float(weights @ energy), float(weights @ x)
        self._expected = np.array([mean_energy + (theta - program.scales.bath.unseen) / 2, mean_x])
        spread = np.array([weights @ (energy - mean_energy) ** 2, weights @ (x - mean_x) ** 2])
        self._scatter = np.sqrt(spread + np.array([theta**2 / 2, 0]))
        # What the calibration leaves open would pass for a departure from equilibrium.
        scale, rest = (
            each.error / calibration.sigma0 for each in (calibration.sigma0, calibration.rest)
        )
        doubt = np.nan_to_num([2 * scale * theta, rest * (1 + spread[1])])
        self._allowed = _HARMLESS * self._scatter + _ERRORS * doubt
        if program.preparation.left_share is not None:
            self._allowed[1] = math.inf  # The sides are dealt out, and a run may stop in mid-round.
        self._count, self._sums = 0, np.zeros(2)

    def add(self, entries: Sequence[Entry]) -> None:
        self._count += len(entries)
        for entry in entries:
            self._sums += entry.start_energy, entry.row["start_x"]

    def doubt(self) -> str | None:
        count = max(self._count, 1)
        off = self._sums / count - self._expected
        # The energy's distribution has a long tail, which few cycles do not average away.
        chance = self._scatter * (_ERRORS / math.sqrt(count) + 2 * _ERRORS / count)
        for name, unit, value, error, most in zip(
            ("energy", "x"), ("kT", "σ0"), off, self._scatter, chance + self._allowed, strict=True
        ):
            if self._count and abs(value) > most:
                return (
                    f"the cycles did not start from equilibrium: their mean {name} was off by "
                    f"{value:+.2f} ± {error / math.sqrt(count):.2f} {unit}. Give a longer "
                    "`equilibration`, start with no hysteresis, or calibrate again."
                )
        return None


def warn_after(result: ProtocolResult, starts: Starts) -> None:
    if spoilers := sorted(result.flags & _SPOILERS.names()):
        warn(
            "clipped",
            f"{' and '.join(spoilers).replace('_', ' ')} during the run, so in some cycles the "
            "potential was not the protocol's",
        )
    if result.lost:
        warn("data_lost", f"the link lost marks of {result.lost:,} cycles, which are left out")
    if result.lost_events:
        warn("data_lost", f"{result.lost_events:,} events were lost, and are missing from `events`")
    if doubt := starts.doubt():
        warn("not_in_equilibrium", doubt)
