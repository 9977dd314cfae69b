import gc
import os
from contextlib import ExitStack

import pytest

import doublewell as dw
from doublewell.panel.app import open_panel
from doublewell_sim.truth import use_true_parameters
from tests.host.panel.user import User

os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.fixture
def panel(qtbot, monkeypatch):
    """Opens a panel on an emulator, which `prepare` may set up first, and returns its `User`.

    Tracking is off unless asked for, since it moves the settings that tests compare.
    """
    with ExitStack() as stack:

        def opened(query="", *, calibrated=False, prepare=None, port=None, track=False):
            port = port or f"sim://?clock=1e6&seed=1{query}"
            ctl = stack.enter_context(dw.connect(port))
            if calibrated:
                use_true_parameters(ctl)
            if prepare:
                prepare(ctl)
            window = stack.enter_context(open_panel(ctl, port, track=track))
            qtbot.addWidget(window)
            user = User(qtbot, monkeypatch, window, ctl)
            user.until(lambda: window.state and window.history.received)
            return user

        yield opened
    gc.collect()  # Qt's objects must not be left for a later test's threads to free.
