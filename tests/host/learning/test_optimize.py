"""The search on the twin: its families, its losses, its limits and its checkpoint."""

import dataclasses
import json
import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import doublewell as dw
from doublewell import protocols
from doublewell.protocols import PiecewiseLinear, final_energy, mean_work, optimize
from tests.host.recording.samples import CALIBRATION
from tests.sim.protocols import steady
from tests.sim.protocols.rig import agrees

F0, Q = 1 / math.tau, 7
TWIN = {"f0": F0, "q": Q}


def via(parameters):
    """Half a period at one level, on the way from 0 to 4."""
    return dw.Protocol().step(force=parameters[0]).hold(math.pi).step(force=4)


def stillest_level():
    """The level after which the noiseless swing is least, and its energy."""
    w = math.sqrt(1 - 1 / (4 * Q**2))
    decay = math.exp(-math.pi / (2 * Q))
    x = 1 - decay * (math.cos(w * math.pi) + math.sin(w * math.pi) / (2 * Q * w))
    v = decay * math.sin(w * math.pi) / w
    level = 4 * x / (x**2 + v**2)
    return level, ((level * x - 4) ** 2 + (level * v) ** 2) / 2


def search(**options):
    usual = TWIN | {"cycles": 400, "generations": 15, "seed": 1, "bounds": (-1, 6)}
    given = {"build": via, "start": [0.0], "loss": final_energy} | usual | options
    return optimize(**{name: value for name, value in given.items() if value is not None})


def test_it_finds_the_level_that_leaves_no_swing_and_reports_fresh_cycles():
    chose = []

    def loss(result):
        chose.append(result.start_v[0])
        return float(final_energy(result))

    best, (level, left) = search(loss=loss), stillest_level()
    assert best.parameters[0] == pytest.approx(level, abs=0.1)
    assert agrees(best.loss, 1 + left, most=0.03) and agrees(best.start_loss, 9, most=0.4)
    assert best.loss.error == pytest.approx(final_energy(best.result).error, rel=0.6)
    population = 8
    generations = np.reshape(chose[-22 - 15 * population : -22], (15, population))
    assert (generations[:, 0] == generations.T).all(), "candidates share their random numbers"
    assert len({*generations[:, 0], best.result.start_v[0]}) == 16
    assert "ideal twin" in str(best) and best.plot().axes and len(best.history) == 15


def test_a_seed_gives_one_search_on_any_executor():
    with ThreadPoolExecutor(1) as one:
        assert search(generations=3).loss == search(generations=3, cluster=one).loss


@pytest.mark.verify
def test_a_dask_cluster_takes_the_candidates():
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        found = search(generations=3, loss=lambda r: r.work, cluster=cluster.scheduler_address)
    assert found.loss == search(generations=3, loss=mean_work).loss


def test_what_is_refused_or_has_no_loss_is_never_scored():
    def picky(parameters):
        if parameters[0] > 1.5:
            raise dw.SettingError("too high")
        return via(parameters)

    def loss(result):
        level = result.protocol.arrays()["force"][1]
        assert level <= 1.5
        return math.nan if level < -0.2 else final_energy(result)

    best = search(build=picky, loss=loss)
    assert 1.3 < best.parameters[0] <= 1.5 and best.history["rejected"].sum()
    with pytest.raises(dw.DataError, match=r"every candidate is rejected.*its loss is inf"):
        search(loss=lambda r: math.inf if r.protocol.arrays()["force"][1] else 1.0)


def test_a_calibration_keeps_it_within_the_output_and_the_loops_speed():
    known = dataclasses.replace(CALIBRATION, sigma0=dw.Estimate(0.01, 0, "V"))
    known = known.with_values({"gain": dw.Estimate(0.06, 0), "delay": dw.Estimate(2e-6, 0, "s")})
    most, bench = 0.06 * known.output_range / 0.01, {"calibration": known, "cycles": 400, "seed": 1}
    moves = protocols.translation_family(0.15 / known.f0, 3, limit=20, knots=2)
    best = optimize(moves, moves.start, mean_work, generations=20, **bench)
    assert 0.9 * most < np.abs(best.parameters).max() < most
    fine = protocols.translation_family(0.15 / known.f0, 3, knots=90)
    with pytest.raises(dw.SettingError, match="this loop follows none under"):
        optimize(fine, fine.start, mean_work, **bench)


