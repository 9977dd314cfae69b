"""θ on the compiled gateware: `python -m tests.equilibrium.study [PATTERN ...]`.

Each row goes into docs/equilibrium.json as it ends, and the page and its plot follow from that
file. It resumes if it is interrupted, and ends by judging all rows of that file together.
"""

import argparse
import json
import subprocess
import sys
import time
from fnmatch import fnmatchcase
from pathlib import Path

from filelock import FileLock

from docs.generate import equilibrium as report
from doublewell.support.estimate import json_form
from doublewell.support.progress import terminal_progress
from doublewell_sim.sweep import Job, sweep
from doublewell_sim.url import parse

from .rows import ROWS
from .runs import measure

FOLDER = Path("build/equilibrium")
_PLAN = ("seconds", "controller", "wells", "calibration_seconds", "mistuned", "track", "analysed")


def selected(patterns):
    """Rows by their names, in which `*` stands for anything. No pattern means all."""
    chosen = {}
    for pattern in patterns or ["*"]:
        found = {name: row for name, row in ROWS.items() if fnmatchcase(name, pattern)}
        if not found:
            sys.exit(f"No row matches {pattern!r}: --list names them.")
        chosen |= found
    return chosen


def description(row):
    """All that the page says of a row, apart from what was measured."""
    kept = ("bench", "q", "controller", "settings", "wells", "mistuned", "track", "targets")
    model, hardware = parse(row.url)
    return {name: getattr(row, name) for name in (*kept, "repeat", "url")} | {
        "clock": hardware.clock,
        "sample_rate": hardware.clock / hardware.sample_period,
        "delay": model.delay,
    }


def run_row(*, name, plan, commit):
    start = time.process_time()
    found = json_form(measure(ROWS[name].url, **{key: plan[key] for key in _PLAN}))
    spent = {"commit": commit, "cpu_seconds": round(time.process_time() - start, 1)}
    result = description(ROWS[name]) | _rounded(found) | spent
    store(name, result)
    return result


def _rounded(found):
    return {k: float(f"{v:.6g}") if isinstance(v, float) else v for k, v in found.items()}


def store(name, result):
    """One row to a line, so that a change of one shows as that."""
    with FileLock(FOLDER / "results.lock"):
        results = report.results() | {name: result}
        lines = (
            f"{json.dumps(each)}: {json.dumps(results[each], ensure_ascii=False)}"
            for each in ROWS
            if each in results
        )
        fresh = FOLDER / "results.json"
        fresh.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
        fresh.replace(report.RESULTS)


def present_commit():
    """It ends in a plus if the code has changed since."""

    def git(*arguments):
        return subprocess.run(
            ["git", *arguments], check=True, capture_output=True, text=True
        ).stdout

    changed = git("status", "--porcelain", "host", "gateware", "sim", "tests/equilibrium")
    return git("rev-parse", "--short=7", "HEAD").strip() + ("+" if changed else "")


def list_rows(rows):
    results = report.results()
    print(f"{'CPU s':>6} {'took':>6} {'commit':8} row")
    for name, row in rows.items():
        last = results.get(name, {})
        took, commit = last.get("cpu_seconds", ""), last.get("commit", "")
        print(f"{row.cpu_seconds:6.0f} {took:>6} {commit:8} {name}")
    minutes = sum(row.cpu_seconds for row in rows.values()) / 60
    print(f"About {minutes:.0f} minutes of CPU.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", help="names of rows, such as 'lab/*/q100/*'")
    parser.add_argument("--list", action="store_true", help="show rows and costs, and run nothing")
    parser.add_argument("--workers", type=int, help="processes; one for each core by default")
    parser.add_argument("--commit", help="what is being run, for a copy that has no git history")
    options = parser.parse_args()
    if options.list:
        list_rows(selected(options.patterns))
        return True

    rows, commit = selected(options.patterns), options.commit or present_commit()
    jobs = [
        Job(run_row, name=name, commit=commit, plan=vars(row) | {"url": row.url})
        for name, row in rows.items()
    ]
    try:
        with terminal_progress() as progress:
            results = sweep(jobs, FOLDER / "jobs", workers=options.workers, progress=progress)
        for name, result in zip(rows, results, strict=True):
            store(name, result)  # It may have been run before, and the file reverted since.
            print(name, report.estimate(result, "theta"), sep="  ")
            for text in result["warnings"]:
                print("    warning:", text)
    finally:
        report.write()
    print(report.summary(report.results()))
    return report.passes(report.results())


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
