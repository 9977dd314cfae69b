"""The smaller ECPIX-5 builds to a bitstream, and `build` fails unless that meets its timing."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from doublewell.cli.main import cli

pytestmark = pytest.mark.synthesis


def test_the_whole_design_closes_at_100_mhz(tmp_path):
    directory = tmp_path / "l'été à deux"
    result = CliRunner().invoke(
        cli, ["build", "ecpix5-45", f"--dir={directory}", "--json"], catch_exceptions=False
    )
    figures = json.loads(result.stdout)
    assert figures["fmax"] >= figures["clock"] == 100e6
    assert b"LFE5UM5G-45F" in Path(figures["bitstream"]).read_bytes()[:100]
