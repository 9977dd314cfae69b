"""All that a release had is still there, and means the same."""

import json
from pathlib import Path

import pytest

from doublewell.contract.features import ALL_FEATURES, FEATURE_MEANINGS, NO_FEATURES, Feature
from doublewell.contract.registers import REGISTERS, SECTIONS, map_hash
from tests.compatibility import snapshot

STORED = sorted(Path(__file__).parent.glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=STORED, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_no_two_registers_share_a_name_or_an_address():
    assert len({r.address for r in REGISTERS.values()}) == sum(map(len, SECTIONS))


def test_each_feature_is_explained_and_its_registers_change_the_hash():
    assert set(FEATURE_MEANINGS) == set(Feature)
    with_registers = {section.feature for section in SECTIONS} - {NO_FEATURES}
    hashes = {map_hash(ALL_FEATURES & ~feature) for feature in (NO_FEATURES, *with_registers)}
    assert len(hashes) == 1 + len(with_registers)


def breaks(old, new):
    """Whether a call that suits the parameters `old` could fail, or mean more, with `new`."""
    by_name = {name: (kind, default) for name, kind, default in new}
    positional = [name for name, kind, _ in old if kind in POSITIONAL]
    if [name for name, *_ in new[: len(positional)]] != positional:
        return True
    for name, kind, default in old:
        if name not in by_name or default not in (None, by_name[name][1]):
            return True
        if by_name[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            return True
    known = {name for name, *_ in old}
    return any(n not in known and d is None and not k.startswith("VAR") for n, k, d in new)


@pytest.mark.parametrize(
    "new",
    [
        [],
        [["b", "POSITIONAL_OR_KEYWORD", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", "2"]],
        [["a", "KEYWORD_ONLY", "1"]],
        [["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", None]],
    ],
)
def test_a_break_is_seen(new):
    assert breaks([["a", "POSITIONAL_OR_KEYWORD", "1"]], new)


def test_every_python_call_still_works(released):
    today = snapshot.python_names()
    assert len(released["python"]) > 300
    old = released["python"].items()
    assert [name for name, then in old if name not in today or breaks(then, today[name])] == []


def test_every_command_line_still_works(released):
    today, old = snapshot.commands(), released["commands"]
    for name, then in old.items():
        now = today[name]
        assert now["values"] == then["values"] and now["repeats"] >= then["repeats"], name
        assert now["required"] <= then["required"], name
        assert not now["choices"] or set(now["choices"]) >= set(then["choices"]), name
    commands = {name.split()[0] for name in old}
    added = [name for name in today.keys() - old.keys() if name.split()[0] in commands]
    assert [name for name in added if today[name]["required"]] == []
