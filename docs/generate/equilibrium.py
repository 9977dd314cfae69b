"""The page on θ and its plot, from the study's results."""

import json
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from doublewell.support.estimate import Estimate
from doublewell.support.plotting import new_figure
from doublewell.support.units import format_quantity

from .markdown import document, prose, table
from .pulls import FALSE_ALARM, agreement, pull

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOCS = Path(__file__).parent.parent
RESULTS = _DOCS / "equilibrium.json"
_DEFAULT = 1_250_000
_FAST = 125_000_000
_SLOW = 4_000_000
_ERRORS_TO_MISS = 2
"""Chance takes a value that is on its tolerance so many errors beyond it once in 44 runs."""
_HIGHEST_PLOTTED_Q = 10_000
_LARGEST_PLOTTED_ERROR = 0.2
_CURVES: list[tuple[tuple[str, str, int], str, dict[str, Any]]] = [
    (("paper", "builtin", _FAST), "the paper's settings", {"color": "C3", "marker": "^"}),
    (("filter", "builtin", _FAST), "best plain filter", {"color": "C1", "marker": "s"}),
    (("filter", "builtin", _DEFAULT), "best plain filter", {"color": "C1", "marker": "s"}),
    (("observer", "builtin", _FAST), "observer", {"color": "C0", "marker": "o"}),
    (("observer", "builtin", _DEFAULT), "observer", {"color": "C0", "marker": "o"}),
    (("observer", "builtin", _SLOW), "observer", {"color": "C4", "marker": "v"}),
    (("observer", "lab", _FAST), "observer", {"color": "C2", "marker": "D"}),
    (("observer", "lab", _DEFAULT), "observer", {"color": "C2", "marker": "D"}),
]

Result = dict[str, Any]
Column = tuple[str, Callable[[Result], object]]


def results() -> dict[str, Result]:
    return dict(json.loads(RESULTS.read_text(encoding="utf-8")))


def estimate(result: Result, key: str) -> Estimate | None:
    if result.get(key) is None:
        return None
    error = result[f"{key}_error"]  # JSON has no infinity.
    return Estimate(result[key], math.inf if error is None else error)


def _outcome(result: Result, key: str) -> str:
    tolerance = result["targets"][key]
    if "refused" in result or result["flags"]:
        return "missed"
    if key == "rest":
        return "met" if result[key] < tolerance else "missed"
    excess, error = abs(result[key] - 1) - tolerance, result[f"{key}_error"]
    if error >= tolerance / 2 or excess > _ERRORS_TO_MISS * error:
        return "missed"
    return "met" if excess < 0 else "undecided"


def misses_a_target(result: Result) -> bool:
    return any(_outcome(result, key) == "missed" for key in result["targets"])


def verdict(result: Result) -> str:
    forms = {"theta": "θ {:.0%}", "sigma0": "σ0 {:.0%}", "rest": "rest {:g} σ0"}
    return "; ".join(
        f"{forms[key].format(tolerance)} {_outcome(result, key)}"
        for key, tolerance in result["targets"].items()
    )


def passes(rows: dict[str, Result]) -> bool:
    return agreement(rows).good and not any(map(misses_a_target, rows.values()))


def summary(rows: dict[str, Result]) -> str:
    """The judgement of all rows together, as Markdown."""
    found = agreement(rows)
    lines = [
        f"**The study {'passes' if passes(rows) else 'fails'}.**\n",
        f"- χ² is {found.chi2:.1f} for {found.count} rows. A right controller would give as much "
        f"with a chance of {found.chance:.2g}.",
        f"- Pulls beyond ±{found.limit:.1f}: {len(found.outliers) or 'none'}.",
        *(f"    - `{name}`: {z:+.1f}" for name, z in found.outliers.items()),
    ]
    missed = [name for name, row in rows.items() if misses_a_target(row)]
    lines.append(f"- Rows that miss a target: {len(missed) or 'none'}.")
    lines += [f"    - `{name}`: {verdict(rows[name])}" for name in missed]
    return "\n".join(lines)


def _bench(result: Result) -> str:
    return "built-in" if result["bench"] == "builtin" else str(result["bench"])


def _clock(result: Result) -> str:
    if result["sample_rate"] == result["clock"]:
        return format_quantity(result["clock"], "Hz")
    return (
        f"{format_quantity(result['sample_rate'], 'S/s')}, {format_quantity(result['delay'], 's')}"
    )


def _notes(result: Result) -> str:
    notes = [f"{key}={value:g}" for key, value in (result["settings"] | result["wells"]).items()]
    if result["mistuned"] is not None:
        notes.append("true parameters")
    if "refused" in result:
        notes.append("refused")
    if result.get("warnings"):
        notes.append("warned")
    return ", ".join(notes + result.get("flags", []))


def _seconds(result: Result) -> str:
    parts = (result.get(key) for key in ("calibration_seconds", "seconds"))
    return " + ".join(f"{part:.3g}" if part < 100 else f"{part:.0f}" for part in parts if part)


