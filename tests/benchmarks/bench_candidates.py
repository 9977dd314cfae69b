"""The host's time for a new candidate on the device, beside that for a static double well."""

import sys
import time

import numpy as np

import doublewell as dw
from doublewell.protocols import erasure_family, translation_family
from doublewell_sim.port import EmulatorPort

CANDIDATES, MOST_SECONDS = 15, 0.05
spent = {"emulating": 0.0, "commands": 0}


def timed(method):
    def call(*args):
        start = time.process_time()
        spent["commands"] += method.__name__ == "write"
        try:
            return method(*args)
        finally:
            spent["emulating"] += time.process_time() - start

    return call


def cost(job, arguments):
    """The medians of the CPU time outside the emulator, and of the count of commands."""
    costs = []
    for argument in arguments:
        spent.update(emulating=0.0, commands=0)
        start = time.process_time()
        job(argument)
        costs.append((time.process_time() - start - spent["emulating"], spent["commands"]))
    return np.median(costs, axis=0)


def candidates(family):
    shares = np.random.default_rng(1).uniform(0.9, 1, (CANDIDATES, len(family.start)))
    return map(family, shares * family.start)


def main():
    EmulatorPort.read, EmulatorPort.write = timed(EmulatorPort.read), timed(EmulatorPort.write)
    with dw.connect("sim://?q=7&sigma0=0.03") as ctl:
        period = 1 / ctl.calibrate(seconds=2).f0
        families = {
            "An erasure": erasure_family(period, period),
            "A translation": translation_family(0.15 * period, 5),
        }
        costs = {
            f"{name}, with one cycle": cost(lambda p: ctl.run(p, cycles=1), candidates(family))
            for name, family in families.items()
        }
        costs["A static double well"] = cost(ctl.double_well, np.linspace(2, 3, CANDIDATES))
    for name, (seconds, commands) in costs.items():
        print(f"{name}: {seconds * 1e3:.0f} ms, {commands:.0f} commands")
    print(f"target for a candidate: {MOST_SECONDS * 1e3:.0f} ms")
    return all(seconds < MOST_SECONDS for seconds, _ in list(costs.values())[:-1])


if __name__ == "__main__":
    sys.exit(0 if main() else "A target was missed.")
