from dataclasses import replace

import h5py
import numpy as np
import pytest

from doublewell.recording import (
    RecordingWriter,
    concatenate,
    is_recording,
    load,
    read_blocks,
    stored,
)
from doublewell.recording.recording import BLOCK_SAMPLES, MARK
from doublewell.support.errors import DataError, SettingError
from tests.host.recording.samples import EVENTS, SETTINGS, assert_same, block, described


@pytest.fixture
def path(tmp_path):
    return tmp_path / "essai à 20 °C; $(night).h5"


@pytest.fixture
def saved(path):
    described().save(path)
    return path


def test_save_then_load_changes_nothing(saved):
    loaded = load(saved)
    assert_same(loaded, described())
    assert list(map(type, loaded.settings.values()))[:5] == list(map(type, SETTINGS.values()))
    assert loaded.calibration.f0.error == 0.8
    assert is_recording(saved) and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("empty", [block(0, 0), block(5, 8, lost=[5, 6, 7])])
def test_a_recording_without_samples(path, empty):
    empty.save(path)
    assert_same(load(path), empty)
    assert empty.runs() == [] and "0 at 50 kS/s" in repr(empty)


def test_the_file_explains_itself_to_plain_h5py(saved):
    with h5py.File(saved) as file:
        assert [file[name].attrs["units"] for name in ("x", "v", "output")] == ["V", "V/s", "V"]
        np.testing.assert_array_equal(file["index"][:] / file.attrs["rate"], described().t)
        assert file["gaps"][:].tolist() == [(10, 2), (50, 1), (199, 1)]
        assert file["settings"].attrs["x0"] == 0.01
        assert file["calibration"].attrs["f0_unit"] == "Hz"
        assert list(file.attrs["flags"]) == ["input_clipped", "samples_lost"]


def test_blocks_accumulate_with_their_gaps_flags_and_marks(path):
    blocks = [  # At 10 S/s, each is committed alone.
        block(0, 10, lost=[0, 8, 9], rate=10, settings={"x0": 1.0}),
        block(10, 20, lost=range(10, 20), rate=10, flags=frozenset({"samples_lost"})),
        block(20, 30, lost=[20], rate=10, marks=np.array([(2.5, 0, 0)], MARK)),
        block(35, 45, lost=[44], rate=10, marks=np.array([(4.0, 0, 1)], MARK)),
    ]
    with RecordingWriter(path) as writer:
        for part in blocks:
            writer.append(part)
    loaded = load(path)
    assert_same(loaded, concatenate(blocks))
    assert (len(loaded), loaded.lost, loaded.settings) == (25, 20, {"x0": 1.0})
    assert loaded.flags == {"samples_lost"} and loaded.marks["t"].tolist() == [2.5, 4.0]
    with h5py.File(path) as file:
        assert file["gaps"][:].tolist() == loaded.gaps == [(0, 1), (8, 13), (30, 5), (44, 1)]


def test_a_long_recording_in_parts(path, monkeypatch):
    marks = np.array([(0.5, 0, 0), (1.5, 0, 1), (6.0, 1, 0)], MARK)
    whole = block(0, 300_000, lost=[60_000, BLOCK_SAMPLES + 1], marks=marks)
    whole.save(path)
    monkeypatch.setattr(stored, "MAX_SAMPLES", BLOCK_SAMPLES)
    with pytest.raises(DataError, match=r"over the limit .* between=.*read_blocks"):
        load(path)
    assert_same(concatenate(read_blocks(path)), whole)
    assert_same(load(path, between=(1, 2)), block(50_000, 100_000, lost=[60_000], marks=marks[1:2]))
    assert load(path, between=(5.9, np.inf)).stop == 300_000
    for wrong in [(2, 1), (7, 8), (0, np.nan), (0, "1"), 3]:
        with pytest.raises(SettingError, match="between"):
            load(path, between=wrong)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (block(5, 20), "in order"),
        (block(10, 20, rate=1.0), "the rate changes"),
        (replace(block(10, 20), x=np.zeros(3)), "same length"),
        (replace(block(10, 20), stop=15), "index must rise"),
    ],
)
def test_a_block_that_does_not_follow_is_refused_and_the_rest_kept(path, wrong, message):
    with pytest.raises(DataError, match=message), RecordingWriter(path) as writer:
        writer.append(block(0, 10))
        writer.append(wrong)
    assert_same(load(path), block(0, 10))


def test_nothing_is_overwritten_unasked_or_for_nothing(saved):
    for write in (block(0, 1).save, RecordingWriter):
        with pytest.raises(FileExistsError, match="overwrite=True"):
            write(saved)
    RecordingWriter(saved, overwrite=True).close()
    with pytest.raises(DataError, match=r"settings\['table'\] cannot be saved"):
        block(0, 1, settings={"table": [1j]}).save(saved, overwrite=True)
    assert_same(load(saved), described())
    block(0, 1).save(saved, overwrite=True)
    assert len(load(saved)) == 1 and list(saved.parent.iterdir()) == [saved]


