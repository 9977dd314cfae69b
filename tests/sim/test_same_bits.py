"""The compiled emulator, whose idle blocks have their clocks stopped, against Amaranth's
simulator on the design that boards get, whose idle blocks have clock enables."""

from random import Random

import pytest

from doublewell.contract.corrections import CORRECTIONS, MODES
from doublewell.contract.formats import OBSERVER_GAIN
from doublewell.contract.frames import STREAM_MARK, FrameParser, Kind, command
from doublewell.contract.memories import BLEND_ENERGY
from doublewell.contract.registers import (
    OBSERVER,
    REGISTERS,
    STATUS,
    TRUTH,
    Action,
    Source,
    Trigger,
    entries,
)
from doublewell_sim.emulator import build
from doublewell_sim.emulator.machine import Machine
from doublewell_sim.emulator.top import EmulatorTop
from doublewell_sim.model import Cantilever
from tests.gateware.bench import bench
from tests.gateware.link.boxcars import opened
from tests.gateware.sequencer.sequences import any_segment, sequence_entries
from tests.gateware.signal.tables import table_entries

CLOCK = 2_000_000
TRIGGER_HALF_PERIOD = 97
INTERVALS = range(500, 524)
STEADY = {f"observer_{name}": -0.2 for name in ("v_v", "n_n", "n2_n2", "n_m", "n2_m2")}
STEADY |= {"observer_m_n": 0.2, "observer_w_x": 0.5}
"""Weights that keep the observer from running off those intervals, and make v many steps."""


