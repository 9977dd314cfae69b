"""Averages, Crooks' crossing, and results in files."""

import dataclasses
import errno
import math
import os
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest

import doublewell as dw
from doublewell.potentials import harmonic
from doublewell.protocols import crooks, erasure
from doublewell.protocols.results import hdf5 as result_file
from doublewell.protocols.results.averages import CYCLE, Averages
from doublewell.protocols.results.batches import Batch, Collector, RunInfo
from doublewell.protocols.results.files import layout_for, read_batches
from doublewell.protocols.results.result import result_of
from doublewell.protocols.run.campaign import Campaign
from doublewell.recording.growing import FileWriter
from doublewell.recording.journal import JournaledFile
from tests.host.protocols.results import assert_same, full, with_works, zero_on_disk

KEPT = Path(__file__).parents[2] / "formats"
DRAG = dw.Protocol().ramp(1e-3, force=2).step(x1=1)
INFO = RunInfo(DRAG, None, 0.0, 0.5, 1e-5, 0.0, True)


def batch(works):
    rows = np.zeros(len(works), CYCLE)
    rows["work"] = works
    return Batch(rows, 0.0)


def test_an_extension_gets_its_format_or_is_refused(tmp_path):
    full().save(tmp_path / "r.h5")
    assert_same(dw.ProtocolResult.load(tmp_path / "r.h5"), full())
    full().save(tmp_path / "r.csv")
    table = np.genfromtxt(tmp_path / "r.csv", delimiter=",", names=True)
    assert table["work_kT"].tolist() == [0.5, -1.5, 2.5] and table["time_s"][2] == 1.8e9 + 2
    with pytest.raises(dw.SettingError, match=r"cannot be saved as \.mat"):
        full().save(tmp_path / "r.mat")
    with pytest.raises(dw.DataError, match=r"only if it was saved as \.h5"):
        dw.ProtocolResult.load(tmp_path / "r.csv")
    with pytest.raises(dw.DataError, match="holds no results"):
        dw.ProtocolResult.load(KEPT / "recording-v1.h5")
    with pytest.raises(FileExistsError):
        full().save(tmp_path / "r.h5")


def test_a_function_is_stored_as_points(tmp_path):
    protocol = dw.Protocol(potential=harmonic(1), second=lambda x: x**4).ramp(1, blend=1)
    with_works([1, 2], protocol).save(tmp_path / "r.h5")
    x, loaded = np.linspace(-3, 3, 13), dw.ProtocolResult.load(tmp_path / "r.h5").protocol
    assert loaded.energy(x, 0.5) == pytest.approx(protocol.energy(x, 0.5), abs=1e-4)


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    full().save(path := tmp_path / "r.h5")
    with h5py.File(path) as file:
        place = file["sessions/0/cycles"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[place + 7] ^= 1
    path.write_bytes(data)
    with pytest.raises(dw.DataError, match="damaged"):
        dw.ProtocolResult.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(dw.DataError, match="upgrade"):
        dw.ProtocolResult.load(path)


def test_to_xarray_has_coordinates_and_units():
    data = full().to_xarray()
    assert data.work.dims == ("cycle", "t") and data.work.sel(cycle=1, t=0.25) == 8
    assert (data.t.units, data.works.units, data.attrs["lost"]) == ("s", "kT", 2)
    assert data.event_kind.values.tolist() == ["met", "switch down"]
    assert data.attrs["calibration_f0"] == full().calibration.f0


def test_the_averages_cover_cycles_that_are_no_longer_in_memory():
    works, collector = np.random.default_rng(0).normal(1, 1, 1000), Collector(keep=100)
    for part in np.split(works, 20):
        collector.add(batch(part))
    found = result_of(INFO, collector.total(), collector.averages)
    assert (len(found.works), found.cycles) == (100, 1000)
    assert (found.work, found.work.error) == pytest.approx(
        (works.mean(), works.std(ddof=1) / 1000**0.5), rel=0.003
    )
    weights = np.exp(-works)
    expected = weights.mean(), weights.std(ddof=1) / 1000**0.5
    assert (found.jarzynski, found.jarzynski.error) == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("cycles", [2, 5])
def test_three_errors_of_few_cycles_hold_the_truth_as_a_gaussians_do(cycles):
    """Unwidened, they would miss it 410 and 80 times."""
    runs = np.random.default_rng(3).normal(size=(2000, cycles))
    found = (Averages.of(batch(works).rows) for works in runs)
    misses = sum(abs(each.mean("work")) > 3 * each.error("work") for each in found)
    assert misses < 5.4 + 4 * math.sqrt(5.4)


def test_a_sure_erasure_is_compared_with_ln_2():
    result = with_works([0.8, 0.9], erasure(0.01), equilibrium_left=0.5)
    assert result.least_work == pytest.approx(math.log(2)) and "0.6931 kT" in str(result)
    half = dataclasses.replace(result, ended_left=np.array([True, False]))
    assert half.least_work == 0 and "least work" not in str(half)


def gaussian_pair(rng, dissipated, counts=(300, 150)):
    """Works that obey Crooks' theorem with ΔF = 1."""
    return (
        with_works(rng.normal(dissipated + change, math.sqrt(2 * dissipated), count), protocol)
        for change, count, protocol in zip((1, -1), counts, (DRAG, DRAG.reversed()), strict=True)
    )


def test_bennetts_estimate_is_right_within_its_stated_error():
    rng = np.random.default_rng(1)
    found = [crooks(*gaussian_pair(rng, 2)).free_energy for _ in range(200)]
    scores = np.array([(each - 1) / each.error for each in found])
    assert abs(scores.mean()) < 4 / 200**0.5 and scores.std() == pytest.approx(1, abs=4 / 400**0.5)


def test_crooks_says_when_it_cannot_be_trusted():
    forward, backward = gaussian_pair(np.random.default_rng(2), 25)
    with pytest.warns(dw.DoublewellWarning, match="hardly overlap"):
        crooks(forward, backward)
    with pytest.warns(dw.DoublewellWarning, match="reversed"):
        crooks(*[with_works(np.linspace(-1, 1, 50), DRAG)] * 2)
    with pytest.raises(dw.DataError, match="does not hold"):
        crooks(full(), full())


def write(path, works, *, overwrite=False, resume=False):
    with closing(FileWriter(path, layout_for(path), overwrite=overwrite, resume=resume)) as writer:
        writer.add((INFO, batch(works), {}))
    return writer


def works_in(path):
    return [work for _, each in read_batches(path, []) for work in each.rows["work"].tolist()]


@pytest.mark.parametrize("name", ["r.csv", "r.h5"])
def test_an_old_file_stays_until_its_replacement_is_finished(name, tmp_path):
    write(path := tmp_path / name, [1, 2])
    write(path, [], overwrite=True)
    assert works_in(path) == [1, 2] and list(tmp_path.iterdir()) == [path]
    with closing(FileWriter(path, layout_for(path), overwrite=True)) as writer:
        writer.add((INFO, batch([3]), {}))
        writer.flush()
        [beside] = set(tmp_path.iterdir()) - {path}
        assert (works_in(path), works_in(beside)) == ([1, 2], [3]) and "unfinished" in beside.name
    assert works_in(path) == [3] and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    "name",
    [
        "cycles",
        "events",
        "ensemble/x",
        "ensemble/t",
        "totals",
        "protocol/steps",
        "protocol/potential_0",
    ],
)
def test_a_zeroed_array_is_refused(name, tmp_path):
    full().save(path := tmp_path / "r.h5")
    zero_on_disk(path, name)
    with pytest.raises(dw.DataError, match="is damaged"):
        dw.ProtocolResult.load(path)


