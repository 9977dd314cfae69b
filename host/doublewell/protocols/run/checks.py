"""What a run warns of, before it starts, on its way, and when it has ended."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...contract.frames import Fault
from ...contract.timing import COMPARATOR_LATENCY, TABLE_LATENCY
from ...forces.damping import warn_of_imbalance
from ...settings.settings import Settings
from ...support.errors import SettingError
from ...support.units import format_quantity
from ...support.warning import WarningText, warn
from ..compile.bandwidth import MOST_QUEUED_MARKS
from ..compile.compiler import CompiledProtocol
from ..compile.lockup import USUAL_PERIODS, WELLS_PERIODS
from ..protocol import is_driven
from ..results.batches import Batch
from .work import MeteredCycle

UNSETTLED = "not_in_equilibrium"
_SPOILERS = Fault.INPUT_CLIPPED | Fault.OUTPUT_CLIPPED | Fault.SATURATED
_EARLY_COMPARATOR_BIAS = 0.02
_CHOSEN_LOCKUPS = (0.0, USUAL_PERIODS, WELLS_PERIODS)
"""In periods: none, and what `run` and `double_well` leave behind."""
_ERRORS = 4.5
"""Standard errors that make a warning. Fewer would find smaller faults, and warn by chance."""
_HARMLESS = 0.03
"""In kT, or as a share of the scatter: a bias that only some thousand cycles would show."""
_HARMLESS_DAMPING = 0.25
_STATES_LOOKED_AT = 16


def warn_before(compiled: CompiledProtocol, before: Settings, *, heating: bool) -> None:
    """`heating` is whether a static random force is on."""
    if overridden := list(_overridden(compiled, before, heating)):
        warn(
            "settings_replaced",
            f"this run ends {' and '.join(overridden)}. A protocol has its own `hysteresis`, "
            "`damping` and `temperature`, `run` has `lockup`, and both use the observer.",
        )
    if compiled.lockup > compiled.quickest_return:
        warn(
            "long_lockup",
            f"the threshold turns back within {format_quantity(compiled.quickest_return, 's')}, "
            f"and a lock-up of {format_quantity(compiled.lockup, 's')} keeps the comparator from "
            "following it",
        )
    segments, calibration = compiled.sequence.segments, compiled.encoding.calibration
    switching = any(segment.controls.x1 for segment in segments)
    if compiled.bandwidth.tick and switching and not compiled.bandwidth.switches:
        warn("slow_link", "the link is too slow to carry every switch, so `events` leaves them out")
    early = (TABLE_LATENCY - COMPARATOR_LATENCY) * compiled.latency.cycle
    # 0.3 is the most that 2·x1 × the density at the threshold can be.
    bias = 0.3 * calibration.q * early
    if compiled.shapes.tables and switching and bias > _EARLY_COMPARATOR_BIAS:
        warn(
            "early_switch",
            f"with a table in use the comparator switches early, which heats by up to {bias:.0%}",
        )
    faster = "clock" if compiled.identity.simulated else "board"
    if abs(share := _table_damping(compiled)) > _HARMLESS_DAMPING:
        warn(
            "table_damping",
            f"the table is so unlike the spring that the loop changes the damping by {share:+.0%}. "
            "The temperature and free energies hold, but the work and heat are those of that "
            f"other Q: keep the stiffness nearer 1, or use a faster {faster} or a quieter detector",
        )
    warn_of_imbalance(compiled.encoding.bath, max(segment.controls.damping for segment in segments))


def _table_damping(compiled: CompiledProtocol) -> float:
    """What a table's extra lead adds to the damping at worst, as a share of it."""
    if not compiled.shapes.tables:
        return 0.0
    encoding, routes = compiled.encoding, compiled.sequence.routes
    states = sorted(
        {segment.controls for route in routes for segment in route.segments}, key=lambda c: c.blend
    )
    picked = np.unique(np.linspace(0, len(states) - 1, _STATES_LOOKED_AT).round().astype(int))
    shares = (
        encoding.bath.trim
        * encoding.stiffening(state)
        / (1 / encoding.calibration.q + state.damping)
        for state in (states[index] for index in picked)
    )
    return max(shares, key=abs)


