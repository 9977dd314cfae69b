import errno
import json
from pathlib import Path

import pytest

from doublewell.support import files
from doublewell.support.errors import DataError, DoublewellError, SettingError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "réglages du soir.json"


def test_a_file_appears_only_when_it_is_whole(path):
    with files.create(path) as draft:
        draft.write_text("new")
        assert draft.suffix == ".json" and not path.exists()
    assert path.read_text() == "new" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt, None),
        (OSError(errno.EIO, "the link broke"), OSError, r"^\[Errno 5\] the link broke"),
        (OSError(errno.ENOSPC, "No space"), files.FileError, "soir.json: the disk is full"),
    ],
)
def test_a_failure_leaves_the_old_file(path, error, raised, message):
    path.write_text("old")
    with pytest.raises(raised, match=message), files.create(path, overwrite=True) as draft:
        draft.write_text("half")
        raise error
    assert path.read_text() == "old" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_meanwhile_is_not_overwritten(path, monkeypatch, has_links):
    def no_links(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", no_links)
    with pytest.raises(FileExistsError, match=r"overwrite=True .--force"), files.create(path):
        path.write_text("theirs")
    assert path.read_text() == "theirs"
    with files.create(path.with_name("free")) as draft:
        draft.write_text("ours")
    assert path.with_name("free").read_text() == "ours"


def test_places_that_cannot_be_written(path):
    path.touch()
    for place, message in [
        (path, "already exists"),
        (path.parent, "is a folder"),
        (f"{path.parent}/new/", "is a folder"),
        (path.parent / "missing" / "a.json", "the folder .*missing does not exist"),
        (path.parent / ("long" * 100), "cannot write"),
    ]:
        with pytest.raises(DoublewellError, match=message):
            files.check_new(place, overwrite=False)


def test_documents_keep_their_version_and_content(path):
    content = {"x0": 0.1 + 0.2, "name": "σ", "cutoff": None}
    files.save_document(path, "settings", 2, content)
    assert files.load_document(path, "settings", 3) == (2, content)
    with pytest.raises(DataError, match="cannot save the settings"):
        files.save_document(path, "settings", 2, {"x0": float("nan")}, overwrite=True)
    assert files.load_document(path, "settings", 2) == (2, content)


def document(**changes):
    return json.dumps({"format": "doublewell settings", "version": 1, "content": {}} | changes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (document()[:30], "cut off or damaged"),
        ("x0 = 1", "not a doublewell settings file"),
        ("[1]", "not a doublewell settings file"),
        ("[" * 100_000, "not a doublewell settings file"),
        (" " * (17 << 20), "over the limit of 16 MiB"),
        (document(format="doublewell calibration"), "it is a doublewell calibration file"),
        (document(version=2), "newer doublewell"),
        (document(version="1"), "its format version is '1'"),
        (document(content=3), "no content"),
    ],
    ids=lambda value: value[:20],
)
def test_documents_that_are_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(DataError, match=message):
        files.load_document(path, "settings", 1)


def test_no_output_is_an_input_or_another_output_by_any_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (source := tmp_path / "c.json").write_text("kept")
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.json").symlink_to(source)
    (tmp_path / "hard.json").hardlink_to(source)
    (tmp_path / "dangling.h5").symlink_to("new.h5")
    for name in ("c.json", "./c.json", "sub/../c.json", "soft.json", "hard.json"):
        for overwrite in (False, True):
            with pytest.raises(SettingError, match="this command's inputs"):
                files.check_outputs(None, name, inputs=[None, source], overwrite=overwrite)
    for name in ("new.h5", "sub/../new.h5", "NEW.h5", "dangling.h5"):
        with pytest.raises(SettingError, match="this command's outputs"):
            files.check_outputs("new.h5", name, overwrite=True)
    with pytest.raises(FileExistsError):
        files.check_outputs("new.h5", source)
    files.check_outputs("new.h5", "sub/new.h5", inputs=[source])


def test_an_extension_gets_its_format_or_is_refused(tmp_path):
    names = {"a.CSV": ".csv", "a.hdf5": ".h5", "a.txt": ".csv", "a": ".csv", "x1=0.5": ".csv"}
    assert {name: files.check_format(name, ".csv", ".h5") for name in names} == names
    for name in ("a.mat", "a.csv.gz", "a.png"):
        with pytest.raises(SettingError, match=r"End the name in \.csv or \.h5"):
            files.check_format(name, ".csv", ".h5")
    with pytest.raises(SettingError, match=r"in \.json"):
        files.save_document(tmp_path / "a.h5", "calibration", 1, {})
