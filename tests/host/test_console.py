"""A command goes on to its end, whatever has become of its standard output."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys, click
from doublewell.cli.console import run_to_the_end

@click.command()
def job():
    for _ in range(3):
        click.echo("progress", err=True)
        click.echo("θ = 1")
    open(sys.argv[1], "w").close()

run_to_the_end(lambda: job([]))
"""


def run(saved, **streams):
    return subprocess.run([sys.executable, "-c", SCRIPT, saved], **streams)


def test_a_closed_pipe(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = run(tmp_path / "saved", stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 141 and (tmp_path / "saved").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
def test_a_full_disk(tmp_path):
    with Path("/dev/full").open("w") as full:
        done = run(tmp_path / "saved", stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1 and (tmp_path / "saved").exists()
    assert "could not be printed: No space" in done.stderr and "Traceback" not in done.stderr
