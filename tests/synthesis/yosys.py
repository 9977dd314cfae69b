"""Yosys's view of a design on a Xilinx 7-series FPGA. It places and routes nothing."""

import json
import re
from collections import Counter

from amaranth.back import rtlil

from doublewell_gateware.building.choices import choose_variant
from doublewell_gateware.building.tools import last_words, run_logged, yowasp

SYNTHESIZE = "synth_xilinx -family xc7 -flatten -abc9 -noiopad -noclkbuf -top top"
Z7010 = {"lut": 17_600, "ff": 35_200, "dsp": 80, "bram": 60}
Z7020 = {"lut": 53_200, "ff": 106_400, "dsp": 220, "bram": 140}
MAX_SHARE = {"lut": 0.75, "ff": 0.55, "dsp": 0.7, "bram": 0.8}
MAX_LEAN_SHARE = MAX_SHARE | {"lut": 0.5, "bram": 0.5}
MAX_DELAY = 5e-9
MAX_FANOUT = 1000
"""Of a net with no clock buffer. An enable with 2100 loads took 7.6 ns on the ECP5."""

# What each cell takes of those. Block RAM counts in 36 kbit tiles.
_COSTS = [
    (r"LUT\d|INV|SRLC?\d+E|RAM(32|64)X1S", "lut", 1),
    (r"RAM(32|64)X1D|RAM128X1S", "lut", 2),
    (r"RAM(32|64)M|RAM128X1D|RAM256X1S", "lut", 4),
    (r"FD[RSCP]E", "ff", 1),
    (r"DSP48E1", "dsp", 1),
    (r"RAMB36E1", "bram", 1),
    (r"RAMB18E1", "bram", 0.5),
]
_OUTSIDE_THE_FABRIC = r"[IO]BUF\w*|BUFG\w*|ODDR|PLLE2_BASE|PS7|XADC|STARTUPE2"
_FREE = rf"CARRY4|MUXF[78]|\$scopeinfo|{_OUTSIDE_THE_FABRIC}"

# Yosys's own flip-flops have no timing arcs, so that `sta` would miss every path between two.
# These figures, in ps, are a slice register's. Its clock-to-Q is the worst in Vivado's reports on
# this speed grade.
_TIMED_REGISTER = """
(* blackbox *) module TIMED(input C, CE, R, D, output Q);
  specify
    (C => Q) = 518;
    $setup(D, posedge C, 0);
    $setup(CE, posedge C, 109);
    $setup(R, posedge C, 404);
  endspecify
endmodule
"""
_TO_TIMED = "".join(
    f"module {cell}(input C, CE, {reset}, D, output Q); parameter INIT = 0;\n"
    f"  TIMED _TECHMAP_REPLACE_(.C(C), .CE(CE), .R({reset}), .D(D), .Q(Q)); endmodule\n"
    for cell, reset in (("FDRE", "R"), ("FDSE", "S"), ("FDCE", "CLR"), ("FDPE", "PRE"))
)


XILINX_TARGETS = {
    "`redpitaya`": ("redpitaya", {}),
    "`--variant lean`": ("redpitaya", {"variant": "lean"}),
    "`--clock 62.5MHz --adc-phase 90`": ("redpitaya", {"clock": 62.5e6, "adc_phase": 90}),
    "`arty-a7-35`": ("arty-a7-35", {}),
    "`--adc xadc`": ("arty-a7-35", {"adc": "xadc"}),
    "`redpitaya-z7020`": ("redpitaya-z7020", {}),
}


def room(name):
    return Z7020 if "z7020" in name else Z7010


def run_yosys(directory, *commands):
    (directory / "script.ys").write_text("\n".join(commands) + "\n")
    log = directory / "yosys.out"
    assert run_logged([*yowasp("yosys"), "-q", "script.ys"], log), last_words(log)


def _fanout(cells):
    loads, buffered = Counter(), set()
    for cell in cells:
        for port, bits in cell["connections"].items():
            if cell["port_directions"][port] == "input":
                loads.update(bit for bit in bits if isinstance(bit, int))
            elif cell["type"].startswith("BUFG"):
                buffered.update(bits)
    return max(count for bit, count in loads.items() if bit not in buffered)


def estimate(board, directory, **choices):
    """A design's resources, and its `fanout`, and its longest `delay` in s, unrouted."""
    platform = board.platform()
    platform.prepare(board.top(choose_variant(board, **choices)))
    # Yosys takes minutes over the Verilog of a large memory, and no time over its RTLIL.
    text, _ = rtlil.convert_fragment(platform._design, name="top", propagate_domains=False)
    (directory / "top.il").write_text(text)
    (directory / "timed.v").write_text(_TIMED_REGISTER)
    (directory / "to_timed.v").write_text(_TO_TIMED)
    run_yosys(
        directory,
        "read_rtlil top.il",
        "setparam -unset SIM_DEVICE t:BUFGCTRL",  # for Vivado's simulator; unknown to Yosys
        SYNTHESIZE,
        "write_json netlist.json",
        "delete =$paramod*",  # synthesis leaves these variants of the cells without their arcs
        "read_verilog -overwrite -lib -specify +/xilinx/cells_sim.v",
        "read_verilog -lib -specify timed.v",
        "techmap -map to_timed.v",
        # Every clock then starts at an input and at time zero, which is where `sta` looks.
        "expose -input t:BUFG t:BUFGCTRL %u %co:+[O] w:* %i",
        "delete t:BUFG t:BUFGCTRL",
        "tee -q -o slowest_path.txt sta",
    )
    used = Counter(dict.fromkeys(Z7010, 0))
    cells = json.loads((directory / "netlist.json").read_text())["modules"]["top"]["cells"].values()
    for cell, number in Counter(cell["type"] for cell in cells).items():
        if not re.fullmatch(_FREE, cell):
            [(resource, cost)] = [cost for pattern, *cost in _COSTS if re.fullmatch(pattern, cell)]
            used[resource] += cost * number
    path = (directory / "slowest_path.txt").read_text()
    for untimed in re.findall(r"Module '(\w+)' has no timing arcs", path):
        assert re.fullmatch(_OUTSIDE_THE_FABRIC, untimed), f"paths through {untimed} are missed"
    return {
        **used,
        "fanout": _fanout(cells),
        "delay": int(re.search(r"Latest arrival time in '\S+' is (\d+)", path)[1]) / 1e12,
    }
