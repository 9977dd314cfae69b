"""θ against Q on the compiled gateware: `python -m tests.equilibrium.study`.

It writes a figure and the tables of docs/measurements.md into build/equilibrium, resumes if it is
interrupted, and fails if a promised θ is missed or is not measured to half its tolerance.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from docs.generate.markdown import table
from doublewell import Estimate
from doublewell.progress import terminal_progress
from doublewell_sim.sweep import sweep

from .cases import CASES, DEFAULT, DRIFT_JOBS, DRIFTS, FAST, SLOW

FOLDER = Path("build/equilibrium")
CURVES = [
    ("paper", FAST, "the paper's settings, 125 MHz", {"color": "C3", "marker": "^", "ls": "-"}),
    ("filter", FAST, "best plain filter, 125 MHz", {"color": "C1", "marker": "s", "ls": "-"}),
    (
        "filter",
        DEFAULT,
        "best plain filter, 1.25 MHz",
        {"color": "C1", "marker": "s", "mfc": "w", "ls": "--"},
    ),
    ("observer", FAST, "observer, 125 MHz", {"color": "C0", "marker": "o", "ls": "-"}),
    (
        "observer",
        DEFAULT,
        "observer, 1.25 MHz",
        {"color": "C0", "marker": "o", "mfc": "w", "ls": "--"},
    ),
    (
        "observer",
        SLOW,
        "observer, 1 MS/s and 3 µs",
        {"color": "C2", "marker": "D", "ms": 4, "ls": ":"},
    ),
]


def estimate(result, key):
    return None if result[key] is None else Estimate(result[key], result[f"{key}_error"])


def each_run(cases, results):
    for case, result in zip(cases, results, strict=True):
        for run, measured in zip(case.runs, result["runs"], strict=True):
            yield case, run, measured, result["calibration"]


def verdict(case, run, measured):
    theta, tolerance = estimate(measured, "theta"), case.tolerance(run)
    if tolerance is None:
        return ""
    met = abs(theta - 1) < tolerance and theta.error < tolerance / 2 and not measured["flags"]
    return f"{tolerance:.0%}, {'met' if met else 'MISSED'}"


def theta_table(runs):
    rows = []
    for case, run, measured, calibration in sorted(runs, key=lambda each: each[0].q):
        notes = [f"{key}={run[key]}" for key in ("x1", "x0") if key in run] + case.extra.split("&")
        expected = estimate(measured, "expected")
        rows.append(
            (
                f"{case.q:,}",
                case.where,
                run["controller"],
                ", ".join(filter(None, notes + measured["flags"])),
                f"{calibration['seconds']:.3g} + {measured['seconds']:.3g}",
                estimate(measured, "theta"),
                "" if expected is None else expected,
                verdict(case, run, measured),
            )
        )
    header = ("Q", "Where", "Controller", "Also", "Seconds", "True θ", "Expected", "Target")
    return table(header, rows)


def drift_table(results):
    rows = [
        (
            name,
            f"{change * 1e9:+g} ns" if name == "delay" else f"× {change:g}",
            estimate(each, "theta"),
        )
        for (name, change), each in zip(DRIFTS, results, strict=True)
    ]
    return table(("What drifted", "By", "True θ"), rows)


def draw(runs):
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    whole, close = figure.subplots(1, 2)
    for number, (controller, where, label, style) in enumerate(CURVES):
        points = sorted(
            (case.q, measured["theta"], measured["theta_error"])
            for case, run, measured, _ in runs
            if (run["controller"], case.where, case.extra) == (controller, where, "")
            and not {"x1", "x0"} & set(run)
            and case.q <= 10_000
        )
        q, theta, error = zip(*points, strict=True)
        whole.errorbar(q, theta, error, label=label, lw=1, **style)
        if controller == "observer":
            apart = [each * 1.1 ** (number - 4) for each in q]
            close.errorbar(apart, theta, error, lw=1, capsize=2, **style | {"ls": ""})
    for axes in (whole, close):
        axes.axhspan(0.95, 1.05, color="0.9", lw=0, zorder=0)
        axes.axhline(1, color="0.5", lw=0.6, zorder=0)
        axes.set(xscale="log", xlabel="quality factor Q", ylabel="θ, kinetic over bath temperature")
    whole.set(yscale="log", title="A double well at x1 = 1, simulated")
    whole.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside lower center", frameon=False, fontsize=9, ncols=3)
    close.set(ylim=(0.9, 1.35), title="The observer, after calibrate() alone (grey: ±5 %)")
    return figure


def main():
    with terminal_progress() as progress:
        results = sweep(
            [case.job() for case in CASES] + DRIFT_JOBS, FOLDER / "jobs", progress=progress
        )
    runs = list(each_run(CASES, results[: len(CASES)]))
    report = f"{theta_table(runs)}\n\n{drift_table(results[len(CASES) :])}\n"
    print(report)
    (FOLDER / "tables.md").write_text(report, encoding="utf-8")
    draw(runs).savefig(FOLDER / "theta-against-q.png", dpi=110)
    return "MISSED" not in report


if __name__ == "__main__":
    sys.exit(0 if main() else "A target was missed.")
