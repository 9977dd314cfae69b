"""What the study runs. Each length lets the error come under half its tolerance."""

import zlib
from dataclasses import dataclass, field, replace
from urllib.parse import urlencode

from doublewell_sim.url import parse

CYCLES_PER_CPU_SECOND = 1.6e6
CLOCKS = {
    "default": {"clock": "realtime"},
    "5MHz": {"clock": 5e6},
    "125MHz": {"clock": 125e6},
    "1MSps": {"clock": 4e6, "sample_rate": 1e6, "delay": 3e-6},
}
TOLERANCES = {10: 0.01, 100: 0.02, 1000: 0.05, 10_000: 0.05}
SECONDS = {10: 5, 100: 12, 1000: 60, 10_000: 300}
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
    track: bool = True
    analysed: bool = False
    """Whether it is recorded and analysed too, as a user would."""
    targets: dict = field(default_factory=dict)
    """Tolerances. Those of repeated rows are for their mean."""
    repeat: str = ""

    @property
    def name(self):
        options = self.settings | self.wells | (self.mistuned or {})
        parts = [self.bench, self.clock, f"q{self.q}", self.controller]
        if self.mistuned:
            parts.append("mistuned")
        parts += [f"{key}={_text(value)}" for key, value in options.items()]
        parts += ["" if self.track else "untracked", self.repeat]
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
        usual = min(2.2 * self.q**0.55, 95)
        calibrating = 0 if self.mistuned is not None else self.calibration_seconds or usual
        return (calibrating + self.seconds) * parse(self.url)[1].clock / CYCLES_PER_CPU_SECOND


def _text(value):
    return f"{value:g}" if isinstance(value, float) else str(value)


def promised(q, seconds=None, *, theta=None, also=None, **options):
    targets = {"theta": theta or TOLERANCES[q]} | (also or {})
    return Row(q=q, seconds=seconds or SECONDS[q], targets=targets, **options)


def three_seeds(*rows):
    return [replace(row, repeat=letter) for row in rows for letter in "abc"]


FAST, QUARTIC, DRIFT = {"clock": "125MHz"}, {"controller": "quartic"}, {"drift": 1}
STIFF_LEVER = {"bench": "air", "settings": {"air": 0.9}, "also": {"sigma0": 0.02}}
VACUUM = {"bench": "vacuum", "also": {"sigma0": 0.03}}
LINEAR_CONVERTERS = DRIFT | {"adc_error": 0, "dac_error": 0}

HEADLINES = three_seeds(
    promised(10_000, bench="lab", also={"sigma0": 0.05}),
    promised(10_000, bench="lab", settings=DRIFT),
    *(promised(q) for q in (10, 100, 1000)),
    *(promised(q, bench="lab") for q in (10, 100)),
    promised(1000, bench="lab", also={"sigma0": 0.02}),
    promised(1000, bench="lab", settings={"creep": 0.001}),
    promised(10, 15, bench="air", analysed=True, also={"sigma0": 0.015, "analysed_theta": 0.03}),
    promised(10, 8, bench="air", clock="5MHz", analysed=True, also={"sigma0": 0.015}),
    promised(10, 25, bench="air", analysed=True, wells={"x1": 10**0.5}, also={"barrier": 0.03}),
    promised(10, 8, bench="air", theta=0.03, **QUARTIC),
    promised(100, 20, **STIFF_LEVER),
    promised(100, 30, theta=0.05, **STIFF_LEVER | QUARTIC),
    promised(1000, settings=DRIFT, **VACUUM),
    promised(1000, settings=LINEAR_CONVERTERS, **VACUUM),
    promised(1000, 120, settings=LINEAR_CONVERTERS, **VACUUM | QUARTIC),
)

QUICK_DRIFT = {"bench": "lab", "settings": {"drift": 10}}
DRIFTING = [
    Row(q=100_000, seconds=800, bench="lab", settings=DRIFT, targets={"theta": 0.2}),
    promised(1000, 120, settings=DRIFT, **VACUUM | QUARTIC),
    promised(1000, 120, also={"rest": 0.01}, **QUICK_DRIFT),
    Row(q=1000, seconds=60, track=False, **QUICK_DRIFT),
]

VARIED = [
    promised(1000, 180, bench="lab", **QUARTIC),
    # A second at 125 MHz costs as much as a hundred at 1.25 MHz.
    promised(10, 0.3, calibration_seconds=1.5, **FAST),
    promised(100, calibration_seconds=6, clock="1MSps", settings={"mode3": 0.05}),
    *(promised(100, wells=wells) for wells in ({"x1": 0.5}, {"x1": 2.0}, {"x0": 0.4})),
    promised(100, 24, settings={"f0": 300, "gain": -0.5, "offset": 0.15}),
    promised(1000, 20, settings={"f0": 5000}),
    promised(10, settings={"floor": 3e-8}),
]

# What the observer is compared with. At 125 MHz it is spared a calibration.
PLAIN = [
    *(Row(q=q, seconds=min(SECONDS[q], 30), controller="filter") for q in (10, 100, 1000)),
    *(
        Row(q=q, seconds=seconds, controller="paper", mistuned={}, track=False, **FAST)
        for q, seconds in ((10, 0.1), (100, 0.3), (1000, 0.8))
    ),
]

MISTUNED = [
    Row(q=1000, seconds=40, mistuned={name: by}, track=False)
    for name, by in (("delay", 1e-7), ("f0", 1.001), ("gain", 1.002), ("floor", 4))
]

ROWS = {row.name: row for row in DRIFTING + HEADLINES + VARIED + PLAIN + MISTUNED}
