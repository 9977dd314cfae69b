"""The emulator's speed, beside real time and beside Amaranth's simulator on the same gateware."""

import subprocess
import sys
import time
from statistics import median

import doublewell as dw
from docs.generate.markdown import table
from doublewell_sim.truth import use_true_parameters
from doublewell_sim.url import parse
from tests.sim.test_same_bits import simulated, stimulus

URL = "sim://?clock=realtime"
SECONDS = 0.25
REPEATS = 7
SLOWEST_HELP = 0.5
LOADS = ("A double well", "The same, recorded", "A table and an added bath, recorded")
LEAST_DEFAULT = 2
"""Times real time, for a double well on the built-in cantilever."""
LEAST_OF_ALL = 1
"""The same for any load, on either plant."""


def cpu_seconds(call, repeats):
    """The least of several: whatever else the machine does can only slow it."""
    spent = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        spent.append(time.process_time() - start)
    return min(spent)


def paces(url):
    """Emulated seconds per CPU second, for each of LOADS."""

    def pace(call):
        return SECONDS / cpu_seconds(lambda: call(SECONDS), REPEATS)

    with dw.connect(url) as ctl:
        use_true_parameters(ctl)
        ctl.double_well(x1=1)
        found = [pace(ctl.wait), pace(ctl.record)]
        ctl.potential(dw.potentials.quartic())
        ctl.set_damping(0.05, thermal=True)
        return [*found, pace(ctl.record)]


def amaranth_pace():
    """For a script that uses each block in turn. The first run also elaborates the design."""
    sends, cycles = stimulus(seed=0, period=1, dwell=400)
    _, hardware = parse(URL)
    return cycles / hardware.clock / cpu_seconds(lambda: simulated(sends, cycles, 1), repeats=2)


def wall_time(*arguments):
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return median(times)


def main():
    default, lab = paces(URL), paces(f"{URL}&bench=lab&drift=1")
    columns = ([f"{pace:.2f}" for pace in each] for each in (default, lab))
    header = ("Times real time", "Built-in", "`bench=lab&drift=1`")
    print(table(header, zip(LOADS, *columns, strict=True)))
    print(f"Amaranth's simulator, on the same gateware: {amaranth_pace():.2g} times real time")
    helping, bare = wall_time("-m", "doublewell", "--help"), wall_time("-c", "pass")
    print(f"doublewell --help: {helping:.2f} s, beside {bare:.2f} s for Python alone")
    fast = default[0] >= LEAST_DEFAULT and min(default + lab) >= LEAST_OF_ALL
    return fast and helping < SLOWEST_HELP


if __name__ == "__main__":
    sys.exit(0 if main() else "A target was missed.")
