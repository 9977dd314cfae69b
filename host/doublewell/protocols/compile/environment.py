"""What a protocol's environment makes of its motion, and the program that plays it."""

from dataclasses import replace

import numpy as np

from ...forces.environment import checked_program
from ...model.calibration import Calibration
from ...settings.identity import Identity
from ...settings.settings import Settings
from ...support.arrays import Array
from ...tuning.environment.equations import Use
from ...tuning.environment.program import Program
from ...tuning.environment.steady import SteadyState, harmonic_wells, stiffnesses
from ...tuning.observer.design import ObserverDesign
from ..controls import ControlledPotential, Controls
from ..protocol import Protocol, all_states, surrounded

_COUPLINGS = 5
"""At which a protocol's stability is tried, from its weakest to its strongest."""


def steady_state(
    protocol: Protocol, potential: ControlledPotential, grid: Array, known: Calibration
) -> SteadyState | None:
    """The worst that its controls could bring about, if they stood still."""
    if not surrounded(protocol):
        return None
    states = Controls(*np.array(list(all_states(protocol))).T)
    hottest = float(np.max(states.ghost_temperature))
    environments = [
        replace(protocol.environment, coupling=coupling, ghost_temperature=hottest)
        for coupling in np.linspace(np.min(states.coupling), np.max(states.coupling), _COUPLINGS)
    ]
    shapes = set() if potential.curves else {1.0}
    for blend in {np.min(states.blend), np.max(states.blend)} if potential.curves else ():
        state = Controls(blend=blend)
        energy = potential.energy(grid, state)
        x, energy = grid[np.isfinite(energy)], energy[np.isfinite(energy)]
        shapes |= stiffnesses(x, potential.feedback(x, state, 0 * x), energy - energy.min())
    bath = float(np.min(states.damping)), float(np.max(states.temperature))
    return SteadyState.of(harmonic_wells(known, environments, shapes, *bath), known)


def plan_program(
    protocol: Protocol,
    steady: SteadyState,
    levels: list[float],
    bottom: float,
    design: ObserverDesign,
    known: Calibration,
    identity: Identity,
    settings: Settings,
    *,
    continuous: bool,
) -> Program:
    """`levels` and `bottom` are as for `checked_program`."""
    states = all_states(protocol)
    couplings = {state.coupling for state in states}
    use = Use(
        strongest=max(couplings),
        hottest=max(state.ghost_temperature for state in states),
        cycles="continuous" if continuous else "apart",
        moves_coupling=len(couplings) > 1,
    )
    return checked_program(
        known, identity, design, protocol.environment, use, steady, settings, levels, bottom
    )
