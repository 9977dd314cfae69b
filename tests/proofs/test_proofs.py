"""Each proof goes through, and each claim is broken by a bug planted in the real source."""

from functools import partial

import pytest

from doublewell_gateware.arithmetic import Integrator, overflows
from doublewell_gateware.environment.processor import Processor
from doublewell_gateware.link.commands import CommandHandler
from doublewell_gateware.link.registers import RegisterFile
from doublewell_gateware.sequencer.fetcher import Fetcher
from doublewell_gateware.sequencer.player import Player
from doublewell_gateware.sequencer.ramps import timed
from doublewell_gateware.signal.comparator import Comparator
from doublewell_gateware.signal.output import OutputStage
from doublewell_gateware.signal.path import SignalPath
from doublewell_gateware.signal.table import Table
from tests.proofs.blocks import (
    comparator,
    environment,
    output_sum,
    saturation,
    sequence_end,
    sequence_memory,
    table_banks,
)
from tests.proofs.prover import plant
from tests.proofs.whole_device import checked_frames, safe_output, whole_writes

pytestmark = pytest.mark.synthesis

BLOCKS = [comparator, saturation, output_sum, table_banks, sequence_memory, sequence_end]
BLOCKS += [environment]
PROOFS = {proof.__name__: proof for proof in (*BLOCKS, checked_frames, whole_writes)}
PROOFS |= {f"safe_output_{bits}": partial(safe_output, bits) for bits in (14, 16)}
BUGS = [
    (comparator, "lock-up", Comparator.elaborate, "frozen_for.eq(1)", "frozen_for.eq(2)"),
    (comparator, "side", Comparator.elaborate, "self.x > upper", "self.x >= upper"),
    (saturation, "saturate", overflows, "value[width - 1 :]", "value[width:]"),
    (saturation, "integrator", Integrator.add, "m.If(self.saturated)", "m.If(0)"),
    (output_sum, "sum", OutputStage.elaborate, "high, low)", "high, low)[:15].as_signed()"),
    (table_banks, "bank", Table.elaborate, "bank=~self.table_bank", "bank=self.table_bank"),
    (sequence_memory, "sequence", Fetcher._read, " & ~self.busy", ""),
    (sequence_end, "bath", Player._drive, " & ~self.abort", ""),
    (sequence_end, "timeout", timed, "phase.eq(total)", "phase.eq(total & -2)"),
    (environment, "push", Processor.elaborate, " & ~self.abort", ""),
    (environment, "program", Processor._fetch, "~self.environment_bank", "self.environment_bank"),
    (safe_output, "limits", OutputStage.elaborate, "wanted > top", "wanted > top + 1"),
    (safe_output, "off", OutputStage.elaborate, "Mux(self.enable,", "Mux(1,"),
    (safe_output, "rest", OutputStage.elaborate, "resting >> 1", "resting >> 2"),
    (safe_output, "held", SignalPath.elaborate, "hold.eq(self.skewed)", "hold.eq(0)"),
    (
        checked_frames,
        "checked",
        CommandHandler.elaborate,
        "crc == CRC_RESIDUE",
        "crc[1:] == CRC_RESIDUE >> 1",
    ),
    (
        whole_writes,
        "one edge of v1",
        RegisterFile.elaborate,
        "staged[name].eq(word)",
        "staged[name].eq(word), self.values[name].eq(word)",
    ),
    (
        whole_writes,
        "one commit",
        CommandHandler.elaborate,
        "self.commit.eq(0)",
        "self.commit.eq(self.writes.valid)",
    ),
]
CYCLES_TO_BREAK = dict.fromkeys(BLOCKS, 8) | {
    sequence_end: 12,
    checked_frames: 14,
    safe_output: 72,
    whole_writes: 60,
}


@pytest.mark.parametrize("name", PROOFS)
def test_it_is_proved(name, tmp_path):
    PROOFS[name]().prove(tmp_path)


@pytest.mark.parametrize("bug", BUGS, ids=[claim for _, claim, *_ in BUGS])
def test_a_planted_bug_breaks_it_in_a_run_from_reset(bug, tmp_path, monkeypatch):
    proof, claim, *change = bug
    plant(monkeypatch, *change)
    proof().refute(tmp_path, claim, CYCLES_TO_BREAK[proof])
