import os
import signal
import sys

import pytest

# A shell starts its background jobs deaf to Ctrl-C, and the commands under test would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
# So does `nohup`, to a closed terminal.
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

# The emulator's default clock is four times as costly. A test that needs it asks for `usual_clock`.
os.environ["DOUBLEWELL_CLOCK"] = "realtime"


@pytest.fixture(autouse=True)
def closed_figures():
    """Pyplot keeps each figure, and warns at the twenty-first."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def usual_clock(monkeypatch):
    monkeypatch.delenv("DOUBLEWELL_CLOCK")
