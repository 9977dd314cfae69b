"""`doublewell build`. Vivado's script is run by a real Tcl, with Vivado's commands stubbed."""

import json
import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from doublewell.cli.main import cli
from doublewell.contract.frames import BAUD_RATES
from doublewell.support.errors import DataError
from doublewell_gateware import boards
from doublewell_gateware.building import trellis
from doublewell_gateware.building.bitfile import write_bit_bin
from doublewell_gateware.building.choices import choose_variant
from doublewell_gateware.building.project import prepare
from doublewell_gateware.building.vivado import with_placement
from doublewell_gateware.commands import build
from tests.gateware.boards.bitstreams import DATA, HEADER, SWAPPED, bit_file
from tests.host.fake_board import install

INDEX = (Path(__file__).parents[3] / "docs/boards/index.md").read_text("utf-8")
TCLSH = shutil.which("tclsh")
AWKWARD = '-l\'été [exit] "$x" {'

_VIVADO = """
proc unknown args {}
proc read_xdc name { source $name }
proc add_files name { close [open $name] }
proc place_design {option directive} { set ::placement $directive }
proc get_timing_paths {check args} {
    set note [read [open doublewell.json]]
    if {[info exists ::env(MEETS)] && ![string match $::env(MEETS) "$note $::placement"]} {
        return -0.1
    }
    return $::env(SLACK$check)
}
proc get_property {name path} { return $path }
proc write_bitstream args { file copy $::env(FAKE_BOARD)/made.bit [lindex $args end] }
proc quit {} { exit 0 }
source [lindex $argv end]
"""


@pytest.fixture
def vivado(machine, monkeypatch):
    if TCLSH is None:
        pytest.skip("needs tclsh")
    install(machine.bin / "vivado", _VIVADO, TCLSH)
    (machine.root / "made.bit").write_bytes(bit_file())
    monkeypatch.setenv("SLACK-setup", "0.25")
    monkeypatch.setenv("SLACK-hold", "0.02")


def test_without_vivado_the_project_is_written_and_the_next_step_given(machine):
    result = CliRunner().invoke(cli, ["build", "redpitaya-z7020"])
    assert result.exit_code == 0
    assert "vivado -mode batch -log top.log -source top.tcl" in result.stdout
    project = Path("build/redpitaya-z7020")
    assert "-part xc7z020clg400-1" in (project / "top.tcl").read_text()
    assert "set_property LOC H17" in (project / "top.xdc").read_text()
    assert "module top" in (project / "top.v").read_text()


@pytest.mark.parametrize("board", ["redpitaya", "arty-a7-35"])
def test_vivado_is_run_if_it_is_there(succeeds, vivado, board):
    result = succeeds("build", board, f"--dir={AWKWARD}")
    assert result["slack"] == 0.25e-9
    assert Path(result["bitstream"]) == Path(AWKWARD, "top.bit")
    assert Path(AWKWARD, "top.bit.bin").exists() == (board == "redpitaya")


@pytest.mark.parametrize(("check", "slack"), [("setup", "-0.001"), ("hold", "-1"), ("setup", "")])
def test_failed_timing_leaves_no_bitstream(succeeds, fails, vivado, monkeypatch, check, slack):
    succeeds("build", "redpitaya")
    monkeypatch.setenv(f"SLACK-{check}", slack)
    message = fails("build", "redpitaya")
    assert f"timing is not met: the worst {check} slack" in message and "--seed 4" in message
    assert not list(Path("build/redpitaya").glob("*.bi[tn]"))


def test_each_seed_that_is_offered_places_in_another_way_and_with_full_effort(succeeds, vivado):
    assert succeeds("build", "arty-a7-35", "--seed", "2")["bitstream"]
    script = Path("build/arty-a7-35/top.tcl").read_text()
    assert "place_design -directive ExtraTimingOpt" in script
    steps = re.findall(r"^(\w+_design) -directive", script, re.MULTILINE)
    assert steps == [f"{step}_design" for step in ("opt", "place", "phys_opt", "route", "phys_opt")]
    plain = "\nopt_design\nplace_design\nroute_design\nphys_opt_design\n"
    assert len({with_placement(plain, seed) for seed in range(1, 7)}) == 6


