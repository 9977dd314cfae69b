"""A results file that has been changed gives the same result, or a message that says why not."""

import dataclasses
import shutil

import h5py
import numpy as np
import pytest

import doublewell as dw
from doublewell.protocols.results.batches import Batch, RunInfo
from doublewell.protocols.run.campaign import Campaign
from doublewell.recording.checksums import crc
from doublewell.support.warning import WarningText
from tests.host.protocols.results import ENGINE, full

SAID = (WarningText("clipped", "input clipped, and so on"), WarningText("misfit", "θ is off"))
ODD = ["text", -1.5, np.nan, [1, 2], np.zeros((2, 2)), h5py.Empty(float)]


def warned():
    return dataclasses.replace(full(), warnings=SAID)


def resumed(path):
    """What a run would start from."""
    with Campaign({ENGINE: {}}, path, resume=True, overwrite=False) as campaign:
        return campaign.collectors[ENGINE].total()


@pytest.mark.parametrize("name", ["r.h5", "r.csv"])
def test_warnings_flags_and_losses_are_in_a_file_of_either_format(name, tmp_path):
    warned().save(path := tmp_path / name)
    found = resumed(path)
    assert [(each.kind, each) for each in found.warnings] == [(each.kind, each) for each in SAID]
    assert (found.flags, found.lost, found.lost_events) == (full().flags, 2, 3)


def test_they_are_printed_after_loading_and_go_to_other_programs(tmp_path):
    warned().save(path := tmp_path / "r.h5")
    loaded = dw.ProtocolResult.load(path)
    assert "clipped: input clipped, and so on" in str(loaded)
    assert loaded.as_dict()["warning_kinds"] == ["clipped", "misfit"]
    assert "misfit" in loaded.to_xarray().attrs["warning_kinds"]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\n\n"),
        lambda text: "\ufeff" + text.replace("\n", "\r\n") + ",,,\r\n",
        lambda text: text.partition("\n#")[0],
        lambda text: text + "# my own remark",
    ],
)
def test_a_table_as_an_editor_leaves_it_is_resumed_whole(change, tmp_path):
    full().save(path := tmp_path / "r.csv")
    path.write_bytes(change(path.read_text()).encode())
    with Campaign({ENGINE: {}}, path, resume=True, overwrite=False) as campaign:
        total = campaign.collectors[ENGINE].total()
        campaign.add(RunInfo(ENGINE, None, 0, 0, 0, 0, True), Batch(total.rows[:1], 0.0))
    assert resumed(path).rows["work"].tolist() == [0.5, -1.5, 2.5, 0.5]


def test_a_table_with_a_nan_names_its_line(tmp_path):
    full().save(path := tmp_path / "r.csv")
    path.write_text(path.read_text().replace("\n-1.5,", "\nnan,"))
    with pytest.raises(dw.DataError, match=r"line 3: its work \(kT\) is nan"):
        resumed(path)


def alterations(file):
    def replace(name, values):
        def alter(file):
            del file[name]
            file[name] = values
            if isinstance(values, np.ndarray):
                file[name].attrs["crc"] = np.uint32(crc(values))

        return alter

    items = [file]
    file.visititems(lambda _name, item: items.append(item))
    for item in items:
        for key in set(item.attrs) - {"crc"}:
            for value in ODD:
                yield lambda file, n=item.name, k=key, v=value: file[n].attrs.create(k, v)
        if isinstance(item, h5py.Dataset):
            own = np.asarray(item[()])
            shapes = [own.reshape(-1)[:0], own.reshape(-1)[:1], np.stack([own, own])]
            for value in (*ODD, "[]", '{"a": 1}', *(shapes if item.dtype != object else ())):
                yield replace(item.name, value)


def test_any_attribute_or_array_of_another_kind_loads_or_is_refused(tmp_path):
    warned().save(clean := tmp_path / "clean.h5")
    with h5py.File(clean) as file:
        changes, refused = list(alterations(file)), 0
    for alter in changes:
        with h5py.File(path := shutil.copy(clean, tmp_path / "r.h5"), "r+") as file:
            alter(file)
        try:
            assert str(dw.ProtocolResult.load(path)).startswith("3 cycles")
        except dw.DataError:
            refused += 1
    assert refused > 0.8 * len(changes) > 150


def test_a_small_file_cannot_ask_for_much_memory(tmp_path):
    full().save(path := tmp_path / "r.h5")
    with h5py.File(path, "r+") as file:
        del file["sessions/0/ensemble/t"]
        file.create_dataset("sessions/0/ensemble/t", data=np.zeros(10**6), compression="gzip")
    with pytest.raises(dw.DataError, match="far larger than the file"):
        dw.ProtocolResult.load(path)
