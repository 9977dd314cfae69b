import pytest
from hypothesis import given

from doublewell.contract.formats import BLEND, POSITION, SAMPLE
from doublewell.contract.frames import WORK
from doublewell.contract.memories import BLEND_ENERGY
from doublewell_gateware.sequencer.work import WorkMeter
from tests.gateware.bench import bench, writing
from tests.gateware.sequencer.sequences import CONTROLS, work_done
from tests.gateware.stimuli import examples, randoms, wave

CYCLES = 80
INTERVALS = [0, 1, 511, 512, 1023]
ACTIVE = 8


@pytest.mark.parametrize("start", [0, WORK.highest])
@examples(12)
@given(rng=randoms)
def test_bit_for_bit_modulo_the_counter(start, rng):
    waves = [wave(rng, number, CYCLES) for number in (POSITION, SAMPLE, SAMPLE, BLEND)]
    positions = wave(rng, POSITION, CYCLES, hold=1)
    wells = [rng.getrandbits(1) for _ in range(CYCLES)]
    intervals = [rng.choice(INTERVALS) for _ in range(CYCLES)]
    energies = dict(zip(INTERVALS, wave(rng, SAMPLE, len(INTERVALS), hold=1), strict=True))
    inputs = dict(zip(CONTROLS, waves, strict=True)) | {"work": start, "blend_work": start}
    inputs |= {"position": positions, "well": wells, "interval": intervals, "active": {ACTIVE: 1}}
    inputs |= writing((BLEND_ENERGY.base + i, SAMPLE.to_bits(d)) for i, d in energies.items())
    seen = bench(WorkMeter).trace(CYCLES, inputs, ["work", "blend_work"])

    def step(name, cycle):
        return WORK.from_bits(seen[name][cycle] - seen[name][cycle - 1])

    controls = list(zip(*waves, strict=True))
    assert set(seen["work"][: ACTIVE + 1] + seen["blend_work"][: ACTIVE + 1]) == {start}
    for cycle in range(ACTIVE + 1, CYCLES - WorkMeter.LATENCY):
        old, new = controls[cycle - 1], controls[cycle]
        work = work_done(positions[cycle], wells[cycle], old, new)
        assert step("work", cycle + WorkMeter.LATENCY) == work
        energy = energies[intervals[cycle + 1]]
        assert step("blend_work", cycle + WorkMeter.LATENCY) == (new[3] - old[3]) * energy
