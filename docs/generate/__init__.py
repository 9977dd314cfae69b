"""Writes the pages that derive from the code. `make docs` runs it, and a test checks them."""

from . import commands, equilibrium, readme, warning_list, wire_protocol

PAGES = {
    "commands.md": commands.page,
    "equilibrium.md": equilibrium.page,
    "warnings.md": warning_list.page,
    "../README.md": readme.page,
    "wire-protocol.md": wire_protocol.page,
}