def test_after_a_miss_it_tries_other_placements_and_then_half_the_rate(
    succeeds, vivado, monkeypatch
):
    monkeypatch.setenv("MEETS", "*ExtraTimingOpt")
    built = succeeds("build", "redpitaya")
    assert (built["clock"], built["seed"]) == (125e6, 2) and built["bitstream"]
    monkeypatch.setenv("MEETS", "*62500000*")
    said = CliRunner().invoke(cli, ["build", "redpitaya"]).stdout
    assert "The loop runs at 62.5 MHz, not 125 MHz" in said and "Bitstream for" in said


def test_a_clock_that_was_asked_for_is_kept(succeeds, fails, vivado, monkeypatch):
    monkeypatch.setenv("MEETS", "*62500000*")
    assert "missed their timing at 125 MHz." in fails("build", "redpitaya", "--clock", "125MHz")
    assert succeeds("build", "redpitaya", "--clock", "62.5MHz")["seed"] == 1


def test_another_failure_of_vivado_is_not_tried_again(fails, machine):
    install(
        machine.bin / "vivado",
        'echo x >>"$FAKE_BOARD/runs"; echo ERROR: licence; exit 1',
        "/bin/sh",
    )
    assert "ERROR: licence" in fails("build", "redpitaya")
    assert (machine.root / "runs").read_text() == "x\n"


def test_the_choices_of_blocks_and_depths_add_up(succeeds):
    choices = ("--variant", "lean", "--without", "instants", "--capture-samples", "8192")
    built = succeeds("build", "redpitaya", *choices)
    assert built["features"] == ["corrections", "correlator", "capture"]
    assert (built["capture_samples"], built["sequence_segments"]) == (8192, 2048)
    assert succeeds("build", "redpitaya-z7020")["capture_samples"] == 32768


def test_failed_timing_on_an_ecp5_gives_the_figure(fails, machine, monkeypatch):
    report = {
        "fmax": {"clk": {"achieved": 99.5, "constraint": 100}},
        "utilization": dict.fromkeys(["TRELLIS_COMB", "TRELLIS_FF", "MULT18X18D", "DP16KD"]),
    }
    script = f"echo '{json.dumps(report)}' >top.report.json; echo >top.bit"
    install(machine.bin / "tool", script, "/bin/sh")
    monkeypatch.setattr(trellis, "yowasp", lambda tool: ["tool"])
    assert "reaches 99.5 MHz and its clock is 100 MHz" in fails("build", "ecpix5-45")
    assert not Path("build/ecpix5-45/top.bit").exists()


def test_a_bitstream_outlives_only_an_identical_project(succeeds):
    first = succeeds("build", "arty-a7-35")
    Path("build/arty-a7-35/top.bit").touch()
    again = succeeds("build", "arty-a7-35")
    assert again["build_id"] == first["build_id"] and again["bitstream"]
    other = succeeds("build", "arty-a7-35", "--baud", "115200")
    assert other["build_id"] != first["build_id"] and other["bitstream"] is None


