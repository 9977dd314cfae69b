"""The ECPIX-5 builds to a bitstream, and `build` fails unless that meets its timing."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from doublewell_gateware.commands import build

pytestmark = pytest.mark.synthesis


@pytest.mark.parametrize("size", [45, 85])
def test_the_whole_design_closes_at_100_mhz(size, tmp_path):
    directory = tmp_path / "l'été à deux"
    result = CliRunner().invoke(
        build, [f"ecpix5-{size}", f"--dir={directory}", "--json"], catch_exceptions=False
    )
    figures = json.loads(result.stdout)
    assert figures["fmax"] >= figures["clock"] == 100e6
    assert f"LFE5UM5G-{size}F".encode() in Path(figures["bitstream"]).read_bytes()[:100]
