"""A resumed run adds new cycles of the same experiment, and forgets nothing."""

import numpy as np
import pytest

import doublewell as dw
from tests.sim.protocols.rig import with_true_parameters

DRAG = dw.Protocol().ramp(2e-3, force=1)


def run(path, cycles, query="seed=1", protocol=DRAG, **options):
    with with_true_parameters(query) as ctl:
        return ctl.run(protocol, cycles=cycles, output=path, resume=True, **options)


@pytest.fixture(params=["r.h5", "r.csv"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize("query", ["seed=1", "bench=ideal&seed=1"])
def test_a_seeded_emulator_does_not_repeat_its_cycles(tmp_path, query):
    run(path := tmp_path / "r.csv", 20, query)
    earlier, later = run(path, 40, query).start_x.reshape(2, 20)
    assert np.std(earlier - later) > 0.5  # √2 for independent ones, give or take 0.22.


def test_other_conditions_are_refused_and_the_file_stays(path):
    run(path, 2)
    before = path.read_bytes()
    for changes, cause in (
        ({"query": "f0=400"}, "another oscillator, with f0 = 1270 Hz"),
        ({"query": "q=20"}, "and Q = 10, where"),
        ({"lockup": 1e-5}, "`lockup` of"),
        ({"equilibration": 0.02}, "`equilibration`, which was the default"),
    ):
        with pytest.raises(dw.DataError, match=cause):
            run(path, 4, **changes)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_the_earlier_warnings_stay(path):
    with with_true_parameters("seed=1") as ctl, pytest.warns(match="this run ends the hyst"):
        ctl.set(hysteresis=0.01)
        first = ctl.run(DRAG, cycles=2, output=path)
    later = run(path, 4)
    assert later.warnings == first.warnings and later.warnings[0].kind == "settings_replaced"
    assert "settings_replaced: this run ends" in str(later)


def test_a_second_run_on_one_file_is_refused(path):
    def intrude(_part):
        with pytest.raises(dw.DoublewellError, match="being written by another run"):
            run(path, 9)

    run(path, 2)
    assert run(path, 3, watch=intrude).cycles == run(path, 3).cycles == 3


def test_an_ensemble_ends_with_its_cycles_and_not_with_their_timeout(tmp_path):
    protocol = dw.Protocol().wait_until(x_above=3.0, timeout=100)
    found = run(path := tmp_path / "r.h5", 12, protocol=protocol, rate=8e3)
    longest = found.durations.max()
    assert 256 / 8e3 < longest <= found.ensemble.t[-1] < 2.1 * longest
    known = np.isfinite(found.ensemble.x).sum(axis=1)
    assert known == pytest.approx(found.durations / found.ensemble.t[1], abs=2)
    np.testing.assert_equal(dw.ProtocolResult.load(path).ensemble.x, found.ensemble.x)


def test_waits_that_outrun_the_link_are_refused_at_the_first_cycle():
    protocol = dw.Protocol()
    for _ in range(140):
        protocol = protocol.wait_until(x_above=-9, timeout=0.01)
    with with_true_parameters("link=4e5") as ctl, pytest.raises(dw.SettingError, match="140 waits"):
        ctl.run(protocol, cycles=10_000)
