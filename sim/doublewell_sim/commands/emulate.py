"""`doublewell emulate`."""

import click

from doublewell.support.options import json_option, report


@click.command(
    "emulate",
    epilog="""\b
Examples:
  doublewell emulate
  doublewell emulate 'sim://?q=100&seed=3'
  doublewell info --port /dev/pts/3      from another terminal, with the path that was printed
""",
)
@click.argument("url", default="sim://")
@json_option
def emulate(url: str, as_json: bool) -> None:
    """Serve the emulator on a pseudo-terminal, for any serial client.

    Prints the terminal's path, then runs in step with the wall clock until Ctrl-C. To keep up,
    it takes clock=realtime unless URL gives a clock.
    """
    import signal
    import threading

    from doublewell.link.opening import prefer_real_time
    from doublewell.support.errors import SettingError
    from doublewell.support.progress import terminal_progress

    from ..emulator.terminal import PseudoTerminal
    from ..port import open_port

    if not url.startswith("sim://"):
        raise SettingError(f"{url!r} is not of the form sim://?f0=1270&q=10")
    prefer_real_time()
    with terminal_progress() as progress:
        port = open_port(url, progress)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with PseudoTerminal(port.machine) as terminal:
        report({"port": terminal.path, "simulated": True}, terminal.path, as_json=as_json)
        click.echo("A simulated device is on that port. Ctrl-C stops it.", err=True)
        terminal.serve(stop)
