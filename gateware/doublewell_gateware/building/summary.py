"""What the tools said of a build, without what they say of the computer."""

import re
from pathlib import Path

from .project import MANIFEST

__all__ = ["build_summary"]

_EXCERPTS = {
    "top_timing.rpt": (
        r"^\| (?:Tool Version|Device|Speed File).*$",
        r"^\| Design Timing Summary$(?s:.*?)(?=^-+\n\| (?:Other Path Groups|Timing Details)|\Z)",
        r"^Slack \((?:VIOLATED|MET)\).*\n(?:  .*\n){1,12}",
    ),
    "top_utilization_place.rpt": (
        r"^\| +Site Type.*$",
        r"^\| (?:Slice LUTs|Slice Registers|Slice +\||Block RAM Tile|DSPs).*$",
    ),
    "top.log": (r"^(?:CRITICAL WARNING|ERROR):.*$",),
    "top.tim": (
        r"^Info: Max frequency.*$",
        r"^Info:\s+(?:TRELLIS_(?:COMB|FF)|MULT18X18D|DP16KD):.*$",
    ),
}
"""Vivado's files, and then nextpnr's."""
_MOST_MATCHES = 12


def build_summary(directory: Path, build_id: str | None) -> str:
    """`build_id` is the device's, if it answered."""
    manifest = _read(directory / MANIFEST)
    if not manifest:
        return "No build was found. Name its directory with --dir."
    parts = [manifest]
    if build_id and f'"{build_id}"' not in manifest:
        parts.insert(0, f"This is NOT the build that the device runs, which is {build_id}.")
    for name, patterns in _EXCERPTS.items():
        text = _read(directory / name)
        found = [re.findall(pattern, text, re.MULTILINE)[:_MOST_MATCHES] for pattern in patterns]
        if lines := [line.rstrip() for matches in found for line in matches]:
            parts.append("\n".join([f"From {name}:", *lines]))
    return "\n\n".join(parts)


def _read(path: Path) -> str:
    return path.read_text("utf-8", "replace").strip() + "\n" if path.is_file() else ""
