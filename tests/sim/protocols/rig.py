"""An emulator to play protocols on, and the model's own account of each cycle."""

import math
import warnings
from contextlib import contextmanager

import numpy as np

import doublewell as dw
from doublewell.controller import device_of
from doublewell_sim.truth import TruthProbe, use_true_parameters

F0 = 1270.0
PERIOD = 1 / F0
W0 = 2 * np.pi * F0
READING_CYCLES = 1000


@contextmanager
def with_true_parameters(query):
    """A controller that is handed the model's own parameters, as no user's ever is."""
    with dw.connect(f"sim://?{query}") as controller:
        use_true_parameters(controller)
        yield controller


def wait_exactly(controller, seconds):
    """`wait` may do a chore, and so end late."""
    device_of(controller).link.inbox.wait_for(lambda: False, seconds)


def _run_by_handshake(controller, protocol, **options):
    """An edge is given only when the device waits for one, so no pause can miss it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*misses an edge", dw.DoublewellWarning)
        return controller.run(protocol, **options)


def run_watched(controller, protocol, cycles, **options):
    """The result, and each cycle's work and heat from the model's true x, v and force.

    The model sums −x·ΔF. With V = U − x²/2 and F = −V', the work is that plus the change of
    x·F + V. Each cycle is triggered from here, so that the sums are taken at its two ends. The
    protocol must begin with a hold of READING_CYCLES, while the first are read.
    """
    machine, probe, truth = device_of(controller).link.port.machine, TruthProbe(controller), []

    def terms(interval, t):
        x = interval.x
        before, u, after = protocol.energy([x - 1e-3, x, x + 1e-3], t)
        force = x - (after - before) / 2e-3
        return np.array([x * force + u - x**2 / 2, u + interval.v**2 / 2])

    def trigger_and_watch(stage, fraction):
        if "equilibrium" in stage or not controller.status().running:
            return
        machine.trigger(True)
        began = machine.cycles
        start = probe.sample()
        assert machine.trigger(False), "the sequencer was not waiting for its trigger"
        wait_exactly(controller, protocol.duration - (machine.cycles - began) / machine.clock)
        end = probe.sample()
        ends, energy = terms(end, protocol.duration) - terms(start, 0)
        truth.append((end.work + ends, end.work + ends - energy))

    options |= {"trigger": "each", "progress": trigger_and_watch}
    return _run_by_handshake(controller, protocol, cycles=cycles, **options), *np.transpose(truth)


def agrees(found, expected, error=0.0, *, most):
    """Within 3.5 standard errors. The error must be under `most`, so 3.5 × `most` always fails."""
    error = math.hypot(found.error, error)
    assert error < most, f"{found} tells too little"
    return abs(found - expected) < 3.5 * error


def mean(values):
    return dw.Estimate(np.mean(values), np.std(values, ddof=1) / math.sqrt(len(values)))
