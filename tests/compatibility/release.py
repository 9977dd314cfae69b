"""An earlier release's source, taken from the repository's history."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

FIRST = "8ca9c63"
PACKAGES = ("host", "gateware", "sim")


def unpack(commit, folder):
    """Returns the environment in which Python imports that release in place of this one."""
    root = Path(__file__).parents[2]
    archive = subprocess.run(
        ["git", "archive", commit, *PACKAGES], cwd=root, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(folder / each) for each in PACKAGES)}
