"""`doublewell panel`: the live window."""

import click

from ..errors import DoublewellError
from ..extras import require_extra
from ..options import port_option
from ..progress import terminal_progress

_EXAMPLES = """\b
Examples:
  doublewell panel
  doublewell panel --port "sim://?q=30"
  doublewell panel --port /dev/ttyUSB1 --calibration cantilever.json
"""


@click.command("panel", epilog=_EXAMPLES)
@port_option
@click.option("--calibration", type=click.Path(), help="A saved calibration to start with.")
def panel_command(port: str, calibration: str | None) -> None:
    """Watch and tune the experiment in a live window.

    Neither opening nor closing it changes a setting or the output.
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

    known = None if calibration is None else Calibration.load(calibration)
    start_qt()
    with terminal_progress() as progress:
        controller = connect(port, progress=progress)
    with controller:
        from ..panel.app import run

        controller.calibration = known
        run(controller, port)
