"""What the study runs. Times are set so that each error can come under half its tolerance."""

from dataclasses import dataclass

from doublewell_sim.sweep import Job

from .runs import drifted, equilibrium

DEFAULT, FAST, SLOW = "default clock", "125 MHz", "1 MS/s, 3 µs"
QUERIES = {DEFAULT: "", FAST: "clock=125e6&", SLOW: "clock=4e6&sample_rate=1e6&delay=3e-6&"}
TOLERANCES = {10: 0.01, 100: 0.02, 1000: 0.05, 10_000: 0.05}
THIRD_MODE = "mode3=0.05"


@dataclass(frozen=True)
class Case:
    where: str
    q: int
    runs: list
    calibration_seconds: float | None = None
    extra: str = ""

    def job(self):
        query = f"{QUERIES[self.where]}q={self.q}&seed=1" + (f"&{self.extra}" if self.extra else "")
        return Job(
            equilibrium, query=query, runs=self.runs, calibration_seconds=self.calibration_seconds
        )

    def tolerance(self, run):
        """None for what is reported and not promised."""
        promised = run["controller"] in ("observer", "quartic")
        if not promised or (self.q > 1000 and self.where != DEFAULT):
            return None
        return TOLERANCES.get(self.q)


def run(controller, error, most_seconds, **wells):
    return {"controller": controller, "error": error, "most_seconds": most_seconds, **wells}


def shapes(error, most_seconds):
    wells = ({"x1": 0.5}, {"x1": 2.0}, {"x0": 0.4})
    return [run("observer", error, most_seconds, **each) for each in wells]


def plain(most_seconds):
    return [run("filter", 0.003, most_seconds), run("paper", 0.003, most_seconds)]


Q10, Q100, Q1000 = run("observer", 0.0015, 4), run("observer", 0.004, 8), run("observer", 0.014, 60)
FAST_10, FAST_100 = run("observer", 0.002, 0.4), run("observer", 0.006, 2)
FAST_1000 = run("observer", 0.021, 12)
QUARTIC = run("quartic", 0.018, 240)

CASES = [
    Case(DEFAULT, 10, [Q10, *shapes(0.0015, 4), run("filter", 0.003, 4)]),
    Case(DEFAULT, 100, [Q100, *shapes(0.004, 8), run("filter", 0.005, 8)]),
    Case(DEFAULT, 10_000, [run("observer", 0.02, 1000), run("filter", 0.01, 30)]),
    Case(DEFAULT, 1000, [Q1000, QUARTIC, *shapes(0.016, 60), run("filter", 0.01, 20)]),
    Case(DEFAULT, 10, [Q10], extra=THIRD_MODE),
    Case(DEFAULT, 100, [Q100], 10, THIRD_MODE),
    Case(DEFAULT, 1000, [Q1000], 30, THIRD_MODE),
    Case(SLOW, 10, [Q10], 4),
    Case(SLOW, 100, [Q100], 6),
    Case(SLOW, 1000, [Q1000], 60),
    Case(SLOW, 10, [Q10], 4, THIRD_MODE),
    Case(SLOW, 100, [Q100], 6, THIRD_MODE),
    Case(SLOW, 1000, [Q1000], 15, THIRD_MODE),
    Case(FAST, 10, [FAST_10, *plain(0.1)], 1.5),
    Case(FAST, 100, [FAST_100, *plain(0.3)], 2),
    Case(FAST, 1000, [FAST_1000, *plain(0.8)], 5),
    Case(DEFAULT, 100, [run("observer", 0.005, 24)], 25, "f0=300&gain=-0.5&offset=0.15"),
    Case(DEFAULT, 1000, [run("observer", 0.016, 20)], 10, "f0=5000"),
    Case(DEFAULT, 10, [Q10], extra="floor=3e-8"),
    Case(DEFAULT, 1000, [run("observer", 0.018, 100)], 30, "floor=3e-8"),
    Case(FAST, 10, [FAST_10], 1.5, THIRD_MODE),
    Case(FAST, 100, [FAST_100], 2, THIRD_MODE),
    Case(DEFAULT, 100_000, [run("observer", 0, 200)]),
    Case(SLOW, 10_000, [run("observer", 0, 80)], 40),
    Case(FAST, 1000, [run("observer", 0.015, 24)], 5, THIRD_MODE),
    Case(FAST, 10_000, [run("observer", 0, 5)], 4),
    Case(SLOW, 1000, [QUARTIC], 60),
]

DRIFT_Q = 1000
DRIFTS = [("delay", 100e-9), ("f0", 1.001), ("gain", 1.002), ("floor", 4.0), ("floor", 0.25)]
DRIFT_JOBS = [
    Job(
        drifted, query=f"q={DRIFT_Q}&seed=2", name=name, change=change, error=0.018, most_seconds=40
    )
    for name, change in DRIFTS
]