def stimulus(seed, period, dwell):
    """Bytes by the cycle on which they are sent, and the cycle by which all is answered."""
    rng = Random(seed)
    cantilever = Cantilever(f0=5000, sigma0=0.002, mode3=0.3, delay=2.3e-6, v0=9, seed=seed)
    model = cantilever.registers(clock=CLOCK, sample_period=period)
    weights = [name for name in OBSERVER if OBSERVER[name].format == OBSERVER_GAIN]
    observer = {name: OBSERVER_GAIN.encode(rng.uniform(-0.02, 0.02)) for name in weights}
    observer |= {"observer_x_e": OBSERVER_GAIN.encode(0.5), "observer_delay": 2}
    observer |= {"observer_enable": 1, "observer_block": (7 // period).bit_length()}
    observer |= {name: each.format.encode(0.01) for name, each in MODES.items()}
    observer |= {name: each.format.highest // 3 for name, each in CORRECTIONS.items()}
    observer |= {name: REGISTERS[name].format.encode(weight) for name, weight in STEADY.items()}
    observer |= {"correct_signals": 1, "correct_modes": 1}

    def small():
        return rng.randint(-90, 90)

    memories = table_entries({i: [small() for _ in range(4)] for i in INTERVALS})
    memories += [(BLEND_ENERGY.base + i, rng.getrandbits(16)) for i in INTERVALS]
    memories += sequence_entries(
        any_segment(rng, x0=small(), v1=small(), output_offset=small(), mark=i != 1, trigger=i == 1)
        for i in range(3)
    )
    loop = {"use_cantilever": 1, "enable": 1, "v1": 80, "hysteresis": -300, "lockup": 9}
    stream = {"stream_enable": 1, "stream_last_phase": 15, "stream_shift": 12, "stream_v_shift": 8}
    table = {"table_enable": 1, "table_bank": 1, "table_scale": 1024, "blend": 9000}
    play = {"sequence_last": 2, "sequence_trigger": Trigger.EACH, "action": Action.START_SEQUENCE}
    play |= {
        "meter_taps": 2,
        "meter_delay": 3 * period - 1,
        "meter_lead": 900,
        "meter_widening": 99,
    }
    # Each block that can rest is started, stopped and started again.
    steps = [
        model | loop,
        stream | {"source": Source.FILTER, "filter_gain": 30000, "action": Action.RESTART_STREAM},
        observer | table | {"filter_second_order": 1},
        play | {"source": Source.OBSERVER, "stream_observer_v": 1, "stream_v_shift": 12},
        {"observer_enable": 0, "table_enable": 0, "model_mode_spring": 0, "stream_enable": 0}
        | {"source": Source.ADC, "action": Action.ABORT_SEQUENCE | Action.SNAPSHOT_TRUTH},
        {"observer_enable": 1, "table_enable": 1, "model_mode_spring": model["model_mode_spring"]}
        | {"stream_enable": 1, "sequence_repeats": 2, "action": Action.START_SEQUENCE},
        {"guard": 1, "action": Action.SNAPSHOT_TRUTH},
    ]
    sends, cycle = {0: command(Kind.HELLO, 0, []) + command(Kind.WRITE, 1, memories)}, 1300
    for tag, codes in enumerate(steps, 2):
        sends[cycle] = command(Kind.WRITE, tag, entries(codes))
        sends[cycle] += command(Kind.WRITE, 99, entries({"v1": 5000}))[:-1] + b"?"
        sends[cycle] += command(Kind.READ, 100 + tag, [(STATUS.base, len(STATUS))])
        cycle += 3 * len(sends[cycle]) + dwell
    sends[cycle] = command(Kind.READ, 200, [(TRUTH.base, len(TRUTH))])
    return sends, cycle + 700


def trigger_level(cycle):
    return cycle // TRIGGER_HALF_PERIOD % 2


def compiled(sends, cycles, period):
    machine, rows = Machine(clock=CLOCK, sample_period=period), []
    for cycle in range(cycles):
        machine.receive(sends.get(cycle, b""))
        trigger = machine.trigger(trigger_level(cycle))
        rows.append((trigger, machine.run(1)))
    return rows


def simulated(sends, cycles, period):
    simulator, rows = bench(EmulatorTop), []
    top = simulator.block

    async def script(ctx):
        ctx.set(top.clock, CLOCK)
        ctx.set(top.sample_period, period)
        waiting = b""
        for cycle in range(cycles):
            waiting += sends.get(cycle, b"")
            ctx.set(top.trigger_in, trigger_level(cycle))
            ctx.set(top.rx_write, write := bool(waiting) and not ctx.get(top.rx_full))
            if write:
                ctx.set(top.rx_byte, waiting[0])
                waiting = waiting[1:]
            _, _, trigger = await ctx.tick().sample(top.trigger_out)
            rows.append((trigger, bytes([ctx.get(top.tx_byte)] * ctx.get(top.tx_valid))))

    simulator.run(script)
    return rows


@pytest.mark.parametrize(
    ("seed", "period", "dwell"),
    [(0, 1, 400), *(pytest.param(n, n, 1500 * n, marks=pytest.mark.verify) for n in (1, 3))],
)
def test_every_byte_and_trigger_comes_on_the_same_cycle(seed, period, dwell):
    sends, cycles = stimulus(seed, period, dwell)
    rows = compiled(sends, cycles, period)
    assert rows == simulated(sends, cycles, period)

    # The run had something to show.
    frames = FrameParser().feed(b"".join(byte for _, byte in rows))
    samples = [s for frame in frames if frame.kind == Kind.SAMPLES for s in opened(frame)[0]]
    payloads = (frame.payload for frame in frames if frame.kind == Kind.MARK)
    marks = [STREAM_MARK.unpack(int.from_bytes(payload, "little")) for payload in payloads]
    assert all(len({sample[name] for sample in samples}) > 50 for name in ("x", "v", "output"))
    assert all(len({mark[name] for mark in marks}) > 4 for name in ("work", "blend_work", "v"))
    assert [frame.tag for frame in frames if frame.kind == Kind.REPLY][-1] == 200
    assert any(trigger for trigger, _ in rows)


@pytest.mark.verify
def test_a_verilator_of_unknown_inner_workings_gives_the_same_bytes(tmp_path, monkeypatch):
    sends, cycles = stimulus(2, 1, 3000)
    rows = compiled(sends, cycles, 1)
    monkeypatch.setenv("DOUBLEWELL_CACHE", str(tmp_path))
    monkeypatch.setattr(build, "KNOWN_VERILATORS", ())
    assert compiled(sends, cycles, 1) == rows
