"""The work and heat of each cycle, from a bench's own x, v and force."""

from contextlib import closing

import numpy as np

import doublewell as dw
from doublewell.contract.reactions import CONTROL_LAGS
from doublewell.protocols.controls import Controls
from doublewell.protocols.protocol import all_extras, potential_of
from doublewell_sim.truth import Tracer

CLEAR_CYCLES = 18
"""After a protocol's end, for which no control changes yet."""


class TracedBench:
    """A calibrated controller on a bench, whose force's arrival is found from one jump."""

    def __init__(self, controller):
        self.controller, self.clock = controller, controller.identity.clock
        self.period = 1 / controller.calibration.f0
        jump = dw.Protocol().step(force=1).hold(self.period / 3)
        forces = np.mean(self._run(jump, 17, 1, lambda rows: rows["force"])[1], axis=0)
        self.arrival = np.diff(forces, prepend=forces[0]) / (forces[-1] - forces[0])
        """The share of a change that lands on each cycle after it is made."""
        self.arrival = self.arrival[: np.argmax(np.cumsum(self.arrival) > 0.9995) + 1]
        self.arrival /= self.arrival.sum()
        self.lag = self.arrival @ np.arange(len(self.arrival))

    def run(self, protocol, cycles, **options):
        """The result; and each cycle's true work, by protocol and switches together, and heat.

        A table or a bath does work that is neither's. With those, the work is taken from the
        controls and the true x. Without them, it is the bench's own sum.
        """
        plain = not protocol._potentials and all(e[1:3] == (0, 1) for e in all_extras(protocol))
        reduce = self._by_force if plain else self._by_controls
        after = len(self.arrival) + CLEAR_CYCLES
        result, found = self._run(protocol, cycles, after, lambda r: reduce(protocol, r), **options)
        return result, *np.transpose(found)

    def _run(self, protocol, cycles, after, reduce, **options):
        found = []
        with closing(Tracer(self.controller, after)) as tracer:

            def take(*_):
                found.extend(map(reduce, tracer.take()))

            result = self.controller.run(protocol, cycles=cycles, progress=take, **options)
            take()
        assert len(found) == result.cycles
        return result, found

    def _at_ends(self, rows, name):
        """A row has the state after its cycle's step, so a force lands between it and the last."""
        times = self.lag - 1 + np.array([0, np.count_nonzero(rows["trigger"])])
        return np.interp(times, rows["age"], rows[name])

    def _by_force(self, protocol, rows):
        landed = np.count_nonzero(rows["trigger"]) + int(self.lag) + CLEAR_CYCLES
        ends, terms = (protocol._start, protocol._paths[0][-1].controls), []
        for row, controls in zip(rows[[0, landed]], ends, strict=True):
            x, side = row["x"], np.sign((row["force"] - controls.force) * controls.x1)
            feedback = potential_of(protocol).energy(x, controls, side) - x**2 / 2
            terms.append(x * row["force"] + feedback - row["balance"])
        return terms[1] - terms[0], np.diff(self._at_ends(rows, "heat"))[0]

    def _by_controls(self, protocol, rows):
        count, given = np.count_nonzero(rows["trigger"]), protocol.arrays()
        assert not given["x1"].any()
        # On each cycle, a control has the value of that cycle's middle.
        times, work = (np.arange(-1, count + 1) + 0.5) / self.clock, 0.0
        potential = potential_of(protocol)
        for name in ("force", "blend") if potential.curves else ("force",):
            later = CONTROL_LAGS[name] - CONTROL_LAGS["force"]
            x = np.append(rows["x"][0], rows["x"])[later:]
            slope = -x if name == "force" else potential.difference(x)
            changes = np.diff(np.interp(times, given["t"], given[name], given[name][0]))
            work += changes @ np.correlate(slope, self.arrival)[: count + 1]
        first, last = protocol._start, protocol._paths[0][-1].controls
        work += potential.constant(last) - potential.constant(first)
        x, v = (self._at_ends(rows, name) for name in "xv")
        controls = Controls(*np.transpose([first, last]))
        return work, work - np.diff(potential.energy(x, controls) + v**2 / 2)[0]
