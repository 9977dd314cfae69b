"""`doublewell panel`: the live window."""

import click

from ..support.errors import DoublewellError
from ..support.extras import require_extra
from ..support.options import port_option
from ..support.progress import terminal_progress
from .check import track_option

_EXAMPLES = """\b
Examples:
  doublewell panel
  doublewell panel --port "sim://?q=30"
  doublewell panel --port /dev/ttyUSB1 --calibration cantilever.json
"""


@click.command("panel", epilog=_EXAMPLES)
@port_option
@click.option("--calibration", type=click.Path(), help="A saved calibration to start with.")
@track_option
def panel_command(port: str, calibration: str | None, track: bool) -> None:
    """Watch and tune the experiment in a live window.

    Opening it makes no potential, and closing it ends none. Once it has a calibration it follows
    drift, and so keeps the wells where they are in σ0. On sim:// it takes clock=realtime, unless
    the address gives a clock.
    """
    require_extra("panel", "PySide6", "pyqtgraph")
    try:
        from ..panel.display import start_qt
    except ImportError as error:
        raise DoublewellError(
            f"Qt cannot load: {error}. On Debian or Ubuntu, install libegl1, libgl1, "
            "libglib2.0-0, libdbus-1-3, libfontconfig1 and libxkbcommon0."
        ) from error
    from .. import Calibration, connect
    from ..link.opening import prefer_real_time

    known = None if calibration is None else Calibration.load(calibration)
    start_qt()
    prefer_real_time()
    with terminal_progress() as progress:
        controller = connect(port, progress=progress)
    with controller:
        from ..panel.app import run

        controller.calibration = known
        run(controller, port, track=track)
