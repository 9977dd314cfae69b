"""From a port's name to the port."""

import os
from importlib.metadata import entry_points

from ..support.progress import Progress
from . import ssh
from .ports import Port, SerialPort

CLOCK_VARIABLE = "DOUBLEWELL_CLOCK"
"""The emulator's `clock`, where its address gives none."""
REAL_TIME = "realtime"


def prefer_real_time() -> None:
    """For a program that runs an emulator in step with the wall clock."""
    os.environ.setdefault(CLOCK_VARIABLE, REAL_TIME)


def open_port(url: str, progress: Progress) -> Port:
    scheme = url.partition("://")[0] if "://" in url else ""
    if scheme == "ssh":
        return ssh.open_port(url)
    for point in entry_points(group="doublewell.ports", name=scheme):
        port: Port = point.load()(url, progress)
        return port
    return SerialPort(url)
