"""`selftest --report`."""

import base64
import html
import re
import socket
from pathlib import Path

import pytest

from doublewell.support.errors import DeviceError
from doublewell_sim import selftest
from tests.host.fake_board import FakeBoard
from tests.sim.commands.calling import run, values

TIMING = """\
| Tool Version : Vivado v.2025.2 (lin64)
| Host         : cold-room running 64-bit Ubuntu
| Command      : report_timing_summary -file /data/private/top_timing.rpt
------------------------------
| Design Timing Summary
| ---------------------
------------------------------

    WNS(ns)      TNS(ns)
      0.312        0.000

------------------------------
| Timing Details

Slack (MET) :             0.312ns  (required time - arrival time)
  Source:                 device/<b>/C
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_holds_the_figures_the_plots_the_versions_and_the_tools_summary():
    build = Path("build/emulator")
    build.mkdir(parents=True)
    (build / "doublewell.json").write_text('{"build_id": "00000001"}')
    (build / "top_timing.rpt").write_text(TIMING)
    (build / "top.log").write_text(f"CRITICAL WARNING: no pins in {Path.cwd()}/top.xdc\n")
    port = "sim://?clock=6e5"
    assert values("selftest", "--port", port, "--loopback", "--report", "first.html")["passed"]

    page = Path("first.html").read_text("utf-8")
    pictures = re.findall('base64,([^"]+)', page)
    assert [base64.b64decode(each)[1:4] for each in pictures] == [b"PNG"] * 3
    text = html.unescape(re.sub('base64,[^"]+', "", page))
    for part in ("θ in a double well", "pure_delay", "numpy", "v.2025.2", "WNS(ns)", "0.312ns"):
        assert part in text
    assert "NOT the build" in text and "no pins in […]/top.xdc" in text and "<b>" not in page
    assert not any(secret in text for secret in ("cold-room", "private", str(Path.cwd())))


def test_a_board_that_cannot_be_reached_gets_a_report_with_no_name_in_it(tmp_path, monkeypatch):
    FakeBoard(tmp_path / "board", monkeypatch)
    said = f"ada@lab-seven.invalid (192.0.2.7) refused {socket.gethostname()}: Permission denied"
    monkeypatch.setenv("FAKE_SSH_FAILS", said)
    result = run("selftest", "--port", "ssh://ada@lab-seven.invalid", "--report", "first.html")
    page = Path("first.html").read_text("utf-8")
    assert result.exit_code and "first.html" in result.stderr and "Permission denied" in page
    assert not re.search(r"ada\b|lab-seven|192\.0", page)


def test_what_was_found_before_a_failure_is_kept_and_no_report_is_overwritten(monkeypatch):
    def unplugged(*_):
        raise DeviceError("it was unplugged")

    monkeypatch.setattr(selftest, "bare_board", unplugged)
    assert run("selftest", "--report", "first.html").exit_code
    page = Path("first.html").read_text("utf-8")
    assert "it was unplugged" in page and "mean and rms" in page
    assert "already exists" in run("selftest", "--report", "first.html").stderr