def _change(result: Result) -> str:
    [(name, by)] = result["mistuned"].items()
    return f"{name} {by * 1e9:+g} ns" if name == "delay" else f"{name} × {by:g}"


def _measured(title: str, key: str) -> Column:
    return title, lambda result: estimate(result, key) or ""


def _plain(title: str, key: str, form: str) -> Column:
    return title, lambda result: form.format(result[key]) if key in result else ""


def _pull(result: Result) -> str:
    z = pull(result)
    return "" if z is None else f"{z:+.1f}"


_Q = _plain("Q", "q", "{:,}")
_COMMIT = _plain("Commit", "commit", "{}")
_THETA = _measured("True θ", "theta")
_STILL: list[Column] = [
    _Q,
    ("Clock", _clock),
    _plain("Controller", "controller", "{}"),
    ("Also", _notes),
    ("Seconds", _seconds),
    _THETA,
    _measured("Expected", "expected"),
    ("Pull", _pull),
]
_DRIFTING: list[Column] = [
    _Q,
    ("Bench", _bench),
    ("Also", _notes),
    ("Tracked", lambda result: "yes" if result["track"] else "no"),
    ("Seconds", _seconds),
    _THETA,
    ("Pull", _pull),
    _plain("Rest off by (σ0)", "rest", "{:.2g}"),
    _plain("Switches a second", "switch_rate", "{:.0f}"),
]
_TARGET: list[Column] = [("Target", verdict), _COMMIT]


def _table(columns: list[Column], rows: Iterable[Result]) -> str:
    ordered = sorted(rows, key=lambda row: row["q"])
    if not ordered:
        return "These rows have not been run yet."
    return table(
        [title for title, _ in columns], ([cell(row) for _, cell in columns] for row in ordered)
    )


def _pooled(rows: list[Result]) -> Estimate:
    """Each seed has its own calibration, so their scatter counts if it is the larger error."""
    count = len(rows)
    mean = sum(row["theta"] for row in rows) / count
    variance = sum(row["theta_error"] ** 2 for row in rows) / count
    if count > 1:
        variance = max(variance, sum((row["theta"] - mean) ** 2 for row in rows) / (count - 1))
    return Estimate(mean, math.sqrt(variance / count))


def _grouped(rows: Iterable[Result], *keys: str) -> dict[tuple[Any, ...], list[Result]]:
    groups: dict[tuple[Any, ...], list[Result]] = {}
    for row in sorted(rows, key=lambda row: [row[key] for key in keys]):
        if "refused" not in row:
            groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def _headlines(rows: Iterable[Result]) -> str:
    groups = _grouped((row for row in rows if row["repeat"]), "bench", "q", "controller")
    cells = (
        (_bench(seeds[0]), _clock(seeds[0]), f"{q:,}", controller, len(seeds), _pooled(seeds))
        for (_, q, controller), seeds in groups.items()
    )
    return table(("Bench", "Clock", "Q", "Controller", "Seeds", "True θ"), cells)


_INTRODUCTION = """
θ is the oscillator's kinetic temperature over the bath's, and is 1 in a physical potential. Here it
is [the model's own](emulator.md#the-truth), on the compiled gateware. Nothing has run on a board.
± is one standard error.

Each row is another run, with its own seed and a length that was fixed beforehand. The oscillator
(1270 Hz, noise floor on) is calibrated through the link, with no other knowledge, and then held in
a double well at x1 = 1, unless the row says otherwise. The **built-in** cantilever has exactly the
observer's form. The **lab** bench [has not](emulator.md#the-bench).
"""
_PULLS = f"""
A row's **pull** is (true θ − expected θ) / √(a² + b²), where a and b are their errors. If the
controller is right about itself, the pulls scatter about 0 by 1. The study fails if their χ² or the
largest of them has a chance under {FALSE_ALARM:.1%}, or if a row misses a target. Rows that repeat
one plan, or have one seed, may share b, and χ² allows for that. A row has no pull where the
controller is misled on purpose, by drift that it does not track or by a wrong value, or where it
expects nothing.
"""
_KEY = """\
- **observer** is what `double_well` makes, and **quartic** a table with a barrier of 2 kT at ±2 σ0.
- **filter** is the best plain filter that the advisor finds, with its hysteresis. It too is tuned
  from the calibration, so its mean is not far off. But its noise kicks the oscillator at every
  switch, and its θ wanders, as its errors show.
- **paper** is the published circuit's setting, a pole at 1 MHz and h = 0.0074, under a white floor.
  [Where we differ from the paper](reproduce.md#where-we-differ-from-the-paper) has the caveat.
- **Seconds** are the experiment's: calibration + measurement. Calibration is cut short at 125 MHz,
  where the emulator is slow.
- **Expected** is the θ that the controller reported, with the error that its calibration leaves.
- A **target** is met if the value is within it. It is missed if the value is more than two errors
  beyond it, if the error is half of it or more, or if a flag was raised. Else it is undecided.
- **Commit** is the code that made the row."""
_FIRST_STUDY = """
The rows of {commit} all had one seed, and each ended once its error was small enough, so they are
weaker evidence than the others. Only the digits shown were kept. The plot leaves them out.
"""
_LAB = """
At Q = 10,000 the untracked loop is too warm. These rows were taken with a rounding in the
detector's correction that the gateware no longer has, and have not been run without it.
"""
_DRIFT = """
`drift=1` is [a laboratory's usual drift](emulator.md#drift). A tracked row calls
[`track()`](tracking.md) after `calibrate()`. "Rest off by" is the rms distance from the resting
position that the controller assumes to the true one. A loop that is stuck in one well does no work,
and so has θ = 1 too: the switches show that, against 915 a second in equilibrium.
"""
_MISTUNED = """
The controller is given the true parameters, but for one that has moved since. Q is 1000, on the
built-in cantilever at 1.25 MHz.
"""
_RUNNING = """\
```sh
make equilibrium                                     # every row, but for those on request
python -m tests.equilibrium.study --list             # their names, and their costs in CPU time
python -m tests.equilibrium.study 'lab/*/q100/*'     # some of them
```

It resumes if it is interrupted. Each result goes into [equilibrium.json](equilibrium.json), with
its `sim://` address and any warnings, and this page and its plot are written from that file. The
study is a report, and no part of `make verify`."""