def test_a_file_is_checked_across_its_commits_and_the_blocks_that_it_is_read_in(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(result_file, "_ROWS_AT_ONCE", 2)
    with closing(
        FileWriter(path := tmp_path / "r.h5", layout_for(path), overwrite=False)
    ) as writer:
        for works in ([1], [], [2, 3, 4], [5]):
            writer.add((INFO, batch(works), {}))
            writer.flush()
    assert works_in(path) == [1, 2, 3, 4, 5]
    with h5py.File(path, "r+") as file:
        file["sessions/0/cycles"].resize((4,))
    with pytest.raises(dw.DataError, match="cycles fails its checksum"):
        Campaign({DRAG: {}}, path, resume=True, overwrite=False)
    full().save(path, overwrite=True)
    assert_same(dw.ProtocolResult.load(path), full())


@pytest.mark.parametrize("name", ["r.csv", "r.h5"])
@pytest.mark.parametrize("option", ["resume", "overwrite"])
def test_a_full_disk_leaves_the_file_as_it_was(name, option, tmp_path, monkeypatch):
    def full_disk(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write(path := tmp_path / name, [1, 2])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_disk)
        assert "the disk is full" in str(write(path, [3], **{option: True}).failure)
    assert works_in(path) == [1, 2] and list(tmp_path.iterdir()) == [path]
    write(path, [4], resume=True)
    assert works_in(path) == [1, 2, 4]


def test_a_table_that_was_cut_in_mid_line_goes_on(tmp_path):
    write(path := tmp_path / "r.csv", [1, 2])
    path.write_bytes(path.read_bytes()[:-9])
    write(path, [3], resume=True)
    assert works_in(path) == [1, 3]


def test_an_archive_that_was_killed_in_mid_commit_goes_on(tmp_path, monkeypatch):
    put, syncs = JournaledFile._put, []

    def killed_after_the_journal(file, at, data):
        if len(syncs) >= 2:
            raise RuntimeError
        put(file, at, data)

    write(path := tmp_path / "r.h5", [1, 2])
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", syncs.append)
        patch.setattr(JournaledFile, "_put", killed_after_the_journal)
        assert isinstance(write(path, [3], resume=True).failure, RuntimeError)
    write(path, [4], resume=True)
    assert dw.ProtocolResult.load(path).works.tolist() == [1, 2, 3, 4]
