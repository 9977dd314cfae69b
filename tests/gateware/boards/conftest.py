"""The commands, run on a board's real platform with a tiny design and stand-ins for the tools."""

import json
from dataclasses import replace

import pytest
from amaranth import Elaboratable, Module, Signal
from click.testing import CliRunner

from doublewell.cli.main import cli
from doublewell_gateware import boards
from doublewell_gateware.shell.pins import drive
from tests.host.fake_board import FakeBoard


class Tiny(Elaboratable):
    """Depends on every choice, as the real design does, and elaborates at once."""

    def __init__(self, variant):
        self._variant = variant

    def elaborate(self, platform):
        m = Module()
        choices = Signal(2048)
        m.d.comb += choices.eq(int.from_bytes(repr(self._variant).encode()))
        drive(m, "tx", platform.request("uart", dir="-").tx, choices.xor())
        return m


@pytest.fixture
def machine(tmp_path, monkeypatch):
    tiny = {name: replace(board, top=Tiny) for name, board in boards.all_boards().items()}
    monkeypatch.setattr(boards, "all_boards", lambda: tiny)
    for variable in ("VIVADO", "OPENFPGALOADER", "DOUBLEWELL_PORT"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.chdir(tmp_path)
    return FakeBoard(tmp_path / "board", monkeypatch)


@pytest.fixture
def succeeds(machine):
    def run(*arguments):
        result = CliRunner().invoke(cli, [*arguments, "--json"], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return run


@pytest.fixture
def fails(machine):
    def run(*arguments):
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        assert result.exit_code != 0 and not result.stdout
        return result.stderr

    return run