def page() -> str:
    rows = list(results().values())
    still = [row for row in rows if row["track"] is None and not row["mistuned"]]
    first = {row["commit"] for row in rows if row.get("first_study")}
    parts = [
        prose(_INTRODUCTION),
        "![θ against Q for three controllers](figures/theta-against-q.png)",
        f"The plot leaves out errors over {_LARGEST_PLOTTED_ERROR:.0%}.",
        "## Headlines\n\nThe mean over seeds of the rows that are repeated.",
        _headlines(rows),
        "## Is θ as expected?",
        prose(_PULLS),
        summary(results()),
        "## Reading the rows",
        _KEY,
        *(prose(_FIRST_STUDY.format(commit=commit)) for commit in first),
        "## The lab bench",
        prose(_LAB),
        _table(
            [*_STILL, _measured("σ0 found / true", "sigma0"), *_TARGET],
            (row for row in still if row["bench"] == "lab"),
        ),
        "## Drift",
        prose(_DRIFT),
        _table(_DRIFTING + _TARGET, (row for row in rows if row["track"] is not None)),
        "## The built-in cantilever",
        _table(_STILL + _TARGET, (row for row in still if row["bench"] != "lab")),
        "## One value off",
        prose(_MISTUNED),
        _table([("What moved", _change), _THETA, _COMMIT], (r for r in rows if r["mistuned"])),
        "## Running it",
        _RUNNING,
    ]
    return document("Equilibrium", "docs/equilibrium.json", parts)


def figure() -> "Figure":
    plain = [
        row
        for row in results().values()
        if not (row["settings"] or row["wells"] or row["mistuned"])
        and row["q"] <= _HIGHEST_PLOTTED_Q
        and row.get("theta_error", 0) < _LARGEST_PLOTTED_ERROR * max(row.get("theta", 1), 1)
        and not row.get("first_study")
    ]
    curves = _grouped(plain, "controller", "bench", "clock")
    drawn = new_figure(10, 4.6)
    whole, close = drawn.subplots(1, 2)
    for number, (key, name, style) in enumerate(_CURVES):
        if key not in curves:
            continue
        points = {q: _pooled(seeds) for (q,), seeds in _grouped(curves[key], "q").items()}
        values = list(points.values()), [theta.error for theta in points.values()]
        look = style | {"lw": 1, "ms": 5} | ({} if key[2] == _FAST else {"mfc": "w", "ls": "--"})
        label = f"{name}: {_bench(curves[key][0])}, {_clock(curves[key][0])}"
        whole.errorbar(list(points), *values, label=label, **look)
        if name == "observer":
            apart = [q * 1.12 ** (number - 5) for q in points]
            close.errorbar(apart, *values, capsize=2, **look | {"ls": ""})
    for axes in (whole, close):
        axes.axhspan(0.95, 1.05, color="0.9", lw=0, zorder=0)
        axes.axhline(1, color="0.5", lw=0.6, zorder=0)
        axes.set(xscale="log", xlabel="quality factor Q", ylabel="θ, kinetic over bath temperature")
    whole.set(yscale="log", title="A double well at x1 = 1, simulated")
    whole.yaxis.set_major_formatter("{x:g}")
    close.set(title="The observer, after calibrate() alone, untracked (grey: ±5 %)")
    drawn.legend(loc="outside lower center", frameon=False, fontsize=9, ncols=3)
    return drawn


def write() -> None:
    (_DOCS / "equilibrium.md").write_text(page(), encoding="utf-8")
    figure().savefig(_DOCS / "figures" / "theta-against-q.png", dpi=110)
