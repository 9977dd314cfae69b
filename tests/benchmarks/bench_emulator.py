"""The emulator's speed, beside Amaranth's simulator on the same design and beside real time."""

import subprocess
import sys
import time
from statistics import median

from amaranth.sim import Simulator

import doublewell as dw
from doublewell.contract.frames import Kind, command
from doublewell.contract.registers import LOOP, MODEL, OBSERVER, SERVICE, entries
from doublewell.controller import device_of
from doublewell_sim.emulator.top import EmulatorTop
from doublewell_sim.truth import true_calibration

LEAST_RATIO, SLOWEST_HELP = 500, 0.5
SIMULATED_CYCLES, SECONDS, REPEATS = 3000, 0.5, 7


def emulated(ctl):
    """Cycles per CPU second while recording, with the host's decoding counted in."""
    speeds = []
    for _ in range(REPEATS):
        start = time.process_time()
        ctl.record(SECONDS)
        speeds.append(SECONDS * ctl.identity.clock / (time.process_time() - start))
    return median(speeds)


def simulated(codes):
    top, elapsed = EmulatorTop(), []

    async def bench(context):
        for byte in command(Kind.HELLO, 0, []) + command(Kind.WRITE, 1, entries(codes)):
            while context.get(top.rx_full):
                await context.tick()
            context.set(top.rx_byte, byte)
            context.set(top.rx_write, 1)
            await context.tick()
            context.set(top.rx_write, 0)
        await context.tick().repeat(1000)
        start = time.process_time()
        await context.tick().repeat(SIMULATED_CYCLES)
        elapsed.append(time.process_time() - start)

    simulator = Simulator(top)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return SIMULATED_CYCLES / elapsed[0]


def wall_time(*arguments):
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return median(times)


def main():
    with dw.connect("sim://?mode3=0.05") as ctl:
        clock, ctl.calibration = ctl.identity.clock, true_calibration(ctl)
        ctl.double_well(x1=1)
        well = emulated(ctl)
        sections = (LOOP, SERVICE, OBSERVER, MODEL)
        codes = {
            name: code for each in sections for name, code in device_of(ctl).link.read(each).items()
        }
        ctl.potential(dw.potentials.quartic())
        ctl.set_damping(0.05, thermal=True)
        everything = emulated(ctl)
    baseline = simulated(codes | {"stream_enable": 1})
    for name, speed in (("a double well", well), ("table and sequencer too", everything)):
        print(
            f"Emulator, {name}: {speed / 1e6:.2f} M cycles/s, {speed / clock:.2f} × real time, "
            f"{speed / baseline:.0f} × Amaranth's simulator ({baseline:.0f} cycles/s)"
        )
    helping, bare = wall_time("-m", "doublewell", "--help"), wall_time("-c", "pass")
    print(f"doublewell --help: {helping:.2f} s, beside {bare:.2f} s for Python alone")
    slowest = min(well, everything)
    return slowest >= clock and slowest >= LEAST_RATIO * baseline and helping < SLOWEST_HELP


if __name__ == "__main__":
    sys.exit(0 if main() else "A target was missed.")
