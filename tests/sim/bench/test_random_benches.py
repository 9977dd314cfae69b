"""On benches that nobody chose, what the controller says is right, or it warns.

`pytest -m verify -rP tests/sim/bench/test_random_benches.py` prints each one, and `-k 07` runs one.
Results are kept in build/benches until the code changes, so an interrupted run goes on.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

import pytest
from filelock import FileLock

from docs.generate.equilibrium import estimate
from doublewell_sim.emulator.compiler import digest
from doublewell_sim.sweep import Job, sweep
from tests.equilibrium.runs import measure

pytestmark = pytest.mark.verify

ROOT = Path(__file__).parents[3]
FOLDER = ROOT / "build" / "benches"
SEEDS = range(40)
ERRORS_ALLOWED, MILD = 3.5, 0.2
# Each trait's strength on the lab bench and on a harsher one.
SIGNED = {
    "input_boost": (0.075, 0.43),
    "v0": (1 / 10, 1 / 5),
    "fringe": (1 / 50, 1 / 20),
    "mode2_seen": (0.1, 1),
    "mode2_driven": (0.55, 0.55),
    "mode3_seen": (1, 1),
    "mode3_driven": (0.32, 0.32),
    "duffing": (0, 0.01),
}
UNSIGNED = {"amplifier": (1 / 100e3, 1 / 30e3), "flicker": (1e3, 1e3), "mains": (0.02, 0.1)}
RECIPROCAL = ("v0", "fringe", "amplifier")


def within_lab(seed):
    return seed % 2 == 0


def bench(seed):
    draw = Random(seed).random  # The one method whose sequence Python promises to keep.

    def between(low, high):
        return low * (high / low) ** draw()

    def sign():
        return -1 if draw() < 0.5 else 1

    settings = {
        "f0": between(500, 2500),
        "q": between(10, 1000),
        "gain": sign() * between(0.4, 1.6),
    }
    for name, (lab, harsher) in (SIGNED | UNSIGNED).items():
        most = lab if within_lab(seed) else harsher
        strength = (MILD * lab + draw() * (most - MILD * lab)) * (sign() if name in SIGNED else 1)
        settings[name] = 1 / strength if name in RECIPROCAL else strength
    settings["input_pole"] = between(20e3 if within_lab(seed) else 14e3, 25e3)
    settings["mains_f"] = 50 if draw() < 0.5 else 60
    # A spring that is not linear always brings a warning, which would excuse any other fault.
    if seed % 4 != 3:
        settings["duffing"] = 0
    return settings | {"seed": seed}


def run_bench(*, code, **plan):
    return measure(**plan)


def outcome(seed):
    settings = bench(seed)
    url = "sim://?" + "&".join(f"{name}={value:.5g}" for name, value in settings.items())
    seconds = round(1.3 * math.sqrt(settings["q"]) * 1270 / settings["f0"])
    sources = [path for part in ("host", "sim") for path in (ROOT / part).rglob("*.*")]
    code = digest(path for path in sources if path.suffix in (".py", ".cpp", ".h"))
    FOLDER.mkdir(parents=True, exist_ok=True)
    with FileLock(FOLDER / f"{seed}.lock"), ThreadPoolExecutor(1) as here:
        [result] = sweep(
            [Job(run_bench, url=url, seconds=seconds, code=code)], FOLDER, executor=here
        )
    return result | {"url": url}


def complaints(result):
    return result["warnings"] + ([result["refused"]] if "refused" in result else [])


@pytest.mark.parametrize("seed", SEEDS, ids="{:02}".format)
def test_theta_and_sigma0_are_right_or_the_user_was_warned(seed):
    result = outcome(seed)
    theta, expected, sigma0 = (estimate(result, key) for key in ("theta", "expected", "sigma0"))
    print(result["url"], f"θ {theta}, expected {expected}; σ0 over the true one {sigma0}", sep="\n")
    print(*complaints(result), sep="\n")
    if not complaints(result):
        # The truth must be known well enough to tell, and a loop stuck in one well has θ = 1 too.
        assert theta.error < 0.03
        assert result["switch_rate"] > 0.5 * bench(seed)["f0"]
        assert abs(theta - expected) < ERRORS_ALLOWED * math.hypot(theta.error, expected.error)
        assert abs(sigma0 - 1) < ERRORS_ALLOWED * sigma0.error


def test_at_most_a_quarter_of_those_within_the_lab_bench_warn():
    said = {seed: complaints(outcome(seed)) for seed in SEEDS if within_lab(seed)}
    warned = {seed: texts for seed, texts in said.items() if texts}
    print(f"{len(warned)} of {len(said)} warned")
    assert len(warned) <= len(said) / 4, warned
