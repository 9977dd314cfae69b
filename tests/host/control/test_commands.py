"""`doublewell info`, `set`, `off`, `record` and `emulate`."""

import json
import shlex
import signal

import pytest
from click.testing import CliRunner

import doublewell as dw
from doublewell.cli.device import set_command
from doublewell.cli.main import cli
from doublewell.contract.frames import ENTRY
from doublewell.contract.registers import IDENTITY, LOOP, SERVICE, STATUS
from doublewell.controller import Controller
from doublewell.link.link import Link
from doublewell.settings.settings import Changes
from doublewell_sim.port import open_port
from doublewell_sim.truth import true_calibration
from tests.host.link.rig import CLOCK, GENEROUS_SECONDS, SLOW, emulate, nearly, needs_terminals


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DOUBLEWELL_PORT", SLOW)


@pytest.fixture
def kept(wire, monkeypatch):
    """One device for all of a test's commands."""
    monkeypatch.setattr("doublewell.controller.open_port", lambda *_: wire)
    return wire


def run(line):
    return CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)


def values(line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_info(kept):
    info = values("info")
    assert (info["latency_cycles"], info["table_latency_cycles"]) == (3, 8)
    assert (info["board"], info["clock"], info["simulated"]) == ("emulator", CLOCK, True)
    assert len(bytes.fromhex(info["build_id"])) == 4
    assert info["settings"]["enabled"] is False and info["status"]["flags"] == []
    assert not kept.written()


def test_another_register_map_is_refused_and_info_and_off_still_work(kept, monkeypatch):
    assert values("set --v1 62.5mV --enable")["enabled"]
    monkeypatch.setattr("doublewell.control.connection.map_hash", lambda _features: 1)
    kept.commands.clear()
    with pytest.raises(dw.DeviceError, match=r"registers differ.*doublewell flash"):
        dw.connect()
    refused = run("set --v1 0")
    assert refused.exit_code == 1 and "registers differ" in refused.stderr

    settings = values("info")["settings"]
    assert (settings["enabled"], settings["v1"]) == (True, 0.0625) and "damping" not in settings
    assert "registers differ" in run("info").stderr and not kept.written()
    assert not values("off")["enabled"] and values("info")["status"]["output"] == 0

    used = {address for frame in kept.commands for address, _ in ENTRY.iter_unpack(frame.payload)}
    assert used <= {r.address for part in (IDENTITY, STATUS, LOOP, SERVICE) for r in part.values()}


@pytest.mark.parametrize("builtin", [False, True])
def test_a_board_is_simulated_only_on_its_built_in_cantilever(kept, monkeypatch, builtin):
    monkeypatch.setattr("doublewell.settings.identity.EMULATOR_BOARD", "not this one")
    with dw.connect() as ctl:
        ctl.set(builtin_cantilever=builtin)
        said = [ctl.simulated]
        said += [each.identity["simulated"] for each in (ctl.record(0.01), ctl.capture(100))]
    for line in ("info", "off", "set", "record --seconds 10ms -o a.h5", "capture --samples 100"):
        said.append(values(line)["simulated"])
    assert set(said) == {builtin}


@pytest.mark.parametrize("line", ["info", "set --v1 1mV", "off", "record --seconds 10ms -o a.h5"])
def test_each_says_that_it_is_simulated_and_fresh(line):
    result = run(line)
    assert result.stdout.startswith("Simulated") and "a fresh device" in result.stderr


def test_set_has_every_setting_with_its_unit():
    assert {option.name for option in set_command.params} >= set(Changes.__annotations__)
    result = values(
        "set --lockup 200us --v1 62.5mV --x0 -7.8125mV --cutoff 5kHz --filter-order 2 --blend 0.5 "
        "--monitor well --no-builtin-cantilever --use-table --output-range 2V --enable"
    )
    wanted = {"lockup": 2e-4, "v1": 0.0625, "x0": -0.0078125, "cutoff": 5e3, "filter_order": 2}
    wanted |= {"blend": 0.5, "monitor": "well", "builtin_cantilever": False, "table": True}
    wanted |= {"output_range": 2, "enabled": True}
    assert {name: result[name] for name in wanted} == nearly(wanted)


def test_set_saves_and_loads():
    saved = values("set --v1 60mV --cutoff 3k --save 'été 1.json'")
    assert values("set --load 'été 1.json'") == saved
    changed = values("set --load 'été 1.json' --cutoff 0 --enable --save 'été 1.json' --force")
    assert changed == saved | {"cutoff": 0, "source": "adc", "enabled": True}
    assert values("set --load 'été 1.json'") == changed | {"enabled": False}


def test_set_uploads_a_table(kept, tmp_path):
    (tmp_path / "force.csv").write_text("x (mV);output (V)\n250;0,25\n-125;-0,125\n0;-0,125\n")
    assert values("set --table force.csv --no-builtin-cantilever --enable")["span"] == 0.25
    for offset, output in [(0.9, -0.125), (-0.9, 0.25)]:
        values(f"set --input-offset {offset}")
        assert values("info")["status"]["output"] == output


@pytest.mark.parametrize(
    "line, message",
    [
        ("set --v1 3", "v1 must be from -999.878 mV to 999.878 mV, not 3 V"),
        ("set --v1 nan", "not a finite number in V"),
        ("set --lockup 5mV", "not a finite number in s"),
        ("set --source magic", "is not one of"),
        ("set --save taken.csv", "already exists"),
        ("set --save missing/new.json", "does not exist"),
        ("set --load missing.json", "does not exist"),
        ("set --load taken.csv", "not a doublewell settings file"),
        ("set --table taken.csv --output-max 0.1", "the output's limits are"),
        ("set --table taken.csv --no-table", "cannot go with --no-table"),
        ("set --table energy.csv", "in volts, not in nm and kT"),
        ("set --table twice.csv", "two rows for x = 0.1 V"),
        ("record --seconds 0 -o new.h5", "seconds must be from"),
        ("record --seconds 1 -o taken.csv", "already exists"),
        ("record --seconds 1 --rate 1M -o new.h5", "rate must be from"),
        ("record --seconds 1 -o new.h5 --calibration taken.csv", "not a doublewell calibration"),
    ],
)
def test_a_mistake_gets_one_message_and_changes_nothing(kept, tmp_path, line, message):
    files = {
        "taken.csv": "-0.1,0\n0.1,0.5\n",
        "energy.csv": "x (nm),U (kT)\n-1,0\n1,1\n",
        "twice.csv": "0,0\n0.1,0\n0.1,0.5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = run(line + " --x0 0.1 --enable" * line.startswith("set") + " --json")
    assert result.exit_code and not result.stdout
    assert result.stderr.count("Error:") == 1 and message in result.stderr
    assert not kept.written()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize(
    "line, message",
    [("off --port no-such-port", "no such port"), ("emulate COM5", "not of the form sim://")],
)
def test_a_wrong_port(line, message):
    result = run(line)
    assert result.exit_code == 1 and message in result.stderr


def test_record_stores_a_calibration_that_fits_the_device(kept):
    with Controller(Link(open_port(SLOW), SLOW)) as ctl:
        true_calibration(ctl).save("cal.json")
    line = "record --seconds 50ms --rate 5k --calibration cal.json -o run.h5 --force"
    assert values(line).items() >= {"samples": 250, "lost": 0, "rate": 5e3, "flags": []}.items()
    values("set --input-range 2")
    assert "calibrate again" in run(line).stderr
    assert dw.load("run.h5").calibration.f0 == 1270


@needs_terminals
def test_a_session_with_doublewell_emulate(monkeypatch):
    with emulate(f"{SLOW}&gain=-1") as (process, port):
        monkeypatch.setenv("DOUBLEWELL_PORT", port)
        assert "fresh device" not in run("set --output-offset 250mV --enable").stderr
        assert values("record --seconds 0.3 --rate 2k -o run.h5")["simulated"]
        assert values("info")["status"]["output"] == 0.25
        assert values("off")["output_offset"] == 0.25 and values("info")["status"]["output"] == 0
        process.send_signal(signal.SIGTERM)
        assert process.wait(GENEROUS_SECONDS) == 0
    recording = dw.load("run.h5")
    assert len(recording) == 600 and set(recording.output) == {0.25}
    # The mean of 600 samples of σ0 = 50 mV has an error of 2 mV at most.
    assert recording.x.mean() == pytest.approx(-0.25, abs=0.01)