def _overridden(compiled: CompiledProtocol, before: Settings, heating: bool) -> Iterator[str]:
    calibration = compiled.encoding.calibration
    hysteresis, periods = before.hysteresis / calibration.sigma0, before.lockup * calibration.f0
    if hysteresis and not math.isclose(hysteresis, compiled.start.hysteresis, rel_tol=0.01):
        yield f"the hysteresis of {hysteresis:.3g} σ0"
    if before.damping and not math.isclose(before.damping, compiled.start.damping, rel_tol=0.01):
        yield f"the damping of {before.damping:.3g}"
    if heating:
        yield "the added temperature"
    slack = calibration.f0 / compiled.identity.clock
    ours = any(abs(periods - each) <= 0.02 * each + slack for each in _CHOSEN_LOCKUPS)
    if compiled.options.lockup is None and not ours:
        yield f"the lock-up of {format_quantity(before.lockup, 's')}"
    if before.source == "filter":
        yield "the use of the filter"


class Starts:
    """Compares the cycles' starts with Boltzmann's distribution, in their energy and their x."""

    def __init__(self, compiled: CompiledProtocol) -> None:
        start, x, calibration = compiled.start, compiled.grid, compiled.encoding.calibration
        weights, theta = compiled.potential.weights(x, start), start.temperature
        energy = np.where(weights > 0, compiled.potential.energy(x, start), 0)
        mean_energy, mean_x = float(weights @ energy), float(weights @ x)
        self._expected = np.array([mean_energy + theta / 2, mean_x])
        spread = np.array([weights @ (energy - mean_energy) ** 2, weights @ (x - mean_x) ** 2])
        self._scatter = np.sqrt(spread + np.array([theta**2 / 2, 0]))
        # What the calibration leaves open would pass for a departure from equilibrium.
        scale, rest = (
            each.error / calibration.sigma0 for each in (calibration.sigma0, calibration.rest)
        )
        unknown = np.nan_to_num([2 * scale * theta, rest * (1 + spread[1])])
        self._allowed = _HARMLESS * self._scatter + _ERRORS * unknown
        if compiled.equilibration.left_share is not None:
            self._allowed[1] = math.inf  # The sides are dealt out, and a run may stop in mid-round.
        if is_driven(compiled.protocol):  # No formula gives its steady state.
            self._allowed[:] = math.inf
        self._count, self._sums = 0, np.zeros(2)

    def add(self, cycles: Sequence[MeteredCycle]) -> None:
        self._count += len(cycles)
        for metered in cycles:
            self._sums += metered.start_energy, metered.row["start_x"]

    def warning(self) -> str | None:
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


def warn_of_gaps(played: int, said: Sequence[WarningText], *, whole: bool) -> None:
    """Once in a run on edges. `whole` is whether it was to be one batch."""
    if not any(text.kind == "trigger_gap" for text in said):
        cause = "follow the gain's drift" if whole else "deal out the two wells that it starts in"
        warn(
            "trigger_gap",
            f"from cycle {played:,} on, the run pauses now and then to {cause}, and misses an edge "
            "that comes meanwhile: pair its cycles by their `times`",
        )


def check_losses(compiled: CompiledProtocol) -> None:
    """After a lost cycle. Those lost to quick waits would leave a biased rest."""
    routes = compiled.sequence.routes
    asked = max(sum(bool(each.condition) for each in route.segments) for route in routes)
    if asked > MOST_QUEUED_MARKS:
        raise SettingError(
            f"this protocol's {asked} waits and branches ended faster than the link could report "
            f"them. Have {MOST_QUEUED_MARKS} at most, or put holds between them"
        )


def warn_after(total: Batch, starts: Starts) -> None:
    if spoilers := sorted(total.flags & _SPOILERS.names()):
        warn(
            "clipped",
            f"{' and '.join(spoilers).replace('_', ' ')} during the run, so in some cycles the "
            "potential was not the protocol's",
        )
    if total.lost:
        warn("data_lost", f"the link lost marks of {total.lost:,} cycles, which are left out")
    if total.lost_events:
        warn("data_lost", f"{total.lost_events:,} events were lost, and are missing from `events`")
    if text := starts.warning():
        warn("not_in_equilibrium", text)
