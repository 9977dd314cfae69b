"""The public part of the wire protocol, which `off`, `info` and users' own programs rely on.

It may gain lines. A line of public_protocol.txt changes only with PROTOCOL_VERSION.
"""

from pathlib import Path

from doublewell.contract import frames, registers
from doublewell.contract.features import ALL_FEATURES, Feature
from doublewell.contract.formats import Fixed
from doublewell.contract.memories import SEGMENT

CODES = (frames.Kind, frames.Fault, Feature, registers.Source, registers.Trigger, registers.Action)


def description():
    yield f"version {frames.PROTOCOL_VERSION}"
    yield f"a WRITE {frames.command(frames.Kind.WRITE, 1, [(2, 3)]).hex()}"
    yield f"samples {frames.SAMPLES_PER_FRAME} of {frames.STREAM_WORD_BYTES} bytes"
    for kind in CODES:
        for code in kind:
            yield f"{kind.__name__}.{code.name} {code.value}"
    for title, layout in (("sample", frames.STREAM_SAMPLE), ("trailer", frames.STREAM_TRAILER)):
        for name, number in layout.fields.items():
            yield f"{title} bit {layout.offsets[name]} {name} {number}"
    for section in registers.PUBLIC_SECTIONS:
        for register in section.values():
            yield f"{register.address:#04x} {register.name} {register.format}"


def test_the_public_part_is_as_it_was_published():
    published = Path(__file__).with_name("public_protocol.txt").read_text(encoding="utf-8")
    assert set(published.splitlines()) - set(description()) == set()


def test_a_segment_with_other_fields_is_another_map(monkeypatch):
    before = registers.map_hash(ALL_FEATURES)
    monkeypatch.setitem(SEGMENT.fields, "blend", Fixed(14, 14))
    assert registers.map_hash(ALL_FEATURES) != before
