"""The smaller ECPIX-5 builds to a bitstream, and would run at a Red Pitaya's clock."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from doublewell.cli.main import cli

pytestmark = pytest.mark.synthesis


def test_the_whole_design_closes_at_125_mhz(tmp_path):
    directory = tmp_path / "l'été à deux"
    result = CliRunner().invoke(
        cli, ["build", "ecpix5-45", f"--dir={directory}", "--json"], catch_exceptions=False
    )
    figures = json.loads(result.stdout)
    assert figures["fmax"] >= figures["asked"] == 125e6 and figures["seed"] == 1
    assert b"LFE5UM5G-45F" in Path(figures["bitstream"]).read_bytes()[:100]
