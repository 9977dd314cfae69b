"""Writes the pages that derive from the code. `make docs` runs it, and a test checks them."""

from . import commands, equilibrium, wire_protocol

PAGES = {
    "commands.md": commands.page,
    "equilibrium.md": equilibrium.page,
    "wire-protocol.md": wire_protocol.page,
}
