"""Each setting's range, rounding and refusal, on an emulator with ±1 V, 14 bits and 200 kHz."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import doublewell as dw
from doublewell.contract.frames import Kind
from doublewell.control import settings_file
from doublewell.settings.settings import Changes
from doublewell.support.units import parse_quantity
from doublewell_sim.truth import true_calibration
from tests.host.link.rig import CLOCK, SLOW, nearly

DAC, WORD, FINE, TICK = 2**-13, 2**-15, 2**-23, 1024 / CLOCK
NUMBERS = {
    # The least, the most, the step, and which way it rounds.
    "x0": (-1, 1, FINE, round),
    "hysteresis": (-1, 1, FINE, round),
    "input_offset": (-1, 1 - WORD, WORD, round),
    "guard": (0, 1, WORD, round),
    "v1": (DAC - 1, 1 - DAC, DAC, round),
    "output_offset": (DAC - 1, 1 - DAC, DAC, round),
    "output_min": (-1, 0, DAC, math.trunc),
    "output_max": (0, 1, DAC, math.trunc),
    "lockup": (0, (2**28 - 1) / CLOCK, 1 / CLOCK, round),
    "watchdog": (0.1, 3600, TICK, math.ceil),
    "blend": (0, 1, WORD, round),
    "input_range": (1e-3, 1e3, 1e-6, round),
    "output_range": (1e-3, 1e3, 1e-6, round),
}
CHOICES = {
    "source": ["adc"],
    "filter_order": [2, 1],
    "table": [True, False],
    "velocity_source": ["difference"],
    "monitor": ["well", "x"],
    "builtin_cantilever": [False, True],
}
NONSENSE = [math.nan, math.inf, -math.inf, "0.5", "", b"1", None, [0.5], 0.5j, 10**400, np.ones(2)]
UNUSUAL = {
    "x0": -0.0078125,
    "v1": 0.0625,
    "hysteresis": 0.001953125,
    "lockup": 2e-4,
    "input_offset": 0.03125,
    "output_offset": -0.015625,
    "output_min": -0.25,
    "output_max": 0.5,
    "source": "filter",
    "cutoff": 5000.0,
    "filter_order": 2,
    "blend": 0.25,
    "guard": 1.5,
    "watchdog": 5.12,
    "monitor": "well",
    "input_range": 2.0,
    "output_range": 4.0,
}


def assert_refused(ctl, wire, message, **changes):
    written = wire.written()
    with pytest.raises(dw.SettingError, match=message) as refusal:
        ctl.set(**{"hysteresis": 0.3, "lockup": 0.3} | changes)
    assert wire.written() == written
    return str(refusal.value)


def test_every_setting_is_in_these_tables():
    assert {*NUMBERS, *CHOICES, "cutoff"} == set(Changes.__annotations__)


@pytest.mark.parametrize("name", NUMBERS)
def test_range_and_rounding(ctl, wire, name):
    low, high, step, rounding = NUMBERS[name]
    middle = round((0.6 * low + 0.4 * high) / step)
    for steps in (middle + 0.3, middle + 0.7):
        result = ctl.set(**{name: steps * step})
        assert getattr(result, name) == pytest.approx(rounding(steps) * step, abs=1e-3 * step)
        assert result == ctl.settings
    for end, outward in ((low, -1), (high, 1)):
        assert getattr(ctl.set(**{name: end}), name) == pytest.approx(end, abs=step)
        beyond = end + outward * (1e-4 * abs(end) or 1e-9)
        message = assert_refused(ctl, wire, f"{name}.* must be from .* to ", **{name: beyond})
    for printed, unit in re.findall(r"(?:from|to) (\S+ \S?([Vs]))\b", message):
        ctl.set(**{name: parse_quantity(printed, unit)})


@pytest.mark.parametrize("name", [*NUMBERS, "cutoff"])
def test_what_is_not_a_number_is_refused(ctl, wire, name):
    for value in [*NONSENSE, True, False]:
        assert_refused(ctl, wire, f"^{name}.* must be", **{name: value})


@pytest.mark.parametrize("name", CHOICES)
def test_choices(ctl, wire, name):
    for value in CHOICES[name]:
        assert getattr(ctl.set(**{name: value}), name) == value
    for value in [*NONSENSE, 3, "False"]:
        assert_refused(ctl, wire, f"{name} must be one of", **{name: value})


def test_numpy_numbers_are_numbers(ctl):
    result = ctl.set(
        x0=np.float32(0.25), filter_order=np.int64(2), table=np.True_, watchdog=np.int8(0)
    )
    assert (result.x0, result.filter_order, result.table) == (0.25, 2, True)


def test_what_cannot_be_set_is_refused(ctl, wire):
    for name in ("v2", "X0", "enabled", "span", "lead"):
        assert_refused(ctl, wire, f"{name} cannot be set. The settings are: x0, v1", **{name: 1})
    assert_refused(ctl, wire, "filter_order must be one of", filter_order=True)
    assert_refused(ctl, wire, "only with a cutoff", source="filter")
    assert_refused(ctl, wire, "a cutoff needs the source", source="adc", cutoff=1e3)
    assert_refused(ctl, wire, "until `use_observer`", source="observer")
    assert_refused(ctl, wire, "until `use_observer`", velocity_source="observer")
    assert_refused(ctl, wire, "needs an output of 1.2 V", v1=0.6, output_offset=0.6)
    assert_refused(ctl, wire, "limits are -125 mV", v1=0.2, output_min=-0.125)
    ctl.enable()
    for name, value in (("input_range", 2), ("output_range", 2), ("builtin_cantilever", False)):
        assert_refused(ctl, wire, "only while the output is off", **{name: value})
    assert ctl.set(input_range=1, builtin_cantilever=True).enabled


def test_a_cutoff_chooses_the_filter_and_zero_bypasses_it(ctl, wire):
    result = ctl.set(cutoff=3e3)
    assert result.source == "filter" and result.cutoff == pytest.approx(3e3, rel=1e-4)
    assert ctl.set(filter_order=2).cutoff == pytest.approx(3e3, rel=1e-4)
    for cutoff in (0.1, CLOCK / 4, -1):
        assert_refused(ctl, wire, "cutoff, unless it is 0 for none, must be from", cutoff=cutoff)
    result = ctl.set(cutoff=0)
    assert (result.source, result.cutoff) == ("adc", 0)


def test_rounding_never_turns_a_protection_off(ctl):
    assert ctl.set(guard=1e-9).guard == WORD
    assert ctl.set(watchdog=0.1).watchdog >= 0.1
    assert ctl.set(guard=0, watchdog=0).watchdog == 0


def test_settings_given_together_go_in_one_frame(ctl, wire):
    wire.commands.clear()
    result = ctl.set(**UNUSUAL)
    assert sum(frame.kind == Kind.WRITE for frame in wire.commands) == 1
    assert {name: getattr(result, name) for name in UNUSUAL} == nearly(UNUSUAL)


def test_the_output_is_zero_until_enabled_and_after_off(ctl):
    assert not ctl.set(output_offset=0.25).enabled and not ctl.record(0.01).output.any()
    assert ctl.enable().enabled and set(ctl.record(0.01).output) == {0.25}
    ctl.set(output_max=0.125)
    assert set(ctl.record(0.01).output) == {0.125}
    result = ctl.off()
    assert not result.enabled and result.output_offset == 0.25
    assert not ctl.record(0.01).output.any()


def test_connecting_and_disconnecting_write_nothing(ctl, wire):
    ctl.set(output_offset=0.25, watchdog=10)
    before, written = ctl.enable(), wire.written()
    ctl.close()
    with wire.connect() as again:
        assert again.settings == before and again.status().output == 0.25
    assert wire.written() == written


@pytest.mark.parametrize(
    "changes",
    [
        UNUSUAL,
        {"watchdog": 3600, "lockup": 865.92, "blend": 1, "v1": 1 - DAC, "guard": 1},
        {"input_range": 0.3, "output_range": 0.7, "output_min": -0.1, "input_offset": 0.29999},
        {"output_max": 0.01},
    ],
)
def test_saved_settings_come_back_exactly(changes, tmp_path):
    with dw.connect("sim://?clock=3.1e5") as first, dw.connect("sim://?clock=3.1e5") as second:
        first.set(v1=0.0625)
        saved = first.set(**changes)
        first.save_settings(tmp_path / "réglages 1.json")
        second.set(output_max=0.001, cutoff=100)
        assert second.load_settings(tmp_path / "réglages 1.json") == saved


def test_loading_settings_never_changes_the_output(ctl, tmp_path):
    path = tmp_path / "on.json"
    ctl.set(output_offset=0.25)
    ctl.enable()
    ctl.save_settings(path)
    ctl.set(output_offset=0.5)
    with pytest.raises(dw.SettingError, match="turn it off first"):
        ctl.load_settings(path)
    assert ctl.status().output == 0.5

    ctl.set(guard=1e-3)
    ctl.wait(0.01)
    assert ctl.status().tripped
    with pytest.warns(dw.DoublewellWarning, match="passed the guard"):
        stream = ctl.stream(block_seconds=0.01)
        blocks = [next(stream)]
    result = ctl.load_settings(path)
    blocks += [next(stream) for _ in range(20)]
    assert result.output_offset == 0.25 and not result.enabled
    assert not any(block.output.any() for block in blocks)


def test_loading_leaves_the_cantilever_switch_and_warns_of_a_missing_table(ctl, tmp_path):
    ctl.upload_table([0, 0.1], 0.1)
    ctl.save_settings(tmp_path / "table.json")
    with pytest.raises(FileExistsError):
        ctl.save_settings(tmp_path / "table.json")
    ctl.set(table=False, builtin_cantilever=False)
    with pytest.warns(dw.DoublewellWarning, match="does not hold its points"):
        assert not ctl.load_settings(tmp_path / "table.json").builtin_cantilever


def test_settings_with_the_observer_load_once_it_is_tuned(tmp_path):
    with dw.connect("sim://") as first, dw.connect("sim://") as second:
        first.calibration = second.calibration = true_calibration(first)
        saved = first.double_well(1).settings
        first.save_settings(tmp_path / "well.json")
        with pytest.raises(dw.SettingError, match=r"well\.json: source .* `use_observer`"):
            second.load_settings(tmp_path / "well.json")
        second.use_observer()
        second.load_settings(tmp_path / "well.json")
        # `double_well` trims the lead for its own wells, by a nanosecond: 3e-5 in θ.
        assert vars(second.enable()) == vars(saved) | {"lead": pytest.approx(saved.lead, abs=3e-9)}


@pytest.mark.parametrize(
    "spoil, error, message",
    [
        (lambda saved: saved["content"].pop("guard"), dw.DataError, "it has no guard"),
        (lambda saved: saved["content"].update(v1="big"), dw.SettingError, "v1 must be a number"),
        (lambda saved: saved["content"].update(x0=math.nan), dw.SettingError, "x0 must be from"),
        (lambda saved: saved["content"].update(output_max=5), dw.SettingError, "output_max must"),
        (lambda saved: saved.update(version=99), dw.DataError, "a newer doublewell"),
        (lambda saved: saved.update(format="doublewell calibration"), dw.DataError, "not a"),
    ],
)
def test_a_bad_settings_file_changes_nothing(ctl, wire, tmp_path, spoil, error, message):
    path = tmp_path / "bad.json"
    ctl.save_settings(path)
    saved = json.loads(path.read_text())
    spoil(saved)
    path.write_text(json.dumps(saved))
    with pytest.raises(error, match=rf"bad\.json.*{message}"):
        ctl.load_settings(path)
    assert not wire.written()


@pytest.mark.parametrize("version", range(1, settings_file.FORMAT_VERSION + 1))
def test_kept_settings_files_load(version):
    with dw.connect(SLOW) as ctl:
        result = ctl.load_settings(Path(__file__).parents[2] / f"formats/settings-v{version}.json")
    assert {name: getattr(result, name) for name in UNUSUAL} == nearly(UNUSUAL)
