"""From a port's name to the port."""

from importlib.metadata import entry_points

from ..support.progress import Progress
from . import ssh
from .ports import Port, SerialPort


def open_port(url: str, progress: Progress) -> Port:
    scheme = url.partition("://")[0] if "://" in url else ""
    if scheme == "ssh":
        return ssh.open_port(url)
    for point in entry_points(group="doublewell.ports", name=scheme):
        port: Port = point.load()(url, progress)
        return port
    return SerialPort(url)
