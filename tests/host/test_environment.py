"""An environment's values, and what linear theory makes of it."""

import math

import pytest

import doublewell as dw
from doublewell.protocols.protocol import surrounded
from doublewell.protocols.results.protocol_table import fingerprint
from doublewell.tuning.environment.linear import HarmonicWell
from tests.reference.environments import CASES, EVERYTHING, F0, coloured, delayed


def well(environment, q=10):
    return HarmonicWell(environment.reduced(F0, q), 1 / q)


@pytest.mark.parametrize("name", CASES)
def test_the_spread_of_v_is_that_of_the_formulas(name):
    environment, theta = CASES[name]()
    assert well(environment).spread.v ** 2 == pytest.approx(theta, rel=2e-3)


def test_coloured_noise_spreads_x_more_than_v():
    assert well(coloured(0.5, 1)[0]).spread.x ** 2 == pytest.approx(2.3095, rel=2e-3)


@pytest.mark.parametrize(
    ("periods", "q", "low", "high"),
    [(0, 10, -math.inf, 1), (0.75, 1000, -0.556, 1e-3), (49.25, 1e5, -1e-5, 1.005e-2)],
)
def test_a_delayed_force_runs_away_once_it_outweighs_the_drag(periods, q, low, high):
    """The far limits are where the swing has been tuned into step with the delay."""
    found = well(dw.Environment(delay_gain=1e-6, delay=periods / F0), q)
    assert (-found.gain_limit(-1), found.gain_limit(1)) == pytest.approx((low, high), rel=0.02)


def test_the_memory_grows_as_a_runaway_nears():
    """To first order the gain takes its own size from the drag, and the delay slows that."""
    memory = well(delayed(0.0009, 0.75)[0], q=1000).memory
    assert memory == pytest.approx(8 / (0.001 - 0.0009), rel=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"coupling": -0.1}, "coupling must be from 0 to 10"),
        ({"ghost_q": 0}, "ghost_q must be from 0.1"),
        ({"ghost_temperature": None}, "must be a number"),
        ({"delay_gain": math.nan}, "delay_gain must be"),
        ({"noise_rms": 1}, "needs a `correlation_time`"),
    ],
)
def test_a_bad_value_is_refused_with_its_range(values, message):
    with pytest.raises(dw.SettingError, match=message):
        dw.Environment(**values)


def test_a_protocol_takes_what_it_does_not_move_itself():
    held, moved = dw.Protocol().hold(1), dw.Protocol().ramp(1, coupling=0.5)
    assert held.within(EVERYTHING).environment == EVERYTHING
    arrays = moved.within(EVERYTHING).arrays()
    assert (arrays["coupling"].tolist(), arrays["ghost_temperature"].tolist()) == ([0, 0.5], [2, 2])
    assert moved.within(EVERYTHING).reversed().environment.ghost_f0 == 1000
    untied = held.within(dw.Environment(ghost_f0=900, ghost_temperature=3))
    assert not surrounded(untied) and fingerprint(untied) == fingerprint(held)
    others = (dw.Environment(), dw.Environment(ghost_q=5), EVERYTHING)
    assert len({fingerprint(moved.within(each)) for each in others}) == 3


def test_a_table_can_move_the_ghosts_controls(tmp_path):
    (path := tmp_path / "p.csv").write_text("t (ms),coupling,Ghost temperature\n0,0,1\n2,0.3,4\n")
    arrays = dw.Protocol.from_file(path).arrays()
    assert (arrays["coupling"][1], arrays["ghost_temperature"][1]) == (0.3, 4)