def test_it_goes_on_after_an_interruption_but_not_as_another_search(tmp_path):
    def stop(stage, fraction):
        if fraction and fraction > 0.5:
            raise KeyboardInterrupt

    file = {"checkpoint": tmp_path / "search.json"}
    with pytest.raises(KeyboardInterrupt) as stopped:
        search(progress=stop, **file)
    assert "resume=True" in stopped.value.__notes__[0]
    kept = json.loads(file["checkpoint"].read_text("utf-8"))["content"]["stages"]["twin"]["history"]
    with pytest.raises(FileExistsError):
        search(**file)
    for other, cause in (({"start": [1]}, "start differed"), ({"loss": mean_work}, "had a loss")):
        with pytest.raises(dw.DataError, match=cause):
            search(resume=True, **file | other)
    best = search(resume=True, seed=None, **file)
    assert best.history[:8].tolist() == list(map(tuple, kept)) and len(best.history) == 15
    assert best.parameters[0] == pytest.approx(stillest_level()[0], abs=0.1)


def test_the_kept_checkpoint_is_resumed_and_a_damaged_one_is_refused(tmp_path):
    kept = Path(shutil.copy(Path(__file__).parents[2] / "formats/search-v1.json", tmp_path))
    assert len(search(checkpoint=kept, resume=True).history) == 15
    kept.write_text(kept.read_text("utf-8").replace('"factor"', '"other"'), "utf-8")
    with pytest.raises(dw.DataError, match="is damaged"):
        search(checkpoint=kept, resume=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": [9]}, "parameter 0 starts at 9"),
        ({"start": []}, "1 to 200 numbers"),
        ({"bounds": ([0, 0], 3)}, "as many as there are in start"),
        ({"calibration": CALIBRATION}, "give one of these"),
        ({"q": None}, "give f0 and q"),
        ({"cycles": 3}, "cycles must be from 40"),
        ({"loss": lambda result: result.works}, "loss must give one number"),
        ({"resume": True}, "name it with `checkpoint`"),
        ({"f0": None, "q": None, "controller": "sim://"}, "what `connect` gives"),
    ],
)
def test_bad_input_is_refused_at_once(options, message):
    with pytest.raises(dw.SettingError, match=message):
        search(**options)


def test_a_family_frees_some_controls_and_keeps_the_others(tmp_path):
    guess = dw.Protocol(x1=2).ramp(0.3, force=1).step(force=-1).ramp(0.7, x1=4)
    family = PiecewiseLinear(guess, knots=3, rest=2, x1=(0, 3.5))
    assert family.start == pytest.approx([2, 2 + 2 * 2 / 7, 3.5])
    arrays = (made := family([1, 3, 0])).arrays()
    assert arrays["t"] == pytest.approx([0, 0, 0.3, 0.3, 0.5, 1, 1, 3])
    assert arrays["x1"] == pytest.approx([2, 1, 2.2, 2.2, 3, 0, 4, 4])
    assert arrays["force"].tolist() == [0, 0, 1, -1, -1, -1, -1, -1]
    made.to_csv(tmp_path / "made.csv")
    read = dw.Protocol.from_file(tmp_path / "made.csv").arrays()
    assert all(read[name] == pytest.approx(values) for name, values in arrays.items())


def test_the_plain_ramps_have_the_published_losses():
    ramps = dw.Protocol(x1=5).ramp(math.pi, x1=0).step(x0=8).ramp(math.pi, x1=5).step(x0=0)
    ramps = ramps.hold(math.tau)
    rested = protocols.erasure_loss(dw.simulate(ramps, cycles=20_000, seed=1, **TWIN))
    assert agrees(rested, 0.095, 0.001, most=0.003)
    chain = dw.simulate(protocols.either_way(ramps), continuous=True, seed=1, **TWIN)
    failures = steady.CHAIN_FAILURES
    assert agrees(protocols.failure_rate(chain), failures, failures.error, most=0.01)


def test_a_final_energy_counts_from_the_bottom_of_any_potential():
    held = dw.Protocol(force=2, potential=lambda x: 2 * x**2 + 7).hold(0.1)
    assert agrees(final_energy(dw.simulate(held, cycles=3000, seed=1, **TWIN)), 1, most=0.03)
