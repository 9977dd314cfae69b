"""The first release's host on today's gateware, and the reverse, over a pseudo-terminal."""

import contextlib
import json
import math
import os
import subprocess
import sys

import pytest

import doublewell as dw
from tests.compatibility import release
from tests.host.link.rig import COMMAND, needs_terminals

pytestmark = [pytest.mark.verify, needs_terminals]

URL = "sim://?clock=4e5&f0=400&seed=4"
JOB = """
import json, sys
import doublewell as dw
with dw.connect(sys.argv[1]) as ctl:
    cal = ctl.calibrate(seconds=6)
    ctl.double_well(1.0)
    well = dw.analyze(ctl.record(12))
    ctl.potential(dw.potentials.harmonic(2))
    stiff = ctl.record(8).x.var() / cal.sigma0**2
    drag = ctl.run(dw.Protocol().step(force=1).hold(0.002), cycles=200).work
    ctl.off()
found = {"f0": cal.f0, "sigma0": cal.sigma0, "gain": cal.gain, "theta": well.theta, "work": drag}
found = {name: [value, value.error] for name, value in found.items()}
print(json.dumps(found | {"stiff": stiff, "host": dw.__file__}))
"""


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return release.unpack(release.FIRST, tmp_path_factory.mktemp("first"))


@contextlib.contextmanager
def emulated(environment):
    command = [*COMMAND, "emulate", URL, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            yield json.loads(process.stdout.readline())["port"]
        finally:
            process.kill()


@pytest.mark.parametrize("old", ["host", "gateware"])
def test_the_main_job_works(old, first):
    host, gateware = (first, os.environ) if old == "host" else (os.environ, first)
    with emulated(gateware) as port:
        done = subprocess.run(
            [sys.executable, "-c", JOB, port], env=host, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert (found["host"] == dw.__file__) == (old == "gateware")
    # A jump of the force by 1 does the work 1/2 on average.
    expected = {"f0": 400, "sigma0": 0.05, "gain": 0.8, "theta": 1, "work": 0.5}
    for name, true in expected.items():
        value, error = found[name]
        assert error < (0.2 if name == "work" else 0.05) * true, name
        assert abs(value - true) < 4.5 * error, name
    scatter = math.sqrt(2 * 10 / (2 * math.pi * 400 * 8))
    sigma0_error = found["sigma0"][1] / 0.05
    assert found["stiff"] == pytest.approx(0.5, rel=4.5 * math.hypot(scatter, 2 * sigma0_error))


def test_a_newer_feature_on_the_first_gateware_says_to_flash_again(first):
    with emulated(first) as port, dw.connect(port) as ctl:
        assert ctl.identity.features == ()
        before = ctl.settings
        with pytest.raises(dw.DeviceError, match="flash it again"):
            ctl.capture(samples=1000)
        assert ctl.settings == before