def replaced(name, value):
    def change(file):
        del file[name]
        file[name] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.update(version=3), "newer doublewell .* upgrade"),
        (lambda file: file.attrs.pop("format"), "not a doublewell recording"),
        (lambda file: file.attrs.update(rate=0.0), "rate must be positive"),
        (lambda file: file.attrs.update(stop="soon"), "its stop is 'soon'"),
        (lambda file: file.pop("v"), "it has no 'v'"),
        (lambda file: file["x"].resize((10**12,)), "values that the file does not hold"),
        (lambda file: file["x"].resize((5,)), "differ in length"),
        (lambda file: file["calibration"].attrs.update(q=-1.0), "q must be positive"),
        (replaced("index", np.zeros(186, int)), "index fails its checksum"),
        (lambda file: file.attrs.update(start=100), "index must rise"),
        (lambda file: file.attrs.update(sampling="often"), "sampling must be one of"),
        (lambda file: file["checksums"].resize((0,)), "checksums do not cover"),
        (lambda file: file["marks"].resize((1,)), "marks fail their checksum"),
        (lambda file: file["events"].__setitem__((1, "t"), 0.0), "events fails its checksum"),
        (replaced("x", np.zeros((186, 2))), "has shape"),
        (replaced("x", h5py.ExternalLink("other.h5", "x")), "links are not followed"),
        (replaced("settings", h5py.SoftLink("/identity")), "links are not followed"),
    ],
)
def test_altered_files_are_refused(saved, change, message):
    with h5py.File(saved, "r+") as file:
        change(file)
    with pytest.raises(DataError, match=message):
        load(saved)


def test_empty_cut_off_foreign_and_missing_files(saved):
    whole = saved.read_bytes()
    for content, message in [
        (b"", "is empty"),
        (whole[:4], "cut off"),
        (whole[: len(whole) * 9 // 10], "cut off"),
        (b"t,x\n0,1\n", "not a doublewell recording"),
    ]:
        saved.write_bytes(content)
        assert not is_recording(saved)
        with pytest.raises(DataError, match=message):
            load(saved)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        load(saved.with_name("other.h5"))


def test_it_prints_and_plots():
    recording = described()
    for text in (repr(recording), recording._repr_html_()):
        assert "186 at 50 kS/s (3.8 ms)" in text and "4 in 3 gaps" in text
    long = block(0, 500_003, lost=[300_000])
    long.x[123_457] = 9.0
    figure = long.plot()
    drawn = figure.axes[0].lines[0].get_ydata()
    assert np.nanmax(drawn) == 9.0 and np.isnan(drawn).sum() == 1 and len(drawn) < 250_000
    assert [axes.get_ylabel() for axes in figure.axes] == ["x (V)", "v (V/s)", "output (V)"]


@pytest.mark.parametrize("name", ["index", "x", "v", "output"])
@pytest.mark.parametrize("size", [1, 8 << 14])
def test_a_zeroed_byte_or_chunk_is_found_and_the_rest_can_be_read(path, name, size):
    block(0, 100_000).save(path)
    with h5py.File(path) as file:
        offset = file[name].id.get_chunk_info(3).byte_offset
    content = bytearray(path.read_bytes())
    offset += np.flatnonzero(content[offset : offset + 64])[0] * (size == 1)
    content[offset : offset + size] = bytes(size)
    path.write_bytes(content)
    for read in (load, lambda path: list(read_blocks(path))):
        with pytest.raises(DataError, match=rf"{name} fails its checksum from 0.983 s to 1.311 s"):
            read(path)
    assert_same(load(path, between=(0, 0.983)), block(0, 49_150))
    assert_same(load(path, between=(1.311, 2)), block(65_550, 100_000))


def test_a_part_has_its_own_events_and_the_settings_of_its_start(saved):
    part = load(saved, between=(1.5e-3, 2.5e-3))
    assert part.events == EVENTS[1:2]
    assert part.settings == described().settings | {"x0": 0.02, "mode": "table σ"}


def test_an_extension_that_names_another_format_is_refused(tmp_path):
    for write, name in [(described().save, "a.csv"), (described().to_csv, "a.mat")]:
        with pytest.raises(SettingError, match="cannot be saved as"):
            write(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_bursts_are_joined_with_gaps_and_what_changed_between_them():
    first = block(-2, 8, rate=10, sampling="burst", settings={"x0": 0.0, "v1": 0.1})
    second = replace(first, settings={"x0": 0.0, "v1": 0.2}, marks=np.array([(0.0, 0, 0)], MARK))
    joined = concatenate([first, first, second])
    assert joined.runs() == [slice(0, 10), slice(10, 20), slice(20, 30)]
    assert joined.events == ((1.9, "settings", {"v1": 0.2}),)
    assert joined.marks["t"] == pytest.approx([joined.t[22]])
