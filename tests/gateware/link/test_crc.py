import zlib

from amaranth import Module, Signal
from amaranth.hdl import Elaboratable
from hypothesis import given
from hypothesis import strategies as st

from doublewell.contract.frames import CHECK
from doublewell_gateware.link.crc import CRC_RESIDUE, CRC_START, crc_after
from tests.gateware.bench import bench
from tests.gateware.stimuli import examples


class Checker(Elaboratable):
    def __init__(self):
        self.byte, self.crc = Signal(8), Signal(32, init=CRC_START)

    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.crc.eq(crc_after(self.crc, self.byte))
        return m


@examples(40)
@given(message=st.binary(max_size=60) | st.just(bytes(range(256))))
def test_it_is_zlibs_and_a_right_check_leaves_the_residue(message):
    data = message + CHECK.pack(zlib.crc32(message))
    seen = bench(Checker).trace(len(data) + 1, {"byte": list(data)}, ["crc"])["crc"]
    assert seen == [zlib.crc32(data[:length]) ^ 0xFFFFFFFF for length in range(len(data) + 1)]
    assert seen[-1] == CRC_RESIDUE
