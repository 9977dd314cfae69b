"""What the study runs. Each length lets the error come under half its tolerance."""

import zlib
from dataclasses import dataclass, field, replace
from urllib.parse import urlencode

from doublewell_sim.url import parse

CYCLES_PER_CPU_SECOND = 3e6
CLOCKS = {
    "default": {},
    "125MHz": {"clock": 125e6},
    "1MSps": {"clock": 4e6, "sample_rate": 1e6, "delay": 3e-6},
}
TOLERANCES = {10: 0.01, 100: 0.02, 1000: 0.05, 10_000: 0.05}
SECONDS = {10: 5, 100: 12, 1000: 60, 10_000: 800}
"""For a double well at x1 = 1."""


@dataclass(frozen=True, kw_only=True)
class Row:
    q: int
    seconds: float
    bench: str = "builtin"
    clock: str = "default"
    controller: str = "observer"
    settings: dict = field(default_factory=dict)
    """Further ones of `sim://`."""
    wells: dict = field(default_factory=dict)
    calibration_seconds: float | None = None
    """None leaves it to `calibrate`."""
    mistuned: dict | None = None
    """Hands over the true parameters, off by these factors (for the delay, by seconds)."""
    track: bool | None = None
    """None in a row that is not about drift."""
    targets: dict = field(default_factory=dict)
    """Tolerances of theta, sigma0 and rest."""
    repeat: str = ""
    on_request: bool = False
    """Too costly for what it shows: run only when its whole name is given."""

    @property
    def name(self):
        options = self.settings | self.wells | (self.mistuned or {})
        parts = [self.bench, self.clock, f"q{self.q}", self.controller]
        if self.mistuned:
            parts.append("mistuned")
        parts += [f"{key}={_text(value)}" for key, value in options.items()]
        parts += [{None: "", True: "tracked", False: "untracked"}[self.track], self.repeat]
        return "/".join(filter(None, parts))

    @property
    def url(self):
        """The seed follows from the name, so nobody chooses it."""
        query = {} if self.bench == "builtin" else {"bench": self.bench}
        query |= CLOCKS[self.clock] | {"q": self.q} | self.settings
        query |= {"seed": zlib.crc32(self.name.encode()) % 1_000_000}
        return "sim://?" + urlencode({key: _text(value) for key, value in query.items()}, safe="+")

    @property
    def cpu_seconds(self):
        """A forecast. The results hold what each row did take."""
        usual = min(2 * self.q**0.55, 95)
        calibrating = 0 if self.mistuned is not None else self.calibration_seconds or usual
        return (calibrating + self.seconds) * parse(self.url)[1].clock / CYCLES_PER_CPU_SECOND


def _text(value):
    return f"{value:g}" if isinstance(value, float) else str(value)


def promised(q, seconds=None, *, sigma0=None, **options):
    targets = {"theta": TOLERANCES[q]} | ({"sigma0": sigma0} if sigma0 else {})
    return Row(q=q, seconds=seconds or SECONDS[q], targets=targets, **options)


def three_seeds(*rows):
    return [replace(row, repeat=letter) for row in rows for letter in "abc"]


def with_and_without_tracking(q, seconds, bench, drift, **targets):
    row = Row(q=q, seconds=seconds, bench=bench, settings={"drift": drift})
    # What drift spoils in a part of the time, it spoils in all of it.
    untracked = replace(row, track=False, seconds=min(seconds, 400))
    return [replace(row, track=True, targets=targets), untracked]


MODE = {"settings": {"mode3": 0.05}}
SLOW, FAST = {"clock": "1MSps"}, {"clock": "125MHz"}

HEADLINES = three_seeds(
    *(promised(q) for q in TOLERANCES),
    promised(10, bench="lab"),
    promised(100, bench="lab"),
    promised(1000, bench="lab", sigma0=0.02),
    promised(1000, 180, bench="lab", controller="quartic", sigma0=0.02),
    Row(q=10_000, seconds=300, bench="lab", targets={"sigma0": 0.05}),
)

VARIED = [
    *(
        promised(q, wells=wells)
        for q in (10, 100, 1000)
        for wells in ({"x1": 0.5}, {"x1": 2.0}, {"x0": 0.4})
    ),
    *(promised(q, **MODE) for q in (10, 100, 1000)),
    *(
        promised(q, calibration_seconds=seconds, **each)
        for q, seconds in ((10, 4), (100, 6), (1000, 30))
        for each in (SLOW, SLOW | MODE)
    ),
    promised(1000, 180, controller="quartic"),
    promised(1000, 180, controller="quartic", calibration_seconds=60, **SLOW),
    promised(100, 24, settings={"f0": 300, "gain": -0.5, "offset": 0.15}),
    promised(1000, 20, settings={"f0": 5000}),
    promised(10, settings={"floor": 3e-8}),
    promised(1000, 100, settings={"floor": 3e-8}),
    Row(q=10_000, seconds=80, calibration_seconds=40, **SLOW),
    Row(q=100_000, seconds=200),
]

# A second at 125 MHz costs as much as a hundred at the default clock. These rows show that the
# true clock holds θ too; the others show the rest.
TRUE_CLOCK = [
    promised(10, 0.3, calibration_seconds=1.5, **FAST),
    promised(100, 1.5, calibration_seconds=2, **FAST),
    promised(100, 2.5, calibration_seconds=4, bench="lab", **FAST),
    promised(1000, 7, calibration_seconds=5, **FAST),
    *(
        replace(row, on_request=True)
        for row in (
            promised(10, 0.4, calibration_seconds=1.5, **FAST | MODE),
            promised(100, 2, calibration_seconds=2, **FAST | MODE),
            promised(1000, 21, calibration_seconds=5, **FAST | MODE),
            Row(q=10_000, seconds=5, calibration_seconds=4, **FAST),
        )
    ),
]

# What the observer is compared with. At 125 MHz they are spared a calibration.
PLAIN = [
    *(Row(q=q, seconds=min(SECONDS[q], 30), controller="filter") for q in TOLERANCES),
    *(
        Row(q=q, seconds=seconds, controller=controller, mistuned={}, **FAST)
        for q, seconds in ((10, 0.1), (100, 0.3), (1000, 0.8))
        for controller in ("filter", "paper")
    ),
]

DRIFTING = [
    *with_and_without_tracking(1000, 120, "lab", 10, theta=0.05, rest=0.01),
    *with_and_without_tracking(10_000, 800, "ideal", 1, theta=0.05),
    *with_and_without_tracking(10_000, 400, "lab", 1, theta=0.10),
    *with_and_without_tracking(100_000, 1200, "ideal", 0),
    *with_and_without_tracking(100_000, 1200, "ideal", 1),
]

MISTUNED = [
    Row(q=1000, seconds=40, mistuned={name: by})
    for name, by in (("delay", 1e-7), ("f0", 1.001), ("gain", 1.002), ("floor", 4), ("floor", 0.25))
]

ROWS = {row.name: row for row in HEADLINES + DRIFTING + TRUE_CLOCK + VARIED + PLAIN + MISTUNED}
