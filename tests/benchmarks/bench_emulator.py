"""The emulator's speed, beside the first release's and beside real time."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from docs.generate.markdown import table
from tests.compatibility.release import FIRST, unpack

SLOWEST_HELP, REPEATS = 0.5, 7
LOADS = ("A double well", "The same, recorded", "A table and an added bath, recorded")
LEAST_DEFAULT, LEAST_ON_THE_BENCH = 2, 1
"""Times real time: the first for a double well, the second for any load."""


def paces(url, environment=None):
    script = Path(__file__).with_name("emulator_pace.py")
    done = subprocess.run(
        [sys.executable, script, url], env=environment, check=True, stdout=subprocess.PIPE
    )
    return [float(word) for word in done.stdout.split()]


def wall_time(*arguments):
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return median(times)


def main():
    with tempfile.TemporaryDirectory() as folder:
        before = paces("sim://", unpack(FIRST, Path(folder)))
    default, lab = paces("sim://"), paces("sim://?bench=lab&drift=1")
    columns = ([f"{pace:.2f}" for pace in each] for each in (default, lab, before))
    header = ("Times real time", "Built-in", "`bench=lab&drift=1`", f"Built-in, at {FIRST}")
    print(table(header, zip(LOADS, *columns, strict=True)))
    helping, bare = wall_time("-m", "doublewell", "--help"), wall_time("-c", "pass")
    print(f"doublewell --help: {helping:.2f} s, beside {bare:.2f} s for Python alone")
    fast = default[0] >= LEAST_DEFAULT and min(default + lab) >= LEAST_ON_THE_BENCH
    return fast and helping < SLOWEST_HELP


if __name__ == "__main__":
    sys.exit(0 if main() else "A target was missed.")
