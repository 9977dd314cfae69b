"""The README's headline figures, from the study's results and the page on resources."""

import re
from pathlib import Path

from .equilibrium import plain_theta
from .markdown import table

_DOCS = Path(__file__).parent.parent
_QS = (10, 100, 1000, 10_000)
_BENCHES = {
    "builtin": "the built-in cantilever",
    "lab": "the lab bench",
    "air": "the paper's lever in air",
}


def _thetas() -> str:
    heading = "Simulated, after `calibrate()`, at a clock of 1.25 MHz"
    rows = (
        [f"θ on {name}", *(plain_theta(bench, q) or "" for q in _QS)]
        for bench, name in _BENCHES.items()
    )
    return table([heading, *(f"Q = {q:,}" for q in _QS)], rows)


def page() -> str:
    resources = (_DOCS / "boards" / "resources.md").read_text(encoding="utf-8")
    clock = min(map(float, re.findall(r"^\| \d \| ([\d.]+) MHz", resources, re.MULTILINE)))
    [(delay, luts)] = re.findall(r"\| `redpitaya` \| ([\d.]+) ns \| \d+ \| \S+ \((\d+)%", resources)
    text = (_DOCS.parent / "README.md").read_text(encoding="utf-8")
    for pattern, figures in (
        (r"\| Simulated, after.*(\n\|.*)*", _thetas()),
        (r"\d+ MHz(?= \| routed)", f"{clock:.0f} MHz"),
        (r"\d+ % of the LUTs, \S+ ns", f"{luts} % of the LUTs, {float(delay):.1f} ns"),
    ):
        text, count = re.subn(pattern, figures, text)
        assert count == 1, f"the README has {count} places for {pattern}"
    return text
