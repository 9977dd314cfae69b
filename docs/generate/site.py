"""Builds the manual into `build/manual`: `python -m docs.generate.site`."""

import logging
import sys
from logging.handlers import BufferingHandler

from zensical.main import cli

from .gather import ROOT, gather


def build():
    """Build the site. Returns what mkdocstrings found wrong, which Zensical does not report."""
    gather(ROOT / "build" / "pages")
    complaints = BufferingHandler(capacity=sys.maxsize)
    complaints.setLevel(logging.WARNING)
    logging.getLogger("mkdocs").addHandler(complaints)
    cli(["build", "--clean", "--config-file", str(ROOT / "zensical.toml")], standalone_mode=False)
    return [record.getMessage() for record in complaints.buffer]


if __name__ == "__main__":
    sys.exit("\n".join(build()) or None)
