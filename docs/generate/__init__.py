"""Writes the pages that derive from the code. `make docs` runs it, and a test checks them."""

from . import commands, wire_protocol

PAGES = {"commands.md": commands.page, "wire-protocol.md": wire_protocol.page}
