"""A new user's first hour: an empty environment, outside the checkout, with no compiler."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
pytestmark = [pytest.mark.verify, pytest.mark.skipif(os.name != "posix", reason="uses bin/")]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_pip_alone_gives_a_working_demo(source, tmp_path):
    scripts = tmp_path / "my environment" / "bin"
    call(sys.executable, "-m", "venv", scripts.parent)
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    call(scripts / "python", "-m", "pip", "install", requirement)

    environment = {"PATH": str(scripts), "HOME": str(Path.home())}
    bare = {"cwd": tmp_path, "env": environment | {"DOUBLEWELL_CACHE": str(tmp_path / "cache é")}}

    def doublewell(*arguments):
        return json.loads(call(scripts / "doublewell", *arguments, "--json", **bare))

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(doublewell, ["info", "info"])
    assert first["build_id"] == second["build_id"]
    assert all(abs(well["true_theta"] - 1) < 0.01 for well in doublewell("demo")["wells"])
    assert (tmp_path / "doublewell-demo" / "demo.png").exists()

    assert len(list(scripts.parent.glob("lib/*/site-packages/doublewell*/py.typed"))) == 3
    panel = subprocess.run(
        [scripts / "doublewell", "panel"], capture_output=True, text=True, **bare
    )
    assert 'pip install ".[panel]"' in panel.stderr
