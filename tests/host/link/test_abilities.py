"""A bitstream that is older than the host, newer, or of no release at all."""

import pytest

import doublewell as dw
from doublewell.contract.features import ALL_FEATURES
from doublewell.contract.frames import Frame
from doublewell.contract.registers import FEATURE_OF, IDENTITY, MAGIC, NOTES, REGISTERS
from doublewell.controller import device_of
from doublewell_sim.truth import true_calibration
from tests.host.link.rig import Wire, by_frame

URL = "sim://?clock=4e5&f0=400"


def claiming(features, map_hash):
    """Today's emulator, with other words in its identity."""

    def change(frame):
        if frame.payload[:4] != MAGIC.to_bytes(4, "little"):
            return frame
        at = 4 * IDENTITY["features"].address
        words = b"".join(word.to_bytes(4, "little") for word in (features, map_hash))
        return Frame(frame.kind, frame.tag, frame.payload[:at] + words + frame.payload[at + 8 :])

    wire = Wire(URL)
    wire.down = by_frame(change)
    return wire


def test_todays_bitstream_has_every_feature():
    with Wire().connect() as ctl:
        assert ctl.identity.features == ALL_FEATURES.names()


def test_an_older_one_makes_a_well_from_true_parameters_and_is_sent_no_newer_register():
    wire = claiming(0, 0)
    with dw.connect(URL) as twin, wire.connect() as ctl:
        ctl.calibration = true_calibration(twin)
        ctl.double_well(1)
        ctl.double_well(10)  # The first well's guard is known to be automatic.
        assert ctl.record(0.01).output.any()
    newer = {REGISTERS[name].address for name, feature in FEATURE_OF.items() if feature}
    assert newer and not newer & {address for address, _ in wire.written()}


def test_a_newer_register_is_refused_with_nothing_written():
    wire = claiming(0, 0)
    with wire.connect() as ctl:
        with pytest.raises(dw.DeviceError, match=r"lacks the notes .* flash it again"):
            device_of(ctl).apply({"v1": 0.1}, {"note_guard": 5})
        assert device_of(ctl).link.read(NOTES) == NOTES.defaults()
    assert wire.written() == []


def test_a_map_of_no_release_is_used_as_far_as_the_first_release_goes():
    with pytest.warns(dw.DoublewellWarning, match="register map that no release has"):
        ctl = claiming(int(ALL_FEATURES), 1234).connect()
    with ctl:
        assert ctl.identity.features == () and not ctl.off().enabled


def test_features_that_this_host_does_not_know_do_no_harm():
    with claiming(int(ALL_FEATURES) | 1 << 31, 1234).connect() as ctl:
        assert ctl.identity.features == ALL_FEATURES.names()
