"""Wells, barriers and passages of any potential, against the Langevin model's own."""

import numpy as np
import pytest

import doublewell as dw
from doublewell.analysis.statistics.jackknife import Jackknife
from doublewell.analysis.statistics.passages import PassageCounter
from doublewell.potentials import triple_well, washboard
from tests.host.analysis.langevin import F0, simulate
from tests.host.analysis.records import DECIMATION, DT, RATE, SIGMA0, double_well, streamed


def near(found, expected, below):
    assert found.error < below
    return abs(found - expected) < 4 * found.error


def passages(row, bottoms):
    """Each passage's sample and the well that it reaches, counted one sample at a time."""
    well, found = None, []
    for n in np.flatnonzero(np.diff(np.searchsorted(bottoms, row))):
        low, high = sorted(row[n : n + 2])
        [touched] = [k for k, bottom in enumerate(bottoms) if low < bottom <= high]
        if well not in (None, touched):
            found.append((n, touched))
        well = touched
    return found


def in_table(potential, seed):
    def force(x):
        ahead = x + (x - before.pop()) / 2 if before else x
        before.append(x.copy())
        return ahead - (potential(ahead + 1e-4) - potential(ahead - 1e-4)) / 2e-4

    before, rng = [], np.random.default_rng(seed)
    ensemble = simulate(rng, copies=100, radians=600, settle=250, dt=DT, force=force)
    return ensemble, dw.analyze(streamed(rng, ensemble, table=True))


@pytest.mark.parametrize("potential", [triple_well(), washboard()], ids=["triple", "washboard"])
def test_every_well_barrier_and_rate(potential):
    ensemble, found = in_table(potential, 1)
    x = np.linspace(-6, 6, 12_001)
    turns = x[np.flatnonzero(np.diff(np.sign(np.diff(potential(x))))) + 1]
    landscape, heights = found.landscape, potential(turns) - potential(turns[0])
    assert found.wells is None and len(landscape.wells) == len(turns[::2])
    for well, place, height in zip(landscape.wells, turns[::2], heights[::2], strict=True):
        assert near(well.position, place, 0.05)
        assert not height or near(well.energy, height, 0.15)

    seconds = ensemble.x.size / (RATE * DECIMATION)
    reached = [passages(row, turns[::2]) for row in ensemble.x]
    assert found.passage_rate == pytest.approx(sum(map(len, reached)) / seconds, rel=0.01)
    for n, barrier in enumerate(landscape.barriers):
        left, top, right = heights[2 * n : 2 * n + 3]
        assert near(barrier.position, turns[2 * n + 1], 0.05)
        assert near(barrier.from_left, top - left, 0.1)
        assert near(barrier.from_right, top - right, 0.1)
        # In equilibrium as many go each way, so the rates are as the wells' weights.
        balance = barrier.rightward / barrier.leftward
        assert np.log(balance) == pytest.approx(left - right, abs=0.25)
    assert sum(b.passage_rate for b in landscape.barriers) == pytest.approx(found.passage_rate)
    assert len(found.as_dict()["barriers"]) == len(landscape.barriers)
    assert "well 3" in str(found) and "wells" in found.plot().axes[2].get_title()


def test_stays_and_first_passages_in_any_pieces():
    """Stays of 0.1 and 0.3 s in turn on the left, which a start at random leaves after 0.125 s."""
    x = np.repeat(np.tile([-2.0, 2, -2, 2], 50), np.tile([100, 50, 300, 50], 50))
    for pieces in ([x], np.array_split(x, 77)):
        counter = PassageCounter(np.array([-1.0, 1.0]), 1000, Jackknife.of(100), len(x))
        for n, piece in enumerate(pieces):
            counter.add(piece, joined=n > 0)
        assert counter.rate(slice(None)) == pytest.approx(8, rel=0.01)
        assert counter.dwells(0) == pytest.approx([0.3, 0.1] * 49 + [0.3])
        assert counter.dwell(1) == pytest.approx(0.05, rel=0.02)
        assert counter.first_passage_time(0) == pytest.approx(0.125, rel=0.01)
        assert counter.escape_rate(0, rightward=True) == pytest.approx(5, rel=0.02)


def test_stays_that_gaps_cut_short_give_no_first_passage_time():
    rng = np.random.default_rng(2)
    found = dw.analyze(streamed(rng, double_well(rng, x1=2)))
    assert near(found.passage_rate, 176.4, 12)
    assert [well.first_passage_time for well in found.landscape.wells] == [None, None]
    assert near(found.landscape.wells[0].dwell, 1 / 176.4, 1e-3)


def test_a_random_force_on_the_output_is_not_counted_as_switches():
    rng = np.random.default_rng(3)
    record = streamed(rng, double_well(rng, x1=1))
    clean = dw.analyze(record).switch_rate
    record.output[:] += 1.3 * SIGMA0 * rng.standard_normal(len(record))
    found = dw.analyze(record).switch_rate
    assert near(found, dw.theory.rice_rate(1, f0=F0), 25)
    assert found == pytest.approx(clean, rel=0.02)
