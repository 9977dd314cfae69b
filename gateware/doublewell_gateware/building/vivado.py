"""Xilinx bitstreams. Vivado runs inside the project, so no path of the user's enters Tcl."""

from pathlib import Path

from doublewell.support.progress import Progress

from .tools import BuildError, TimingError, find_tool, last_words, run_logged

__all__ = [
    "SCRIPT",
    "find_vivado",
    "instructions",
    "run_vivado",
    "with_placement",
    "with_timing_check",
]

SCRIPT = "top.tcl"
_ARGUMENTS = ("-mode", "batch", "-log", "top.log", "-source", SCRIPT)
_SLACK_FILE = "top_slack.txt"
_MISSED = "timing is not met"
_PLACEMENTS = (
    *("Explore", "ExtraTimingOpt", "ExtraNetDelay_high"),
    *("EarlyBlockPlacement", "WLDrivenBlockPlacement", "AltSpreadLogic_high"),
)
"""Vivado's placer has no seed. These directives of it stand for the seeds."""
_TIMING_CHECK = f"""\
# Left to itself, Vivado writes a bitstream whether or not it will work.
file delete top.bit top.bin top.bit.bin
foreach check {{hold setup}} {{
    set slack ""
    foreach path [get_timing_paths -$check -max_paths 1] {{
        set slack [get_property SLACK $path]
    }}
    if {{![string is double -strict $slack] || $slack < 0 || $slack == Inf}} {{
        puts "ERROR: {_MISSED}: the worst $check slack is '$slack' ns (top_timing.rpt)"
        puts "ERROR: try --seed 1 to {len(_PLACEMENTS)}, or on a Red Pitaya --clock 62.5MHz"
        exit 1
    }}
}}
set report [open {_SLACK_FILE} w]
puts $report $slack
close $report
"""


def with_timing_check(script: str) -> str:
    """Amaranth's script, made to stop short of the bitstream unless timing is met."""
    command = "\nwrite_bitstream "
    before, after = script.split(command)
    return f"{before}\n{_TIMING_CHECK}{command}{after}\n"


def with_placement(script: str, seed: int) -> str:
    """Amaranth's script, made to try its hardest, with the placement that `seed` stands for."""
    directive = _PLACEMENTS[(seed - 1) % len(_PLACEMENTS)]
    for command, options in (
        ("phys_opt_design", "-directive AggressiveExplore"),
        ("opt_design", "-directive Explore"),
        ("place_design", f"-directive {directive}\nphys_opt_design -directive AggressiveExplore"),
        ("route_design", "-directive Explore"),
    ):
        before, after = script.split(f"\n{command}\n")
        script = f"{before}\n{command} {options}\n{after}"
    return script


def find_vivado() -> str | None:
    return find_tool("VIVADO", "vivado")


def instructions(directory: Path) -> str:
    return f"on a machine with Vivado, go to {directory} and run `vivado {' '.join(_ARGUMENTS)}`"


def run_vivado(vivado: str, directory: Path, progress: Progress) -> dict[str, float]:
    """Make the bitstream. Returns the worst setup `slack`, in seconds."""
    progress("Running Vivado", None)
    log, slack = directory / "vivado.out", directory / _SLACK_FILE
    slack.unlink(missing_ok=True)
    if not run_logged([vivado, *_ARGUMENTS], log) or not slack.exists():
        said = last_words(log)
        raise (TimingError if _MISSED in said else BuildError)(f"Vivado failed:\n{said}")
    return {"slack": float(slack.read_text()) / 1e9}