def test_someone_elses_project_is_not_overwritten(succeeds, fails):
    Path("top.v").write_text("mine")
    assert "--force" in fails("build", "arty-a7-35", "--dir", ".")
    assert Path("top.v").read_text() == "mine"
    succeeds("build", "arty-a7-35", "--dir", ".", "--force")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["arty"], "one of arty-a7-35, arty-a7-100, ecpix5-45"),
        (["ecpix5-85", "--adc", "xadc"], "is ad1, not 'xadc'"),
        (["arty-a7-35", "--clock", "62.5MHz"], "is 100 MHz, not '62.5 MHz'"),
        (["redpitaya", "--adc-phase", "45"], "is 0 or 90 or 180"),
        (["redpitaya", "--capture-samples", "5000"], "4096 or 8192"),
        (["redpitaya", "--variant", "thin"], "full or lean"),
        (["redpitaya", "--baud", "9600"], "115200, 921600, 1000000"),
        (["redpitaya", "--input-range", "0"], "input range must be from 1 mV to 1 kV"),
        (["redpitaya", "--output-range", "nan"], "not a finite number"),
    ],
)
def test_a_bad_choice_writes_nothing(fails, arguments, message):
    assert message in fails("build", *arguments)
    assert not Path("build").exists()


def test_the_help_gives_the_default_rate():
    assert f"default: {BAUD_RATES[0]}" in " ".join(
        CliRunner().invoke(cli, ["build", "--help"]).stdout.split()
    )


def test_every_board_is_in_the_docs_and_the_help():
    for name in boards.all_boards():
        assert f"`{name}`" in INDEX and name in build.help


def test_the_docs_example_of_a_new_board_builds(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "extending.md").read_text(encoding="utf-8")
    (tmp_path / "new.py").write_text(re.search(r"\n```python\n(.*?)```", page, re.DOTALL)[1])
    monkeypatch.setattr(boards, "__path__", [str(tmp_path)])
    board = boards.find_board("arty-s7-50")
    assert "xc7s50" in prepare(board, choose_variant(board)).files["top.tcl"]


def test_the_red_pitayas_constraints_name_what_is_in_its_verilog():
    board = boards.find_board("redpitaya")
    files = prepare(board, choose_variant(board)).files
    top = re.search(r"^module top\(.*?^endmodule", files["top.v"], re.DOTALL | re.MULTILINE)[0]
    ports = re.findall(r"^  (?:input|output) (?:\[(\d+):0\] )?(\w+);", top, re.MULTILINE)
    pins = re.findall(r"LOC (\w+)", files["top.xdc"])
    assert len(set(pins)) == len(pins) == sum(int(last or 0) + 1 for last, _ in ports)

    crossings = files["crossings.xdc"]
    assert re.search(r"get_ports \{(\w+)", crossings)[1] in [name for _, name in ports]
    module, cell = re.search(r"get_pins \{(\w+)/(\w+)/", crossings).groups()
    assert f" {module} (" in top and f"PS7 {cell} (" in files["top.v"]


def test_the_pmods_constraints_name_what_is_in_the_verilog_and_roms_ask_for_block_ram():
    board = boards.find_board("arty-a7-35")
    files = prepare(board, choose_variant(board)).files
    ports = set(re.findall(r"IOB TRUE \[get_ports \{(\w+)", files["ad1.xdc"] + files["da3.xdc"]))
    assert len(ports) == 6 and all(f'"{port}"' in files["top.xdc"] for port in ports)
    assert re.search("read_xdc .?da3.xdc", files["top.tcl"])
    assert files["top.v"].count('(* rom_style = "block" *)') == 2


def test_bit_bin_is_the_data_with_each_word_reversed(tmp_path):
    (tmp_path / "top.bit").write_bytes(bit_file())
    assert write_bit_bin(tmp_path / "top.bit").read_bytes() == SWAPPED


@pytest.mark.parametrize(
    "content",
    [
        *(b"", DATA, HEADER, HEADER[:20], bit_file()[:-4], bit_file() + bytes(4)),
        *(bit_file(SWAPPED), bit_file(DATA + b"x"), bit_file(b"xx" + DATA + b"xx"), bit_file(b"")),
    ],
    ids=range(10),
)
def test_a_damaged_bit_file_is_refused(tmp_path, content):
    (tmp_path / "top.bit").write_bytes(content)
    with pytest.raises(DataError, match="not a whole Xilinx bitstream"):
        write_bit_bin(tmp_path / "top.bit")
    assert not (tmp_path / "top.bit.bin").exists()
